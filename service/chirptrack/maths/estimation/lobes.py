"""Which of its grating lobes a source is in.

A search finds one lobe, and a fit stays in it. Only the wavefront's change with frequency, or an uneven layout, tells
the lobes apart, so each is fitted and their likelihoods are compared.
"""

import cmath
import functools
import math

import numpy as np

from chirptrack.maths.estimation.ambiguity import (
    Ambiguity,
    ambiguity,
    are_lobes,
    beam_powers,
    have_slipped,
    may_have_lobes,
)
from chirptrack.maths.estimation.arrays import Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget
from chirptrack.maths.estimation.components import Component, Components, replacing
from chirptrack.maths.estimation.corridors import place_levels, steady_level
from chirptrack.maths.estimation.envelope import with_envelope
from chirptrack.maths.estimation.fit import Fit, PlanarBlock
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, WAVEFORM
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.beamformer import finest_grid
from chirptrack.maths.model.grid import Grid
from chirptrack.maths.model.manifold import place_towards

# A lobe has this share of the main one's power at the nearest place of even the coarsest grid.
_POWER_ON_GRID = 0.3
# A lobe is out of the question once the source's bandwidth spreads its phases by this much, RMS.
_SMEARED_RAD = 1.0
# No real channels keep their phases matched across a band to better than a quarter of a degree. However strong a source
# is, this share of its energy tells no lobes apart.
_UNMATCHED_SHARE = 2e-5
# Lobes differ slowly, so they are fitted to sums of snapshots: this many while the source is on, and no fewer in all.
_RUNS_ON, _MIN_RUNS = 16, 32
# Noise gives no stretch of an envelope this many noise powers.
_SURE_STRETCH = 20.0
# Gauss-Newton steps from the grid to the top of a lobe.
_STEPS = 8
_NO_LOBES = np.empty((0, PARAMETERS)), np.empty((0, 2))


