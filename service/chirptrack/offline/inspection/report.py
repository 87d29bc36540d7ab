"""What a survey means: the facts, and each problem with the setting that mends it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.offline.inspection.survey import Survey, all_figures, twins
from chirptrack.realtime.conditioning.band import choose_band
from chirptrack.realtime.conditioning.corrections import Corrections
from chirptrack.realtime.conditioning.meter import FLOOR_DBFS, ChannelFigures
from chirptrack.realtime.conditioning.quadrature import quadrature_warnings
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.realtime.runtime.health import aperture_problems, array_warnings

REPORT_VERSION = 1
_DEAD_DB = 20
_CLIPPED_FRACTION = 1e-3
_COHERENT = 0.3
_QUADRATURE_SNAPSHOTS = 8192
_RATE_TOLERANCE = 0.15


@dataclass(slots=True)
class Report:
    source: str
    format: str
    facts: dict[str, Any] = field(default_factory=dict)
    channels: list[ChannelFigures] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What would spoil or prevent bearings."""
    notes: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        findings = {"problems": self.problems, "notes": self.notes}
        channels = [figures._asdict() for figures in self.channels]
        head = {"version": REPORT_VERSION, "source": self.source, "format": self.format}
        return head | self.facts | {"channels": channels} | findings

    def add_survey(self, survey: Survey, settings: Settings, has_array: bool) -> None:
        survey.finish()
        sample, counts = survey.sample(), survey.counts
        self.channels = all_figures(sample.samples)
        self.facts = {
            "datatype": datatypes.NAMES[sample.samples.dtype],
            "sample_rate_hz": sample.sample_rate_hz,
            "arrival_rate_hz": survey.arrival_rate_hz,
            "carrier_hz": sample.carrier_hz,
            "time_ns": survey.first_time_ns,
            "frames": survey.frames,
            "snapshots": counts.received,
            "missing_snapshots": counts.missing,
            "breaks": counts.breaks,
            "dwell": None,
        }
        self._judge_stream(survey, self._add_dwell(sample, settings, counts.received))
        self._judge_settings(sample, settings, has_array)
        used = settings.conditioning.channel_map or range(len(self.channels))
        self._judge_channels([figures for figures in self.channels if figures.channel in used], settings)
        present = [channel for channel in used if channel < len(self.channels)]
        self.problems += quadrature_warnings(sample.samples[present, :_QUADRATURE_SNAPSHOTS], present, settings)
        for first, second in twins(sample.samples):
            if first in used and second in used:
                self.problems.append(f"channels {first} and {second} are identical: the sender repeats one of them")

    def _add_dwell(self, sample: Frame, settings: Settings, snapshots: int) -> float | None:
        """Returns how many snapshots should arrive in a second."""
        dwell, rate_hz = settings.build_dwell(), sample.sample_rate_hz
        if dwell is None or rate_hz is None:
            return rate_hz
        try:
            stride = dwell.stride(rate_hz)
        except InputError as error:
            self.problems.append(str(error))
            return None
        self.facts["dwell"] = {
            "count": snapshots / stride,
            "period_s": dwell.period_s,
            "sweeps": dwell.sweeps,
            "transmitters": dwell.transmitters,
            "samples": dwell.ramp_snapshots(rate_hz),
            "range_cell_m": dwell.range_cell_m,
            "max_range_m": dwell.reach_m(rate_hz, not datatypes.is_complex(sample.samples.dtype)),
            "velocity_cell_m_s": dwell.velocity_cell_m_s,
            "unambiguous_velocity_m_s": dwell.unambiguous_velocity_m_s,
        }
        return stride / dwell.period_s

    def _judge_stream(self, survey: Survey, stated_hz: float | None) -> None:
        counts = survey.counts
        if gaps := counts.breaks["gap"]:
            share = counts.missing / (counts.missing + counts.received)
            self.problems.append(
                f"{counts.missing} snapshots ({share:.1%}) are missing, in {gaps} gap{'s' * (gaps > 1)}: lower the "
                "sample rate, or raise the sender's buffers and high-water mark"
            )
        if unused := sum(counts.snapshots.values()):
            self.problems.append(
                f"{unused} snapshots came twice or out of turn: make each frame's sample_index count on from the last, "
                "and keep to one sender"
            )
        if survey.non_finite:
            self.problems.append(
                f"{survey.non_finite} snapshots hold NaN or infinity: check the sender, and input.datatype"
            )
        if survey.has_mixed_shapes:
            self.problems.append("the datatype or the number of channels changes between frames: keep to one sender")
        if changes := counts.breaks["restart"] + counts.breaks["jump"] + counts.breaks["retune"]:
            self.notes.append(f"the input restarted or retuned {changes} time(s); calibrate after the last one")
        seen_hz = survey.arrival_rate_hz
        if stated_hz and seen_hz and abs(seen_hz / stated_hz - 1) > _RATE_TOLERANCE:
            self.notes.append(
                f"snapshots arrive at {seen_hz / stated_hz:.2f} times the stated rate: unless this is a replay, check "
                f"{'[dwell], waveform.sweep_s' if self.facts['dwell'] else 'input.sample_rate_hz'}, input.channels and "
                "input.datatype"
            )

    def _judge_settings(self, sample: Frame, settings: Settings, has_array: bool) -> None:
        band = None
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
            corrections = Corrections(settings, plan)
        except InputError as error:
            self.problems.append(str(error))
            return
        if band is not None:
            too_small = aperture_problems(settings, (band.sample_rate_hz, band.center_hz))
            self.problems += too_small
            self.notes += [] if too_small else array_warnings(settings, (band.sample_rate_hz, band.center_hz))
            if mistuning := corrections.mistuning(band.input_rate_hz, band.input_carrier_hz):
                self.problems.append(mistuning)

    def _judge_channels(self, channels: list[ChannelFigures], settings: Settings) -> None:
        if not channels:
            return
        if all(each.power_dbfs <= FLOOR_DBFS for each in channels):
            self.problems.append("every channel is constant: the sender has no signal, or its gain is zero")
            return
        # The upper quartile, so that several dead channels or one very loud one do not move it.
        usual_dbfs = float(np.quantile([each.power_dbfs for each in channels], 0.75, method="nearest"))
        usual_dbfs = usual_dbfs if usual_dbfs > FLOOR_DBFS else max(each.power_dbfs for each in channels)
        live = [each for each in channels if each.power_dbfs > usual_dbfs - _DEAD_DB]
        kept = settings.conditioning.channel_map or [each.channel for each in channels]
        kept = [channel for channel in kept if channel in {each.channel for each in live}]
        for each in channels:
            if each not in live:
                level = "silent" if each.power_dbfs <= FLOOR_DBFS else f"{usual_dbfs - each.power_dbfs:.0f} dB weak"
                self.problems.append(
                    f"channel {each.channel} is dead ({level}): check its cable, or set conditioning.channel_map = "
                    f"{kept} and list those sensors in array.positions_m"
                )
        if clipped := [each for each in live if each.clipped_fraction > _CLIPPED_FRACTION]:
            worst = max(each.clipped_fraction for each in clipped)
            self.problems.append(f"{_named(clipped)} clipped in up to {worst:.1%} of the values: lower the gain")
        if not self.facts["dwell"]:  # a radar's many echoes leave its channels little in common
            self._judge_coherence(live)
        if offset := [each for each in live if each.dc_dbfs > each.power_dbfs - 10]:
            is_handled = (
                self.facts["dwell"]
                or settings.conditioning.remove_dc is True
                or (settings.estimator.sources == "auto" and settings.estimator.reject_dc)
            )
            if is_handled or datatypes.DTYPES[self.facts["datatype"]].kind not in "cV":
                self.notes.append(f"{_named(offset)} offset by strong DC, which chirptrack ignores")
            else:
                self.problems.append(
                    f"{_named(offset)} offset by DC that would pass for a target: set conditioning.remove_dc = true"
                )

    def _judge_coherence(self, live: list[ChannelFigures]) -> None:
        usual_coherence = float(np.median([each.coherence for each in live]))
        if usual_coherence < _COHERENT and len(live) > 1:
            self.notes.append(
                "the channels have little in common: there is no strong source now, or they do not share a clock, "
                "or they are samples apart (`chirptrack calibrate` measures that)"
            )
        elif apart := [each for each in live if each.coherence < 0.4 * usual_coherence]:
            self.problems.append(
                f"{_named(apart)} unlike the rest, as with a loose antenna: check that; if it is only late, "
                "`chirptrack calibrate` measures the delay"
            )


def _named(channels: list[ChannelFigures]) -> str:
    numbers = ", ".join(str(each.channel) for each in channels)
    return f"channels {numbers} are" if len(channels) > 1 else f"channel {numbers} is"
