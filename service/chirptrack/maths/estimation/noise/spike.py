"""A receiver's DC spike: one tone, with an amplitude of its own in each channel."""

import math

import numpy as np

from chirptrack.maths.estimation.arrays import Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.corridors import stands_out
from chirptrack.maths.estimation.fit import COARSE, Fit, PlanarBlock
from chirptrack.maths.estimation.kernels.geometry import WAVEFORM
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.kernels.screening import tone_energy
from chirptrack.maths.estimation.searches.beamformer import Beamformer

# A spike has this many times the energy of the Fourier bins beside it, which a chirp that crosses it has not.
_OVER_NEIGHBOURS, _NEIGHBOUR_BINS = 3.0, (-2, -1, 1, 2)
# Sources within this many bins of it, with higher coefficients that add up to no more, may be the spike in disguise.
_NEAR_BINS, _STEADY_RAD = 2, 6.0
# They are, if it has this share of their energy.
_EXPLAINED = 0.75
# A Fourier bin with this share of the mean bin's energy, or less, has been emptied.
_BLANK = 1e-6
# The chance that random offsets are taken for a wavefront, which takes this many sensors to tell.
_WAVEFRONT_CHANCE, _MIN_SENSORS = 1e-4, 4
# A wavefront differs from one offset in all channels by this many noise powers, and this share of its energy.
_SLANT_ENERGY, _SLANT_SHARE = 15.0, 0.1


class Spike:
    def __init__(self, model: BlockModel, beamformer: Beamformer, frequency_hz: float) -> None:
        self._model, self._beamformer = model, beamformer
        self._waveform = np.eye(TERMS)[1] * 2 * np.pi * frequency_hz * model.half_block_s
        self.tone = np.exp(1j * self._waveform[1] * model.times)
        self._own = planar(self.tone)[None]
        self._beside = np.array([planar(self.tone * np.exp(1j * np.pi * k * model.times)) for k in _NEIGHBOUR_BINS])
        self._wavefronts = np.exp(1j * (model.carrier + self._waveform[1]) * model.manifold.delays_s(beamformer.places))

    def is_in(self, block: PlanarBlock) -> bool:
        """Whether a block of unit power shows it, or the hole that its removal upstream leaves in every source."""
        energy = tone_energy(block.samples, self._own)
        if energy < _BLANK * self._model.channels:
            return True
        return self._stands_out(block.samples, energy, 1.0, self._model.channels) and not self._is_source(
            block, block.samples
        )

    def was_hidden(self, fit: Fit, is_plain: bool) -> bool:
        """Whether it shows once the sources are removed, or has passed for some of them.

        Unless the residual is plain, the channels may all hear one jammer, and count as one look at it.
        """
        if alike := self._resembling(fit):
            rest, taken = fit.with_misfit().restored(*alike).samples, max(fit.energies[i] for i in alike)
            shows = tone_energy(rest, self._own) > _EXPLAINED * taken
        else:
            rest = fit.with_misfit().residual
            shows = self._stands_out(
                rest, tone_energy(rest, self._own), fit.level, self._model.channels if is_plain else 1
            )
        return shows and not self._is_source(fit.block, rest)

    def _resembling(self, fit: Fit) -> list[int]:
        frequency, band, near_rad = self._waveform.item(1), self._model.band, _NEAR_BINS * math.pi
        return [
            index
            for index, first in enumerate(fit.parameters[:, WAVEFORM + 1].tolist())
            if abs(math.remainder(first - frequency, band)) < near_rad
            and sum(map(abs, fit.parameters[index, WAVEFORM + 2 :].tolist())) < _STEADY_RAD
        ]

    def _stands_out(self, samples: Floats, energy: float, level: float, looks: int) -> bool:
        is_loud = stands_out(energy / self._model.channels / level, looks, 4.0)
        return is_loud and energy > _OVER_NEIGHBOURS * tone_energy(samples, self._beside)

    def _is_source(self, block: PlanarBlock, samples: Floats) -> bool:
        """Whether the tone in samples, which are what is left of a block, is a slanted wavefront.

        One offset in all channels is not. Nor is what a front end's high-pass filter took out of another source.
        """
        channels, offsets = self._model.channels, joined(samples) @ self.tone.conj() / math.sqrt(self._model.snapshots)
        heard, energy = np.abs(self._wavefronts @ offsets) ** 2 / channels, float(np.vdot(offsets, offsets).real)
        if channels < _MIN_SENSORS or heard.max() < energy / 2 or tone_energy(block.whitened, self._own) < energy / 2:
            return False
        start = Component.at(self._beamformer.places[heard.argmax()], self._waveform)
        found = block.of(samples).fit((start,), COARSE, 6)
        left = tone_energy(found.residual, self._own)
        chance = 3 * channels * min(left / energy, 1) ** (channels - 1.5)
        slant = energy - abs(offsets.sum()) ** 2 / channels
        return chance < _WAVEFRONT_CHANCE and slant > max(left + _SLANT_ENERGY * found.level, _SLANT_SHARE * energy)
