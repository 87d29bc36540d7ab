"""The sections that describe a transmitter and its dwells (docs/radar.md)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from chirptrack.config.section import Section
from chirptrack.model.waveform import Waveform

MAX_SWEEPS, MAX_TRANSMITTERS = 4096, 16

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
