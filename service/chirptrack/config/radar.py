"""The sections that describe a transmitter and its dwells (docs/radar.md)."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from chirptrack.config.core import ArraySettings
from chirptrack.config.section import Section
from chirptrack.maths.model.waveform import Waveform

if TYPE_CHECKING:
    from chirptrack.maths.model.array import Array
    from chirptrack.maths.model.dwell import Dwell, Point

MAX_SWEEPS, MAX_TRANSMITTERS = 4096, 16
MAX_DWELL_ORDER, MAX_ECHOES = 3, 1024

_CLUTTER_CELLS = 2
# By default a velocity may have folded once either way.
_DEFAULT_FOLDS = 1
# About 1 g for radio. Under water, where sound is slow, the share of its speed sets a lower limit.
_DEFAULT_ACCELERATION_M_S2, _DEFAULT_MACH_PER_S = 10.0, 1e-3
# Below this product of bandwidth and length, a pulse's phase says too little of its range.
_MIN_TIME_BANDWIDTH = 4

Position = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]


class WaveformSettings(Section):
    """A transmitter at the array's origin, whose echoes the sources are."""

    kind: Literal["cw", "sawtooth", "triangle"]
    frequency_hz: float = Field(gt=0)
    """Of the continuous wave, or at the start of the first ramp."""
    bandwidth_hz: float | None = None
    """Negative if the first ramp falls."""
    sweep_s: float | None = Field(None, gt=0)
    interval_s: float | None = Field(None, gt=0)
    start_sample: float = 0.0
    dechirped: bool = False
    gated: bool = False
    """The stream holds only `sweep_s` of each ramp, back to back."""
    use_every: int = Field(1, ge=1, le=1_000_000)
    max_speed_m_s: float | None = Field(None, gt=0)
    max_acceleration_m_s2: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _whole_sweep(self) -> Self:
        if self.kind == "cw":
            for key in ("bandwidth_hz", "sweep_s", "interval_s", "start_sample", "dechirped", "gated", "use_every"):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f'{key} describes a sweep: remove it, or set kind to "sawtooth" or "triangle"')
            return self
        if not self.bandwidth_hz or self.sweep_s is None:
            raise ValueError(f'kind = "{self.kind}" needs sweep_s and a bandwidth_hz other than 0: add them')
        if self.frequency_hz + self.bandwidth_hz <= 0:
            raise ValueError(f"bandwidth_hz = {self.bandwidth_hz:g} sweeps below 0 Hz: make frequency_hz absolute")
        if self.interval_s is not None and self.interval_s < self.sweep_s:
            raise ValueError(f"interval_s = {self.interval_s:g} is less than sweep_s = {self.sweep_s:g}: raise it")
        if self.kind == "triangle" and self.use_every % 2 == 0:
            raise ValueError(f"use_every = {self.use_every} would see ramps of one direction only: make it odd")
        if self.gated and not self.dechirped:
            raise ValueError("gated = true describes the beats of a radar chip: add dechirped = true, or remove it")
        return self

    def build(self) -> Waveform:
        sweep_s = self.sweep_s or 0.0
        shape = self.kind, self.frequency_hz, self.bandwidth_hz or 0.0, sweep_s, self.interval_s or sweep_s
        return Waveform(*shape, self.start_sample, self.dechirped, self.gated, self.use_every)


class DwellSettings(Section):
    """A burst of sweeps, which is estimated as one block."""

    sweeps: int = Field(ge=1, le=MAX_SWEEPS)
    """Of each transmitter."""
    period_s: float | None = Field(None, gt=0)
    """From one dwell to the next; by default they follow at once."""
    transmitters_m: tuple[Position, ...] = Field(((0.0, 0.0),), min_length=1, max_length=MAX_TRANSMITTERS)
    """In the order in which they take turns."""
    min_speed_m_s: float | None = Field(None, ge=0)
    """Slower echoes are clutter, and 0 reports them. By default, two Doppler cells."""
    range_m: tuple[float, float] | None = None
    """By default, all that the samples reach."""

    @model_validator(mode="after")
    def _ordered_range(self) -> Self:
        if self.range_m is not None and not 0 <= self.range_m[0] < self.range_m[1]:
            raise ValueError(f"range_m = {list(self.range_m)}: give [nearest, farthest], from 0 up")
        return self

    def build(self, section: WaveformSettings | None, array: "Array") -> "Dwell":
        """Raises ValueError if the sections do not agree."""
        from chirptrack.maths.model.dwell import Dwell

        if section is None or section.kind != "sawtooth":
            raise ValueError('a dwell is a burst of like sweeps: give a [waveform] with kind = "sawtooth"')
        waveform = section.build()
        _check_for_dwells(waveform)
        duration_s = self.sweeps * len(self.transmitters_m) * waveform.interval_s
        if self.period_s is not None and self.period_s < duration_s * (1 - 1e-9):
            raise ValueError(
                f"dwell.period_s = {self.period_s:g} is less than the {duration_s:g} s that its ramps take: raise it, "
                "or check dwell.sweeps, which counts those of one transmitter"
            )
        usual_acceleration = min(_DEFAULT_ACCELERATION_M_S2, _DEFAULT_MACH_PER_S * array.speed_m_s)
        dwell = Dwell(
            waveform=waveform,
            sweeps=self.sweeps,
            period_s=self.period_s or duration_s,
            transmitters_m=_points(self.transmitters_m),
            receivers_m=_points(array.positions_m.tolist()),
            speed_m_s=array.speed_m_s,
            view_deg=array.field_of_view_deg,
            min_speed_m_s=0.0,
            max_speed_m_s=0.0,
            max_acceleration_m_s2=section.max_acceleration_m_s2 or usual_acceleration,
            range_m=self.range_m or (0.0, math.inf),
        )
        unambiguous, slowest = dwell.unambiguous_velocity_m_s, self.min_speed_m_s
        if slowest is None:  # a short dwell has too few cells to spare two
            slowest = min(_CLUTTER_CELLS * dwell.velocity_cell_m_s, unambiguous / 2) * (self.sweeps > 1)
        if slowest and (self.sweeps == 1 or slowest >= unambiguous):
            limit = (
                "one sweep measures no velocity" if self.sweeps == 1 else f"velocities fold at {unambiguous:.3g} m/s"
            )
            raise ValueError(f"dwell.min_speed_m_s = {slowest:g} would hide every echo, as {limit}: lower it")
        fastest = section.max_speed_m_s or (2 * _DEFAULT_FOLDS + 1) * unambiguous
        return replace(dwell, min_speed_m_s=slowest, max_speed_m_s=fastest)


def dwell_of(section: DwellSettings | None, waveform: WaveformSettings | None, array: ArraySettings) -> "Dwell | None":
    """None unless blocks are dwells. In a gated stream with no [dwell], each sweep is one."""
    if section is None and waveform is not None and waveform.gated:
        section = DwellSettings(sweeps=1)
    return None if section is None else section.build(waveform, array.build())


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
