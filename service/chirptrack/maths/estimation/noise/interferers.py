"""Where the loud directions of `Jammers` come from, by MUSIC. A direction that is no wavefront is not an interferer."""

import functools
import math
from itertools import compress
from operator import mul
from typing import NamedTuple

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.kernels.music import Subspaces, covariance_from, dips, music
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.noise.channels import NoisyChannels
from chirptrack.maths.estimation.noise.jammers import Jammers
from chirptrack.maths.estimation.noise.model import Noise
from chirptrack.maths.estimation.searches.beamformer import beam_grid
from chirptrack.maths.model.grid import Grid

# The finest of these grids that is not too large is searched; a manifold of several coordinates skips the first.
_STEPS_RAD = (0.3, 0.6, 1.2)
_GAUSS_NEWTON_STEPS = 4
# An uncalibrated array leaves up to this share of a true wavefront outside the subspace.
_MAX_OUTSIDE = 0.25
# Capon's power towards an interferer is this many times its median over all places, which diffuse noise's is not.
_CONTRAST = 2.5
# Together the interferers have this share of what is loud, which the echoes in reverberation have not.
_EXPLAINED = 0.5
# Squared correlations from which two wavefronts are one emitter: in one band, and where sub-bands blur each.
_SAME, _SAME_WIDEBAND = 0.98, 0.5
# That blur has up to this share of an emitter's power, anywhere in its main lobe.
_FAINT, _MAIN_LOBE = 0.02, 0.06
# A band narrower than this share of its frequency moves a bearing at 45 degrees by under 0.06.
_NARROW = 2e-3


class Emitter(NamedTuple):
    place: Floats
    """(3,), in the model's units."""
    covariance: Floats
    """Of the free coordinates."""
    power: float
    """Per sensor and sample."""


class Locator:
    def __init__(self, model: BlockModel) -> None:
        self._model, self._equal_gains = model, np.ones(model.channels)

    @functools.cached_property
    def _grid(self) -> Grid:
        steps_rad = _STEPS_RAD[len(self._model.manifold.free) > 1 :]
        return next(grid for step_rad in steps_rad if (grid := beam_grid(self._model, step_rad)) is not None)

    def emitters(self, noise: Noise) -> list[Emitter]:
        """Strongest first."""
        terms = {type(term): term for term in noise.terms}
        jammers, channels = terms.get(Jammers), terms.get(NoisyChannels)
        if not isinstance(jammers, Jammers):
            return []
        model = self._model
        gains = channels.gains if isinstance(channels, NoisyChannels) else self._equal_gains
        subspaces = self._subspaces(jammers, gains)
        places, powers, grams, found = self._peaks(subspaces)
        shares = [(band.high - band.low) * band.floor / model.samples for band in jammers.bands]
        spare = [model.channels - min(len(band.values), len(found)) for band in jammers.bands]
        emitters, free = [], len(model.manifold.free)
        for i in found:
            power, covariance = powers[i].tolist(), np.empty((free, free))
            cells = sum(compress(spare, [each > 0 for each in power])) - free / 2
            covariance_from(grams[i], max(cells, 0.5), covariance)
            emitters.append(Emitter(places[i], covariance, sum(map(mul, power, shares))))
        if sum(emitter.power for emitter in emitters) * model.samples < _EXPLAINED * jammers.excess_energy:
            return []
        return sorted(emitters, key=lambda emitter: -emitter.power)

    def _peaks(self, subspaces: Subspaces) -> tuple[Floats, Floats, Floats, list[int]]:
        """Places, with their powers and Gram matrices (see kernels/music.py), and which one stands for each emitter."""
        grid, geometry = self._grid, self._model.geometry
        outside, _, capon, _ = music(grid.places, subspaces, geometry, 0)
        places = np.empty(grid.places.shape)
        places = places[: dips(outside, grid.neighbours, grid.places, places)]
        outside, powers, _, grams = music(places, subspaces, geometry, _GAUSS_NEWTON_STEPS)
        least = _CONTRAST * sorted(capon.tolist())[len(capon) // 2] - 1
        found = [i for i, power in enumerate(powers.tolist()) if outside[i] < _MAX_OUTSIDE and max(power) > least]
        found = self._distinct(places, powers, found, subspaces)
        if 0 < (count := len(found)) < subspaces.values.shape[1]:
            # A wideband emitter fills several eigenvectors, among which the spectrum is flat. The loudest are sharper.
            vectors, values, moved = (
                subspaces.vectors[:, :count].copy(),
                subspaces.values[:, :count].copy(),
                places.copy(),
            )
            sharper = music(moved, subspaces._replace(vectors=vectors, values=values), geometry, _GAUSS_NEWTON_STEPS)
            use = sharper[0] < _MAX_OUTSIDE / 4
            places[use], powers[use], grams[use] = moved[use], sharper[1][use], sharper[3][use]
            found = self._distinct(places, powers, found, subspaces)
        return places, powers, grams, found

    def _subspaces(self, jammers: Jammers, gains: Floats) -> Subspaces:
        model, bands = self._model, jammers.bands
        rank = max(len(band.values) for band in bands)
        vectors, frequencies = np.zeros((len(bands), rank, model.channels), complex), [model.carrier] * len(bands)
        for b, band in enumerate(bands):
            vectors[b, : len(band.values)] = band.vectors
            if band.values and model.band > _NARROW * abs(model.carrier):  # then take its centre of power
                heard = np.fft.fft(band.vectors.conj() @ jammers.residual)
                places = np.arange(band.low, band.high) - model.snapshots // 2
                spectrum = (np.abs(heard[:, places]) ** 2).sum(0)
                frequencies[b] += math.pi * (spectrum @ places) / spectrum.sum()
        values = np.array([band.values + [1.0] * (rank - len(band.values)) for band in bands])
        bins = np.array([band.high - band.low for band in bands], float)
        return Subspaces(vectors, values, bins, np.array(frequencies), gains)

    def _distinct(self, places: Floats, powers: Floats, found: list[int], subspaces: Subspaces) -> list[int]:
        """One place for each emitter: no more than the rank, and of grating lobes the one in the field of view."""
        if len(found) < 2:
            return found
        model = self._model
        kept: list[int] = []
        rows, in_view = powers.tolist(), model.is_in_view
        for i in sorted(found, key=lambda i: -sum(rows[i]) * (1 + in_view(places[i]))):
            band = rows[i].index(max(rows[i]))
            tone = np.zeros(TERMS)
            tone[1] = subspaces.frequencies[band] - model.carrier
            for other in kept:
                alike = model.likeness(Component.at(places[i], tone), Component.at(places[other], tone)).wavefront
                is_faint = rows[i][band] < _FAINT * rows[other][band]
                if alike > (_SAME if len(rows[i]) == 1 else _MAIN_LOBE if is_faint else _SAME_WIDEBAND):
                    break
            else:
                kept.append(i)
        return kept[: subspaces.values.shape[1]]
