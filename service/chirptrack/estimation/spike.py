"""A receiver's DC spike: one tone, with an amplitude of its own in each channel."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import BlockModel, Fit, planar
from chirptrack.estimation.kernels.tracks import tone_amplitudes

# A candidate is a source if it gains this many noise powers over the spike alone. By chance it gains order / 2.
_OWN_GAIN = 15.0
# The chance that random offsets are taken for a wavefront.
_WAVEFRONT_CHANCE = 1e-4


class Spike:
    def __init__(self, model: BlockModel, frequency_hz: float) -> None:
        self._model = model
        self._tone = np.exp(2j * np.pi * frequency_hz * model.half_block_s * model.times)
        self._planar_tone = planar(self._tone)

    def energy(self, data: Floats) -> float:
        amplitudes = tone_amplitudes(data, self._planar_tone)
        return self._model.snapshots * float(np.vdot(amplitudes, amplitudes))

    def part_of(self, data: Floats) -> Floats:
        real, imag = tone_amplitudes(data, self._planar_tone)
        return planar(np.outer(real + 1j * imag, self._tone))

    def explains(self, block: Floats, residual: Floats, candidate: Fit) -> bool:
        """Whether a candidate found in the residual of a block is only the spike."""
        gain, before = candidate.energies()[0], self.energy(residual)
        if before < gain / 2:
            return False
        after = self.energy(candidate.residual)
        if gain + after - before > _OWN_GAIN * self._model.noise_level(candidate):
            return False
        # A steady source at the spike's frequency is real if it is a wavefront, and not one common offset.
        real, imag = tone_amplitudes(residual, self._planar_tone)
        channels = self._model.channels
        common = self._model.snapshots * (real.sum() ** 2 + imag.sum() ** 2) / channels
        chance = 3 * channels * math.pow(min(after / before, 1), channels - 1.5)
        return not (channels >= 4 and chance < _WAVEFRONT_CHANCE and common < 0.8 * before < 2 * self.energy(block))
