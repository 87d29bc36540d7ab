"""The sections that describe the tracker and the transmitter (docs/tracking.md)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from chirptrack.config.section import Section
from chirptrack.errors import InputError

# The share of a ramp's spare time that precedes its block. Echoes come late, so they need most of it; the rest keeps
# the down-converter's filter clear of the flyback.
_LEAD_SHARE = 0.9


class TrackingSettings(Section):
    """When tracks start and end. Blocks that overlap count as one."""

    confirm_hits: int = Field(2, ge=1, le=32)
    confirm_blocks: int = Field(3, ge=1, le=32)
    coast_blocks: int = Field(5, ge=0, le=100_000)
    timeout_s: float | None = Field(None, gt=0)
    max_tracks: int = Field(64, ge=1, le=1024)
    follow_jumps: bool = True
    doa_noise_deg: float = Field(0.0, ge=0, le=90)

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.confirm_hits > self.confirm_blocks:
            raise ValueError(
                f"confirm_hits = {self.confirm_hits} cannot be reached in confirm_blocks = {self.confirm_blocks}: "
                "lower the first or raise the second"
            )
        return self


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
    use_every: int = Field(1, ge=1, le=1_000_000)
    max_speed_m_s: float | None = Field(None, gt=0)
    max_acceleration_m_s2: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _whole_sweep(self) -> Self:
        if self.kind == "cw":
            for key in ("bandwidth_hz", "sweep_s", "interval_s", "start_sample", "dechirped", "use_every"):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f'{key} describes a sweep: remove it, or set kind to "sawtooth" or "triangle"')
            return self
        if not self.bandwidth_hz or self.sweep_s is None:
            raise ValueError(f'kind = "{self.kind}" needs sweep_s and a bandwidth_hz other than 0: add them')
        if self.frequency_hz + self.bandwidth_hz <= 0:
            raise ValueError(f"bandwidth_hz = {self.bandwidth_hz:g} sweeps below 0 Hz: make frequency_hz absolute")
        if self.ramp_interval_s < self.sweep_s:
            raise ValueError(f"interval_s = {self.interval_s:g} is less than sweep_s = {self.sweep_s:g}: raise it")
        if self.kind == "triangle" and self.use_every % 2 == 0:
            raise ValueError(f"use_every = {self.use_every} would see ramps of one direction only: make it odd")
        return self

    @property
    def ramp_interval_s(self) -> float:
        """From the start of one ramp to the start of the next; 0 for a continuous wave."""
        return self.interval_s or self.sweep_s or 0.0

    def ramp(self, number: int) -> tuple[float, float]:
        """The starting frequency in Hz and the slope in Hz/s of a ramp; number 0 starts at `start_sample`."""
        if self.bandwidth_hz is None or self.sweep_s is None:
            return self.frequency_hz, 0.0
        if self.kind == "triangle" and number % 2:
            return self.frequency_hz + self.bandwidth_hz, -self.bandwidth_hz / self.sweep_s
        return self.frequency_hz, self.bandwidth_hz / self.sweep_s

    def block_grid(self, input_rate_hz: float, block_s: float) -> tuple[float, float] | None:
        """(first, step), in input snapshots, of the blocks' times zero; None if blocks may lie anywhere."""
        if self.sweep_s is None:
            return None
        if block_s > self.sweep_s * (1 + 1e-9):
            raise InputError(
                f"a block lasts {block_s:g} s, longer than waveform.sweep_s = {self.sweep_s:g}: "
                "lower window.snapshots or downconvert.decimation"
            )
        # Beats no longer show the transmitter's frequency, so their angles are right only where it equals the carrier.
        centre_s = (0.5 if self.dechirped else _LEAD_SHARE) * (self.sweep_s - block_s) + block_s / 2
        return self.start_sample + centre_s * input_rate_hz, self.use_every * self.ramp_interval_s * input_rate_hz
