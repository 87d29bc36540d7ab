"""What a transmitter sends, and where its ramps lie in the stream."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.maths.model.pulse import Complexes, Floats, RecordedPulse

MARGIN_LAGS = 16
"""A reference is correlated over so many samples more than the range, at each end, for the tails of what lies there."""

# The share of a ramp's spare time that precedes its block. Echoes come late, so they need most of it; the rest keeps
# the down-converter's filter clear of the jump back to the next ramp's start.
_LEAD_SHARE = 0.9


@dataclass(frozen=True, slots=True)
class Waveform:
    """A continuous wave, or ramps that repeat. The fields are those of the [waveform] section.

    A recorded pulse is a ramp too, and so is a batch of a reference. Their band is a flat one that resolves as well.
    """

    kind: Literal["cw", "sawtooth", "triangle", "recorded", "reference"]
    frequency_hz: float
    bandwidth_hz: float = 0.0
    sweep_s: float = 0.0
    interval_s: float = 0.0
    """From the start of one ramp to the start of the next."""
    start_sample: float = 0.0
    dechirped: bool = False
    gated: bool = False
    use_every: int = 1
    finds_start: bool = False
    """Whether the pulses' leakage says when they start."""
    pulse: "RecordedPulse | None" = None

    @property
    def is_sampled(self) -> bool:
        """Whether it is known by its samples, and by no formula."""
        return self.kind in ("recorded", "reference")

    @property
    def is_pulsed(self) -> bool:
        """In a dwell."""
        return not self.dechirped and self.kind != "reference"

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

    @property
    def band_hz(self) -> tuple[float, ...]:
        """Its lowest and highest frequencies."""
        return (
            self.pulse.band_hz
            if self.pulse
            else tuple(sorted((self.frequency_hz, self.frequency_hz + self.bandwidth_hz)))
        )

    @property
    def coupling_s(self) -> float:
        """Within a ramp, the Doppler shift of a velocity looks like the range that it covers in this time."""
        if self.is_sampled:
            return self.pulse.coupling_s if self.pulse else 0.0
        return self.middle_hz / self.slope_hz_per_s

    @property
    def stretch_rad(self) -> float:
        """The RMS change of a pulse that no range mimics, for each unit of the rate at which its delay grows."""
        linear_rad = math.tau * abs(self.bandwidth_hz) * self.sweep_s / math.sqrt(180)
        return self.pulse.stretch_rad if self.pulse else linear_rad

    def pulse_at(self, times_s: "Floats", mixer_hz: float) -> "Complexes":
        """One ramp, about this frequency, at these times after its start."""
        import numpy as np

        if self.pulse:
            return self.pulse.at(times_s, mixer_hz)
        turns = (self.frequency_hz - mixer_hz + self.slope_hz_per_s * times_s / 2) * times_s
        return np.asarray(np.exp(2j * np.pi * turns) * ((times_s >= 0) & (times_s < self.sweep_s)))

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