class GratingLobes:
    def __init__(self, model: BlockModel) -> None:
        self._model, self._coarse_model = model, functools.cache(self._with_runs)
        line, top = model.manifold.line, abs(model.carrier) + model.band / 2
        self._are_possible = line is None or may_have_lobes(model, place_towards(line.axis), top)

    def likeliest(self, fit: Fit) -> Fit:
        """The fit with each source in its likeliest lobe. What a wrong one leaves would pass for ghosts or a jammer."""
        for index in range(fit.count if self._are_possible else 0):
            fit = _moved(fit, index, *self._other_lobes(fit, index))
        return fit

    def settled(self, fit: Fit) -> tuple[Fit, dict[int, Ambiguity]]:
        """The same; and where else those that are still ambiguous may be, by their indices."""
        ambiguities = {}
        for index in range(fit.count if self._are_possible else 0):
            others, losses = self._other_lobes(fit, index)
            if (moved := _moved(fit, index, others, losses)) is not fit:
                fit, (others, losses) = moved, self._other_lobes(moved, index)
            if len(others):
                place, losses = fit.components[index].place, losses @ (1 / _disturbances(fit, index))
                if found := ambiguity(self._model, place, others[:, :WAVEFORM], losses):
                    ambiguities[index] = found
        return fit, ambiguities

    def _other_lobes(self, fit: Fit, index: int) -> tuple[Floats, Floats]:
        """The parameters (lobes, 10) of those in the field of view, and how much less energy each explains.

        That is (lobes, 2): what a steady gain in each sensor could make good, and what changes over the block.
        """
        model, source = self._model, fit.components[index]
        frequency, bandwidth = self._spectrum(source)
        if not (may_have_lobes(model, source.place, frequency) and model.is_in_view(source.place)):
            return _NO_LOBES
        if not len(starts := self._peaks(source.place, frequency, bandwidth)):
            return _NO_LOBES
        block, shape = self._summed(fit.with_misfit(), index)
        parameters = np.tile(source.parameters, (1 + len(starts), 1))
        parameters[1:, :WAVEFORM] = starts
        costs = np.array([_split_cost(block.descend(row[None], shape, steps=_STEPS)) for row in parameters])
        kept = are_lobes(model, source.place, parameters[:, :WAVEFORM], frequency)
        return parameters[kept], costs[kept] - costs[0]

    def _spectrum(self, source: Component) -> tuple[float, float]:
        """Its mean frequency, which is absolute, and its RMS bandwidth."""
        model = self._model
        powers, frequencies = model.envelope(source) ** 2 / model.snapshots, self._slopes @ source.waveform[1:]
        mean = float(powers @ frequencies)
        return model.carrier + mean, math.sqrt(powers @ (frequencies - mean) ** 2)

    def _peaks(self, place: Floats, frequency: float, bandwidth: float) -> Floats:
        """The places of the grid that may be near the top of a lobe."""
        grid, delays = self._grid
        later = delays - self._model.delays(place)
        powers = beam_powers(frequency * later)
        peaks = np.flatnonzero((powers > _POWER_ON_GRID) & (powers >= powers[grid.neighbours].max(1)))
        if len(peaks := peaks[have_slipped(frequency * later[peaks])]):
            peaks = peaks[bandwidth * later[peaks].std(1) < _SMEARED_RAD]
        return grid.places.take(peaks, 0)

    def _summed(self, fit: Fit, index: int) -> tuple[PlanarBlock, Components]:
        """A block of few snapshots over the same time, with one source and the noise on its ridge; and its envelope."""
        model, source = self._model, fit.components[index]
        envelope = _sure_envelope(fit, source)
        wanted = 2 ** math.ceil(math.log2(max(_RUNS_ON / np.mean(envelope > 0), _MIN_RUNS)))
        coarse = self._coarse_model(min(wanted, model.snapshots))
        edges = np.arange(coarse.snapshots) * model.snapshots // coarse.snapshots
        weights = np.sqrt(np.add.reduceat(envelope**2, edges))
        sums = np.add.reduceat(joined(fit.residual) * model.response(source).conj() * envelope, edges, 1)
        whitened = cmath.rect(math.sqrt(source.energy / model.samples), cmath.phase(source.amplitude))
        samples = (whitened * weights + sums / (weights + 1e-30)) * coarse.response(source)
        shape = with_envelope(Component(source.parameters), weights)
        return PlanarBlock(coarse, planar(samples), Budget(math.inf)), (shape,)

    def _with_runs(self, runs: int) -> BlockModel:
        model = self._model
        return BlockModel(model.physical, runs / (2 * model.half_block_s), model.carrier_hz, model.order, runs)

    @functools.cached_property
    def _grid(self) -> tuple[Grid, Floats]:
        """With its delays (places, sensors)."""
        grid = finest_grid(self._model)
        return grid, self._model.manifold.delays_s(grid.places)

    @functools.cached_property
    def _slopes(self) -> Floats:
        """(snapshots, 6): the derivative of each power of time, from the first."""
        powers = np.arange(1.0, TERMS)
        return powers * self._model.times[:, None] ** (powers - 1)


def _sure_envelope(fit: Fit, source: Component) -> Floats:
    """Without its faint stretches. They may be noise that was in step with this lobe, and would speak for it."""
    envelope = fit.model.envelope(source)
    stretches = np.cumsum(envelope == 0)
    energies = np.bincount(stretches, envelope**2) * source.energy / len(envelope)
    return envelope * (energies >= min(_SURE_STRETCH * fit.level, energies.max()))[stretches]


def _moved(fit: Fit, index: int, others: Floats, losses: Floats) -> Fit:
    """The fit with a source in another lobe, if one is better. Its misfit may then have been the wrong lobe's doing."""
    if losses.sum(1).min(initial=0) > -fit.level:
        return fit
    source, parameters = fit.components[index], others[losses.sum(1).argmin()]
    here = fit.refit(replacing(fit.components, {index: source.with_misfit(None)}), steps=0)
    there = fit.refit(replacing(fit.components, {index: Component(parameters, envelope=source.envelope)}))
    return there if there.cost < here.cost else fit


def _split_cost(fit: Fit) -> tuple[float, float]:
    """Of one source: the steady part, and the rest."""
    steady = fit.model.channels * steady_level(fit.corridor_tables(fit.model.envelopes(fit.impaired))[0])
    return steady, fit.cost - steady


def _disturbances(fit: Fit, index: int) -> Floats:
    """The noise power that each part of a loss is measured against, with the source's misfit.

    Channels that are merely unequal leave only steady misfit, so a sweep still tells their lobes apart.
    """
    table = fit.with_misfit().corridor_tables(fit.model.envelopes(fit.impaired))[index]
    return place_levels(fit.model, table, fit.level) + _UNMATCHED_SHARE * fit.energies[index]
