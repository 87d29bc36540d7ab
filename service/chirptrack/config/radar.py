"""The sections that describe a transmitter and its dwells (docs/dwells.md)."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from chirptrack.config.core import ArraySettings
from chirptrack.config.frontend import Channel
from chirptrack.config.section import DocumentPath, Section
from chirptrack.config.waveforms import Batches, StatedTuning, recorded_waveform, reference_batches
from chirptrack.maths.model.waveform import Waveform

if TYPE_CHECKING:
    from chirptrack.maths.model.array import Array
    from chirptrack.maths.model.dwell import Dwell, Point

MAX_SWEEPS, MAX_TRANSMITTERS, MAX_SLOTS = 4096, 16, 64

_CLUTTER_CELLS = 2
# By default a velocity may have folded once either way.
_DEFAULT_FOLDS = 1
# About 1 g for radio. Under water, where sound is slow, the share of its speed sets a lower limit.
_DEFAULT_ACCELERATION_M_S2, _DEFAULT_MACH_PER_S = 10.0, 1e-3
# Below this product of bandwidth and length, a pulse's phase says too little of its range.
_MIN_TIME_BANDWIDTH = 4
# Of its frequency. No oscillator is steady enough for a narrower sweep, which is a bandwidth in the wrong unit.
_MIN_RELATIVE_BANDWIDTH = 1e-9

# With a reference, targets are taken to be no faster than an airliner. In sound, that is a boat, whatever the folds.
_AIRLINER_M_S, _BOAT_M_S, _FASTEST_SOUND_M_S = 300.0, 5.0, 1e4

_UNSTATED = StatedTuning(None, None)
_SWEEPS = ("sawtooth", "triangle")
_KINDS_OF_KEYS = {
    "frequency_hz": ("cw", *_SWEEPS),
    **dict.fromkeys(("bandwidth_hz", "sweep_s", "dechirped", "gated", "use_every"), _SWEEPS),
    **dict.fromkeys(("interval_s", "start_sample"), (*_SWEEPS, "recorded")),
    "file": ("recorded",),
    **dict.fromkeys(("reference_channel", "transmitter_m"), ("reference",)),
}

Position = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
# JSON has no NaN, so a transmitter that is off is held as None.
Phase = Annotated[float | None, BeforeValidator(lambda value: None if value != value else value)]


class WaveformSettings(Section):
    """The transmitter whose echoes the sources are."""

    kind: Literal["cw", "sawtooth", "triangle", "recorded", "reference"]
    """A continuous wave, a sweep of either shape, a pulse from `file`, or whatever `reference_channel` hears. Single
    ramps take the first three, and dwells take `"sawtooth"` and the last two."""
    frequency_hz: float | None = Field(None, gt=0)
    """The absolute frequency of the continuous wave, or at the start of the first ramp."""
    bandwidth_hz: float | None = None
    """How far a ramp sweeps. It is negative if the first ramp falls."""
    sweep_s: float | None = Field(None, gt=0)
    """How long a ramp lasts."""
    interval_s: float | None = Field(None, gt=0)
    """The time from one ramp or pulse to the next, whichever transmitter sends it. By default, `sweep_s`."""
    start_sample: Literal["auto"] | float = 0.0
    """The input snapshot, perhaps fractional, at which a first ramp or dwell starts. With `"auto"`, the leakage of a
    dwell's pulses shows it."""
    dechirped: bool = False
    """Says that the samples are beats: the echo times the transmitter's conjugate."""
    gated: bool = False
    """Says that the stream holds only `sweep_s` of each ramp, as from a radar chip. The frequency and bandwidth then
    describe that part. With no `[dwell]`, each sweep is one."""
    use_every: int = Field(1, ge=1, le=1_000_000)
    """Estimates only every so many single ramps. It must be odd for a triangle."""
    file: DocumentPath | None = None
    """One recorded pulse, at the input's rate and about its carrier (docs/sdr-radar.md#recorded-pulses)."""
    reference_channel: Channel = 0
    """The input channel that hears the transmitter. The other channels are the sensors, unless
    `conditioning.channel_map` lists those."""
    transmitter_m: Position | None = None
    """Where that transmitter is, in the array's axes. By default, at the array."""
    max_speed_m_s: float | None = Field(None, gt=0)
    """The fastest target to expect. For single ramps, the default is 100 or 1 % of the wave's speed, if that is less.
    In dwells it is three times the unambiguous velocity; but with a reference it is 300, or 5 in sound, and for pings
    at least 5."""
    max_acceleration_m_s2: float | None = Field(None, gt=0)
    """The hardest manoeuvre to expect. For single ramps, the default is a fifth of `max_speed_m_s` a second. In dwells
    it is 10, or a thousandth of the wave's speed a second, if that is less."""

    @model_validator(mode="after")
    def _whole_sweep(self) -> Self:
        for key, kinds in _KINDS_OF_KEYS.items():
            if self.kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                what = "a sweep" if "triangle" in kinds else "another waveform"
                raise ValueError(
                    f"{key} describes {what}: remove it, or set kind to " + " or ".join(f'"{kind}"' for kind in kinds)
                )
        if self.kind == "recorded" and (self.file is None or self.interval_s is None):
            raise ValueError('kind = "recorded" needs the pulse\'s file, and interval_s from one to the next: add them')
        if self.kind in ("recorded", "reference"):
            return self
        if self.frequency_hz is None:
            raise ValueError(f'kind = "{self.kind}" needs frequency_hz: add it')
        if self.kind == "cw":
            return self
        if not self.bandwidth_hz or self.sweep_s is None:
            raise ValueError(f'kind = "{self.kind}" needs sweep_s and a bandwidth_hz other than 0: add them')
        if abs(self.bandwidth_hz) < _MIN_RELATIVE_BANDWIDTH * self.frequency_hz:
            raise ValueError(
                f"bandwidth_hz = {self.bandwidth_hz:g} is no sweep at {self.frequency_hz:g} Hz: give both in hertz"
            )
        if self.frequency_hz + self.bandwidth_hz <= 0:
            raise ValueError(f"bandwidth_hz = {self.bandwidth_hz:g} sweeps below 0 Hz: make frequency_hz absolute")
        if self.interval_s is not None and self.interval_s < self.sweep_s:
            raise ValueError(f"interval_s = {self.interval_s:g} is less than sweep_s = {self.sweep_s:g}: raise it")
        if self.kind == "triangle" and self.use_every % 2 == 0:
            raise ValueError(f"use_every = {self.use_every} would see ramps of one direction only: make it odd")
        if self.gated and not self.dechirped:
            raise ValueError("gated = true describes the beats of a radar chip: add dechirped = true, or remove it")
        return self

    @property
    def needs_dwell(self) -> bool:
        return self.gated or self.kind in ("recorded", "reference") or self.start_sample == "auto"

    def build(self) -> Waveform:
        """Of the kinds that have a formula."""
        sweep_s = self.sweep_s or 0.0
        shape = self.kind, self.frequency_hz or 0.0, self.bandwidth_hz or 0.0, sweep_s, self.interval_s or sweep_s
        return self.started(Waveform(*shape, 0.0, self.dechirped, self.gated, self.use_every))

    def started(self, waveform: Waveform) -> Waveform:
        if self.start_sample == "auto":
            return replace(waveform, finds_start=True)
        return replace(waveform, start_sample=self.start_sample)


