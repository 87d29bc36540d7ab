"""What a census means: the facts, and each problem with the setting that mends it."""

from dataclasses import asdict, dataclass, field
from typing import Any

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.model.block import Block
from chirptrack.modes import mode_of
from chirptrack.modes.base import MODE_KEYS, Mode
from chirptrack.offline.inspection.census import Census
from chirptrack.realtime.conditioning.band import choose_band
from chirptrack.realtime.conditioning.checks import order_fault
from chirptrack.realtime.conditioning.meter import ChannelFigures, measure_channels
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.frame import Frame

REPORT_VERSION = 1
_RATE_TOLERANCE = 0.15


@dataclass(slots=True)
class Inspection:
    source: str
    format: str
    facts: dict[str, Any] = field(default_factory=dict)
    channels: list[ChannelFigures] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What would spoil or prevent bearings."""
    notes: list[str] = field(default_factory=list)
    mode_lines: list[str] = field(default_factory=list)
    duration_s: float | None = None

    def as_json(self) -> dict[str, Any]:
        findings = {"problems": self.problems, "notes": self.notes}
        channels = [figures._asdict() for figures in self.channels]
        head = {"version": REPORT_VERSION, "source": self.source, "format": self.format}
        return head | self.facts | {"channels": channels} | findings

    def add_census(self, census: Census, settings: Settings, has_array: bool) -> None:
        census.finish()
        sample, counts, mode = census.sample(), census.counts, mode_of(settings)
        self.channels = measure_channels(sample.samples, range(len(sample.samples)))
        self.facts = {
            "datatype": datatypes.NAMES[sample.samples.dtype],
            "sample_rate_hz": sample.sample_rate_hz,
            "arrival_rate_hz": census.arrival_rate_hz,
            "carrier_hz": sample.carrier_hz,
            "time_ns": census.first_time_ns,
            "frames": census.frames,
            "snapshots": counts.received,
            "missing_snapshots": counts.missing,
            "breaks": counts.breaks,
            **MODE_KEYS,
        }
        self._judge_stream(census, mode, self._add_mode_facts(sample, mode, counts.received))
        self._judge_settings(sample, mode, has_array)
        if census.blocks:
            self._judge_transmitter(census.blocks, mode)
        for fault in census.faults(mode):
            (self.notes if fault.kind == "note" else self.problems).append(fault.sentence)

    def _add_mode_facts(self, sample: Frame, mode: Mode, snapshots: int) -> float | None:
        """Returns how many snapshots should arrive in a second."""
        if sample.sample_rate_hz is None:
            return None
        try:
            is_real = not datatypes.is_complex(sample.samples.dtype)
            facts, self.mode_lines = mode.stream_facts(snapshots, sample.sample_rate_hz, is_real)
        except InputError as error:
            self.problems.append(str(error))
            return None
        self.facts |= facts
        mean_rate_hz = mode.framing.clock.mean_rate_hz(sample.sample_rate_hz)
        self.duration_s = snapshots / mean_rate_hz
        return mean_rate_hz

    def _judge_transmitter(self, blocks: list[Block], mode: Mode) -> None:
        processor = mode.processor()
        try:
            heard = [processor.process(block.samples, block.info).direct_signal for block in blocks]
        except InputError as error:
            self.problems.append(str(error))
            return
        if warning := mode.framing.direct_signal_warning(heard, blocks[-1].info):
            self.problems.append(warning)
        if (signal := heard[-1]) is None:
            return
        self.facts["direct_signal"] = asdict(signal)
        lag = signal.delay_s * blocks[-1].info.sample_rate_hz
        line = f"direct    {signal.snr_db:.0f} dB over the noise, {lag:z.1f} samples late"
        self.mode_lines.append(
            line + (f", cancelled by {signal.cancellation_db:.1f} dB" if signal.cancellation_db else "")
        )
        if signal.leftover_db is not None:
            verdict = "see below" if warning else "clean enough"
            self.mode_lines.append(f"reference leaves {signal.leftover_db:.1f} dB over the noise: {verdict}")

    def _judge_stream(self, census: Census, mode: Mode, stated_hz: float | None) -> None:
        counts = census.counts
        if gaps := counts.breaks["gap"]:
            share = counts.missing / (counts.missing + counts.received)
            self.problems.append(
                f"{counts.missing} snapshots ({share:.1%}) are missing, in {gaps} gap{'s' * (gaps > 1)}: lower the "
                "sample rate, or raise the sender's buffers and high-water mark"
            )
        if fault := order_fault(counts.received, counts.snapshots, 0, mode):
            self.problems.append(fault.sentence)
        if census.non_finite:
            self.problems.append(
                f"{census.non_finite} snapshots hold NaN or infinity: check the sender, and input.datatype"
            )
        if census.has_mixed_shapes:
            self.problems.append("the datatype or the number of channels changes between frames: keep to one sender")
        if changes := counts.breaks["restart"] + counts.breaks["jump"] + counts.breaks["retune"]:
            self.notes.append(f"the input restarted or retuned {changes} time(s); calibrate after the last one")
        seen_hz = census.arrival_rate_hz
        if stated_hz and seen_hz and abs(seen_hz / stated_hz - 1) > _RATE_TOLERANCE:
            self.notes.append(
                f"snapshots arrive at {seen_hz / stated_hz:.2f} times the stated rate: unless this is a replay, check "
                f"{mode.framing.size_keys if mode.framing.burst_name else 'input.sample_rate_hz'}, input.channels and "
                "input.datatype"
            )

    def _judge_settings(self, sample: Frame, mode: Mode, has_array: bool) -> None:
        band, settings = None, mode.settings
        # Without a configuration, what the input leaves unsaid is no mistake yet.
        findings = self.problems if has_array else self.notes
        try:
            is_complex = datatypes.is_complex(sample.samples.dtype)
            band = choose_band(settings, sample.sample_rate_hz, sample.carrier_hz, is_complex)
        except InputError as error:
            findings.append(str(error))
        if not has_array:
            return
        try:
            plan = ChannelPlan(settings)
            plan.check(len(sample.samples))
            corrections = mode.framing.corrections()
        except InputError as error:
            self.problems.append(str(error))
            return
        self.notes += mode.settings_warnings()
        if band is not None:
            too_small = mode.array_problems((band.sample_rate_hz, band.center_hz))
            self.problems += too_small
            self.notes += [] if too_small else mode.array_warnings((band.sample_rate_hz, band.center_hz))
            if mistuning := corrections.mistuning(band.input_rate_hz, band.input_carrier_hz):
                self.problems.append(mistuning)
