"""Where the loud directions of `Jammers` come from, by MUSIC. A direction that is no wavefront is not an interferer."""

import cmath
import functools
import math
from itertools import compress
from operator import mul
from typing import NamedTuple

import numpy as np

from chirptrack.maths.estimation.ambiguity import Ambiguity, ambiguity, are_lobes, may_have_lobes
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.kernels.music import Subspaces, covariance_from, dips, music
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.noise.channels import NoisyChannels
from chirptrack.maths.estimation.noise.jammers import Jammers
from chirptrack.maths.estimation.noise.model import Noise
from chirptrack.maths.estimation.searches.beamformer import finest_grid
from chirptrack.maths.model.grid import Grid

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
# A grating lobe has this share of its emitter's power, over all the sub-bands.
_LOBE_SHARE = 0.5


class Emitter(NamedTuple):
    place: Floats
    """(3,), in the model's units."""
    covariance: Floats
    """Of the free coordinates."""
    power: float
    """Per sensor and sample."""
    ambiguity: Ambiguity | None = None


class Locator:
    def __init__(self, model: BlockModel) -> None:
        self._model, self._equal_gains = model, np.ones(model.channels)

    @functools.cached_property
    def _grid(self) -> Grid:
        return finest_grid(self._model)

    def emitters(self, noise: Noise) -> list[Emitter]:
        """The interferers, strongest first."""
        found = self.wavefronts(noise)
        loud_energy = sum(term.excess_energy for term in noise.terms if type(term) is Jammers)
        return found if sum(each.power for each in found) * self._model.samples >= _EXPLAINED * loud_energy else []

    def wavefronts(self, noise: Noise, contrast: float = _CONTRAST) -> list[Emitter]:
        """The same, even if they leave most of what is loud unexplained, as an emitter's paths do."""
        terms = {type(term): term for term in noise.terms}
        jammers, channels = terms.get(Jammers), terms.get(NoisyChannels)
        if not isinstance(jammers, Jammers):
            return []
        model = self._model
        gains = channels.gains if isinstance(channels, NoisyChannels) else self._equal_gains
        subspaces = self._subspaces(jammers, gains)
        places, powers, grams, found = self._peaks(subspaces, contrast)
        shares = [(band.high - band.low) * band.floor / model.samples for band in jammers.bands]
        spare = [model.channels - min(len(band.values), len(found)) for band in jammers.bands]
        emitters, free, unused = [], len(model.manifold.free), [j for j in range(len(places)) if j not in found]
        for i in found:
            power, covariance, elsewhere = powers[i].tolist(), np.empty((free, free)), None
            cells = max(sum(compress(spare, [each > 0 for each in power])) - free / 2, 0.5)
            # A lobe that is heard in fewer sub-bands has less misfit for that alone.
            rivals = [j for j in unused if powers[j].sum() > _LOBE_SHARE * sum(power)]
            if rivals:
                frequency = subspaces.frequencies[power.index(max(power))]
                i, elsewhere = self._likeliest_lobe([i, *rivals], places, grams[:, 0, 0], cells, frequency)
            covariance_from(grams[i], cells, covariance)
            emitters.append(Emitter(places[i], covariance, sum(map(mul, power, shares)), elsewhere))
        return sorted(emitters, key=lambda emitter: -emitter.power)

    def frequency_hz(self, emitter: Emitter, noise: Noise) -> float:
        """The middle of its power, by the mean turn of phase in its beam, to which white noise adds nothing."""
        model, residual = self._model, next(term.residual for term in noise.terms if type(term) is Jammers)
        frequencies = model.carrier + model.band * np.fft.fftfreq(model.snapshots)
        beam = (np.fft.fft(residual) * np.exp(1j * np.outer(model.delays(emitter.place), frequencies))).sum(0)
        turn = np.abs(beam) ** 2 @ np.exp(2j * np.pi * np.fft.fftfreq(model.snapshots))
        return model.carrier_hz + model.sample_rate_hz * cmath.phase(turn) / math.tau

    def _likeliest_lobe(
        self, rows: list[int], places: Floats, misfits: Floats, cells: float, frequency: float
    ) -> tuple[int, Ambiguity | None]:
        """Among the first of these rows and those others that are its grating lobes. Misfits are in variances."""
        model = self._model
        if not model.is_in_view(places[rows[0]]):
            return rows[0], None
        is_lobe = are_lobes(model, places[rows[0]], places[rows[1:]], frequency)
        best, *others = sorted([rows[0], *compress(rows[1:], is_lobe)], key=misfits.__getitem__)
        if not (others and may_have_lobes(model, places[best], frequency)):
            return best, None
        losses = (misfits[others] - misfits[best]) / max(1.0, misfits[best] / cells)
        return best, ambiguity(model, places[best], places[others], losses)

    def _peaks(self, subspaces: Subspaces, contrast: float) -> tuple[Floats, Floats, Floats, list[int]]:
        """Places, with their powers and Gram matrices (see kernels/music.py), and which one stands for each emitter."""
        grid, geometry = self._grid, self._model.geometry
        outside, _, capon, _ = music(grid.places, subspaces, geometry, 0)
        places = np.empty(grid.places.shape)
        places = places[: dips(outside, grid.neighbours, grid.places, places)]
        outside, powers, _, grams = music(places, subspaces, geometry, _GAUSS_NEWTON_STEPS)
        least = contrast * sorted(capon.tolist())[len(capon) // 2] - 1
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