class DwellSettings(Section):
    """A burst of sweeps, which is estimated as one block (docs/dwells.md)."""

    keys_of_any_size = ("range_m",)

    sweeps: int | None = Field(None, ge=1, le=MAX_SWEEPS)
    """How often the transmitters' pattern of ramps repeats in a dwell. One sweep measures no velocity."""
    duration_s: float | None = Field(None, gt=0)
    """The length of a dwell with a reference channel, in place of `sweeps`."""
    period_s: float | None = Field(None, gt=0)
    """The time from one dwell to the next. By default they follow at once."""
    transmitters_m: tuple[Position, ...] = Field(((0.0, 0.0),), min_length=1, max_length=MAX_TRANSMITTERS)
    """The places of up to 16 transmitters, in the order of their turns."""
    transmit_phases_deg: tuple[tuple[Phase, ...], ...] | None = Field(None, min_length=1, max_length=MAX_SLOTS)
    """For transmitters that send together, a row for each of up to 64 ramps and a column for each transmitter. Give the
    phases as the chip rounds them, and `nan` for one that is off."""
    ramp_starts_s: tuple[float, ...] | None = None
    """When each ramp of the pattern starts, from 0, if a gated stream's ramps are unevenly spaced."""
    pattern_s: float | None = Field(None, gt=0)
    """The time from one repeat of the pattern to the next. By default, `interval_s` after its last ramp starts."""
    min_speed_m_s: float | None = Field(None, ge=0)
    """Slower echoes are clutter, and 0 reports them. By default two velocity cells, or 0 on a moving platform or with
    DDM."""
    range_m: tuple[float, float] | None = None
    """The ranges to report, as `[nearest, farthest]`. By default, all but half a cell at each end of the reach. Still
    echoes within 0.15 m are taken for leakage, unless you give a nearer start above 0. With a reference, it bounds half
    of an echo's extra path, by default to 224 samples of delay, and clutter is cancelled this far."""

    @model_validator(mode="after")
    def _ordered_range(self) -> Self:
        if self.range_m is not None and not 0 <= self.range_m[0] < self.range_m[1]:
            raise ValueError(f"range_m = {list(self.range_m)}: give [nearest, farthest], from 0 up")
        return self

    @model_validator(mode="after")
    def _whole_pattern(self) -> Self:
        rows, count = self.transmit_phases_deg or (), len(self.transmitters_m)
        if any(len(row) != count for row in rows):
            raise ValueError(f"transmit_phases_deg needs {count} phases in each row, one for each of transmitters_m")
        if any(set(row) == {None} for row in rows):
            raise ValueError("transmit_phases_deg has a ramp in which every transmitter is off: remove that row")
        if any(set(column) == {None} for column in zip(*rows, strict=True)):
            raise ValueError("transmit_phases_deg has a transmitter that is never on: remove it from both lists")
        starts_s = self.ramp_starts_s
        if starts_s is not None and (len(starts_s) != self._slots() or starts_s[0]):
            raise ValueError(f"ramp_starts_s needs {self._slots()} times, one for each ramp, and the first is 0")
        return self

    def _slots(self) -> int:
        return len(self.transmit_phases_deg or self.transmitters_m)

    def _starts_s(self, waveform: Waveform) -> tuple[float, ...] | None:
        """As in `Dwell`."""
        if self.ramp_starts_s is None and self.pattern_s is None:
            return None
        if not waveform.gated:
            raise ValueError(
                "dwell.ramp_starts_s and dwell.pattern_s need a stream of the sweeps alone: set waveform.gated = true, "
                "or remove them"
            )
        starts_s = self.ramp_starts_s or tuple(slot * waveform.interval_s for slot in range(self._slots()))
        starts_s = (*starts_s, self.pattern_s or starts_s[-1] + waveform.interval_s)
        if any(later - earlier < waveform.sweep_s * (1 - 1e-9) for earlier, later in pairwise(starts_s)):
            raise ValueError(
                f"dwell.ramp_starts_s and dwell.pattern_s make ramps of {waveform.sweep_s:g} s overlap: check them"
            )
        return starts_s

    def _ramps(self, section: WaveformSettings, array: "Array", tuning: StatedTuning) -> Batches:
        if section.kind == "reference":
            if self.duration_s is None or self.sweeps is not None:
                raise ValueError("a reference has no sweeps to count: give dwell.duration_s, and no dwell.sweeps")
            speeds_m_s = section.max_speed_m_s or _usual_speed_m_s(array), array.speed_m_s
            return reference_batches(self.duration_s, self.range_m, speeds_m_s, array.sensors, tuning)
        if self.sweeps is None or self.duration_s is not None:
            raise ValueError('give dwell.sweeps; dwell.duration_s is only for waveform.kind = "reference"')
        if section.file and section.interval_s:
            waveform = section.started(recorded_waveform(section.file, section.interval_s, tuning))
        else:
            _check_for_dwells(waveform := section.build())
        return Batches(waveform, self.sweeps, self.range_m or (0.0, math.inf))

    def build(self, section: WaveformSettings | None, array: "Array", tuning: StatedTuning = _UNSTATED) -> "Dwell":
        """Raises ValueError if the sections do not agree."""
        from chirptrack.maths.model.dwell import Dwell

        if section is None or section.kind in ("cw", "triangle"):
            raise ValueError(
                'a dwell is a burst of like sweeps: give a [waveform] with kind = "sawtooth" or "recorded", or with '
                '"reference" if a channel hears the transmitter'
            )
        waveform, sweeps, range_m = self._ramps(section, array, tuning)
        starts_s, slots = self._starts_s(waveform), self._slots()
        if (waveform.is_sampled or waveform.finds_start) and (slots > 1 or len(self.transmitters_m) > 1):
            raise ValueError("only a linear sweep with a known start may have a pattern of transmitters: give one")
        if waveform.finds_start and waveform.dechirped:
            raise ValueError('waveform.start_sample = "auto" is for pulses, and beats have no leakage to time: give it')
        duration_s = sweeps * (starts_s[-1] if starts_s else slots * waveform.interval_s)
        if self.period_s is not None and self.period_s < duration_s * (1 - 1e-9):
            raise ValueError(
                f"dwell.period_s = {self.period_s:g} is less than the {duration_s:g} s that its ramps take: raise it, "
                "or check dwell.sweeps, which counts the repeats of the pattern, or dwell.duration_s"
            )
        usual_acceleration = min(_DEFAULT_ACCELERATION_M_S2, _DEFAULT_MACH_PER_S * array.speed_m_s)
        dwell = Dwell(
            waveform=waveform,
            sweeps=sweeps,
            period_s=self.period_s or (tuning.whole_s(self.duration_s) if self.duration_s else duration_s),
            transmitters_m=_points(self.transmitters_m),
            receivers_m=_points(array.positions_m.tolist()),
            speed_m_s=array.speed_m_s,
            view_deg=array.field_of_view_deg,
            min_speed_m_s=0.0,
            max_speed_m_s=0.0,
            max_acceleration_m_s2=section.max_acceleration_m_s2 or usual_acceleration,
            range_m=range_m,
            phases_deg=self.transmit_phases_deg,
            starts_s=starts_s,
            far_transmitter_m=_points([far_m])[0] if any(far_m := section.transmitter_m or ()) else None,
        )
        unambiguous, slowest = dwell.unambiguous_velocity_m_s, self.min_speed_m_s
        # Slots to spare, as in DDM, tell the folds apart. Removing clutter would blind it at each fold of zero.
        spare_slots = slots * (slots > dwell.transmitters)
        if slowest is None:  # a short dwell has too few cells to spare two
            slowest = min(_CLUTTER_CELLS * dwell.velocity_cell_m_s, unambiguous / 2)
            slowest *= sweeps > 1 and not spare_slots
        if slowest and (sweeps == 1 or slowest >= unambiguous):
            limit = "one sweep measures no velocity" if sweeps == 1 else f"velocities fold at {unambiguous:.3g} m/s"
            raise ValueError(f"dwell.min_speed_m_s = {slowest:g} would hide every echo, as {limit}: lower it")
        fastest = max(2 * _DEFAULT_FOLDS + 1, spare_slots) * unambiguous
        if waveform.kind == "reference" or (waveform.is_pulsed and array.speed_m_s < _FASTEST_SOUND_M_S):
            fastest = max(_usual_speed_m_s(array), fastest * waveform.is_pulsed)
        fastest = section.max_speed_m_s or fastest
        return replace(dwell, min_speed_m_s=slowest, max_speed_m_s=fastest)


