"""What a transmitter sends, and where its ramps lie in the stream."""

from dataclasses import dataclass
from typing import Literal

from chirptrack.errors import InputError

# The share of a ramp's spare time that precedes its block. Echoes come late, so they need most of it; the rest keeps
# the down-converter's filter clear of the jump back to the next ramp's start.
_LEAD_SHARE = 0.9


@dataclass(frozen=True, slots=True)
class Waveform:
    """A continuous wave, or linear ramps that repeat. The fields are those of the [waveform] section."""

    kind: Literal["cw", "sawtooth", "triangle"]
    frequency_hz: float
    bandwidth_hz: float = 0.0
    sweep_s: float = 0.0
    interval_s: float = 0.0
    """From the start of one ramp to the start of the next."""
    start_sample: float = 0.0
    dechirped: bool = False
    gated: bool = False
    use_every: int = 1

    @property
    def is_sweep(self) -> bool:
        return self.kind != "cw"

    @property
    def middle_hz(self) -> float:
        return self.frequency_hz + self.bandwidth_hz / 2

    @property
    def slope_hz_per_s(self) -> float:
        """Of the first ramp."""
        return self.bandwidth_hz / self.sweep_s if self.is_sweep else 0.0

    def ramp(self, number: int) -> tuple[float, float]:
        """The starting frequency in Hz and the slope in Hz/s of a ramp; number 0 starts at `start_sample`."""
        if self.kind == "triangle" and number % 2:
            return self.frequency_hz + self.bandwidth_hz, -self.slope_hz_per_s
        return self.frequency_hz, self.slope_hz_per_s

    def sweep_samples(self, sample_rate_hz: float) -> int:
        return round(self.sweep_s * sample_rate_hz)

    def block_grid(self, input_rate_hz: float, block_s: float) -> tuple[float, float] | None:
        """(first, step), in input snapshots, of the blocks' times zero; None if blocks may lie anywhere."""
        if not self.is_sweep:
            return None
        if block_s > self.sweep_s * (1 + 1e-9):
            raise InputError(
                f"a block lasts {block_s:g} s, longer than waveform.sweep_s = {self.sweep_s:g}: "
                "lower window.snapshots or downconvert.decimation"
            )
        # Beats no longer show the transmitter's frequency, so their angles are right only where it equals the carrier.
        centre_s = (0.5 if self.dechirped else _LEAD_SHARE) * (self.sweep_s - block_s) + block_s / 2
        return self.start_sample + centre_s * input_rate_hz, self.use_every * self.interval_s * input_rate_hz
