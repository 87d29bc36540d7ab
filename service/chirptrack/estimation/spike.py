"""A receiver's DC spike: one tone, with an amplitude of its own in each channel."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import BlockModel, Fit, planar
from chirptrack.estimation.kernels.fitting import tone_amplitudes

# A candidate is a source if it gains this many noise powers over the spike alone. By chance it gains order / 2.
_OWN_GAIN = 15.0
# The chance that random offsets are taken for a wavefront.
_WAVEFRONT_CHANCE = 1e-4
# A Fourier bin with this share of the mean bin's energy, or less, has been emptied.
_BLANK = 1e-6
# A waveform whose higher coefficients add up to this has little of its energy in any one bin.
_STEADY_RAD = 30.0


class Spike:
    def __init__(self, model: BlockModel, frequency_hz: float) -> None:
        self._model, self._frequency = model, 2 * np.pi * frequency_hz * model.half_block_s
        self.tone = planar(np.exp(1j * self._frequency * model.times))

    def is_near(self, source: Floats) -> bool:
        """Whether a source is within two Fourier bins of the spike at time zero."""
        return abs(math.remainder(source[1] - self._frequency, self._model.band)) < 2 * math.pi

    def resembles(self, source: Floats) -> bool:
        """Whether a source stays near enough to the spike, through the block, to have passed for it."""
        return self.is_near(source) and sum(map(abs, source[2 : self._model.order + 1].tolist())) < _STEADY_RAD

    def was_blanked(self, block: Floats) -> bool:
        """Whether the tone was taken out upstream, which leaves a hole in every source that crosses it."""
        return self._energies(block)[0] < _BLANK * self._model.channels

    def explains(self, block: Floats, residual: Floats, candidate: Fit) -> bool:
        """Whether a candidate found in the residual of a block is the spike, or was misled by it."""
        if not self.is_near(candidate.sources[0]):
            return False
        gain, noise = candidate.energies()[0], self._model.noise_level(candidate)
        before, common = self._energies(residual)
        if before < gain / 6:
            return False  # neither test below could pass
        after, _ = self._energies(candidate.residual)
        if after > 2 * gain:
            return True  # a wavefront of that strength would have been the candidate
        # A strong spike bends the sources that were fitted before it, and the candidate gains from their leftovers.
        if before < gain / 2 or gain + after - before > _OWN_GAIN * noise + 0.1 * min(gain, after):
            return False
        # A steady source at the spike's frequency is real if it is a wavefront. One offset in all channels is not, nor
        # is the hole that a front end leaves in another source by removing the mean.
        channels = self._model.channels
        chance = 3 * channels * min(after / before, 1) ** (channels - 1.5)
        slanted = before - common > max(after + _OWN_GAIN * noise, 0.1 * before)
        return not (channels >= 4 and chance < _WAVEFRONT_CHANCE and slanted and self._energies(block)[0] > before / 2)

    def _energies(self, data: Floats) -> tuple[float, float]:
        """The tone's energy in data, and the part of it that is the same in every channel."""
        (real, imag), model = tone_amplitudes(data, self.tone).tolist(), self._model
        common = (sum(real) ** 2 + sum(imag) ** 2) / model.channels
        return model.snapshots * math.hypot(*real, *imag) ** 2, model.snapshots * common