def dwell_of(
    section: DwellSettings | None, waveform: WaveformSettings | None, array: ArraySettings, tuning: StatedTuning
) -> "Dwell | None":
    """None unless blocks are dwells. In a gated stream with no [dwell], each sweep is one."""
    if section is None and waveform is not None and waveform.gated:
        section = DwellSettings(sweeps=1)
    if section is None and waveform is not None and waveform.needs_dwell:
        key = "duration_s" if waveform.kind == "reference" else "sweeps"
        raise ValueError(f"this [waveform] is estimated in dwells: add a [dwell] section with {key}")
    return None if section is None else section.build(waveform, array.build(), tuning)


def _usual_speed_m_s(array: "Array") -> float:
    return _BOAT_M_S if array.speed_m_s < _FASTEST_SOUND_M_S else _AIRLINER_M_S


def _check_for_dwells(waveform: Waveform) -> None:
    if waveform.use_every != 1:
        raise ValueError("a dwell uses every ramp: remove waveform.use_every, and set dwell.period_s to skip some")
    if waveform.dechirped:
        return
    if waveform.interval_s <= waveform.sweep_s:
        raise ValueError(
            "a pulsed radar listens between its pulses: make waveform.interval_s longer than sweep_s, or set "
            "dechirped = true if the samples are beats"
        )
    if abs(waveform.bandwidth_hz) * waveform.sweep_s < _MIN_TIME_BANDWIDTH:
        raise ValueError(
            f"waveform.bandwidth_hz times sweep_s is below {_MIN_TIME_BANDWIDTH}, which is too little sweep to measure "
            "range by: check both"
        )


def _points(positions_m: Iterable[Iterable[float]]) -> "tuple[Point, ...]":
    return tuple((x, y, z[0] if z else 0.0) for x, y, *z in positions_m)
