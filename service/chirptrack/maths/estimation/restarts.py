"""Ways out of a local minimum: other starts for the sources that fit badly. Only a better fit is ever kept."""

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np
from numpy.polynomial import legendre, polynomial

from chirptrack.maths.estimation.arrays import joined
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component, Components, replacing, without
from chirptrack.maths.estimation.envelope import with_envelope
from chirptrack.maths.estimation.fit import COARSE, Fit, PlanarBlock, best
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, WAVEFORM
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.model.manifold import BEARING

# Crawling along a valley gains a little every time. Only a new minimum gains this many noise powers.
NEW_MINIMUM = 5.0

_MAX_ROUNDS, _MAX_SEARCHES, _MAX_PAIRS = 4, 3, 4
# Below this energy, in noise powers, two close ridges can be tangled without leaving a misfit that shows.
_FAINT_ENERGY = 2000.0
# Shares of the block in one corridor and one beam from which two sources touch, and from which they run together.
_TOUCHING, _TOGETHER = 0.01, 0.2
# Half the gaps tried when a source is split: (coefficient, radians), or (None, radians of phase across the array).
_SPLITS = ((1, 1.5), (2, 3.0), (None, 0.4), (1, 5.0), (2, 8.0))
# The chirps tried about the middle of a pair: a corridor each way, in steps of half a Fourier bin; on so many sums.
_FREQUENCIES_RAD, _RATES_RAD, _RUNS = np.arange(-16, 17) * np.pi / 2, np.arange(-6, 7) * np.pi / 2, 32
# A pair regrows from these times, with a window that reaches so far each way in turn.
_CENTRES, _REACHES = (-0.5, 0.5, 0.0), (0.6, 0.7, 0.8, 0.9, 1.05, 1.2, 1.35)


def poorly_fitted(fit: Fit) -> list[int]:
    """The sources whose corridors hold more than noise, worst first."""
    poor = [index for index, levels in enumerate(fit.levels) if levels.misfit_energy > 0]
    return sorted(poor, key=lambda index: -fit.levels[index].misfit_energy)


def restarted(fit: Fit, search: Search) -> Fit:
    """The best fit with as many sources that these starts lead to."""
    for _ in range(_MAX_ROUNDS):
        worthwhile = fit.cost - NEW_MINIMUM * fit.level
        for start in _starts(fit, search):
            if (fit := best(fit, fit.refit(start))).cost < worthwhile:
                break
        else:
            break
    return fit


def unwound(fit: Fit) -> Fit:
    """A better minimum for two steady sources that run together; the same fit if there is none.

    What such a pair leaves while it is tangled would pass for their misfit, or for more sources.
    """
    for one, other in combinations(range(fit.count), 2):
        pair = fit.components[one], fit.components[other]
        if any(each.misfit or each.envelope is not None for each in pair) or _closeness(fit, one, other) < _TOGETHER:
            continue
        alone = fit.restored(one, other)
        for start in _peeled(alone, *pair) if alone.budget.allows_more() else ():
            if (trial := alone.fit(start, COARSE, 25)).cost < fit.cost - NEW_MINIMUM * fit.level:
                return unwound(
                    fit.refit(replacing(fit.components, dict(zip((one, other), trial.components, strict=True))))
                )
    return fit


def searched_again(fit: Fit, index: int, search: Search) -> Fit:
    """The better fit after searching for one source again, with all the others removed."""
    return best(fit, *map(fit.refit, _search_again(fit, index, search)))


def exchanged(fit: Fit, extra: Component) -> Fit:
    """The best fit after adding one more source and dropping the least useful."""
    grown = fit.refit((*fit.components, extra), COARSE, 15).components
    starts = sorted(
        (without(grown, index) for index in range(len(grown))), key=lambda start: fit.refit(start, steps=0).cost
    )
    return best(fit, *map(fit.refit, starts[:2]))


def _starts(fit: Fit, search: Search) -> Iterator[Components]:
    energies, pairs = fit.energies, []
    for index in poorly_fitted(fit)[:_MAX_SEARCHES]:
        yield from _search_again(fit, index, search)
        if others := {other: _closeness(fit, index, other) for other in range(len(energies)) if other != index}:
            nearest, weakest = max(others, key=others.__getitem__), min(others, key=energies.__getitem__)
            if others[nearest] > _TOUCHING:
                pairs.append((index, nearest))
            if energies[weakest] < 2 * fit.levels[index].misfit_energy:  # it may be a leftover that serves better here
                pairs.append((index, weakest))
    for one, other in combinations(range(len(energies)), 2):
        if energies[one] + energies[other] < _FAINT_ENERGY * fit.level and _closeness(fit, one, other) > _TOGETHER:
            pairs.append((one, other))
    for pair in list(dict.fromkeys(map(frozenset, pairs)))[:_MAX_PAIRS]:
        yield from _pair_starts(fit, *sorted(pair, key=lambda index: -energies[index]))


def _closeness(fit: Fit, one: int, other: int) -> float:
    likeness = fit.model.likeness(fit.components[one], fit.components[other])
    return likeness.ridge * likeness.wavefront


def _search_again(fit: Fit, index: int, search: Search) -> Iterator[Components]:
    if fit.block.budget.allows_more():
        found = search.find(fit.restored(index).fit())
        if found is not None and found.cost < fit.cost - COARSE * fit.level:
            yield replacing(fit.components, {index: found.components[0].with_misfit(fit.components[index].misfit)})


def _pair_starts(fit: Fit, one: int, other: int) -> Iterator[Components]:
    """Refit two sources alone from many starts, and offer those that end better."""
    alone, bar = fit.restored(one, other), fit.cost - fit.level
    pair = Component(fit.components[one].parameters), Component(fit.components[other].parameters)
    for start in chain(
        _peeled(alone, *pair), _uncrossed(fit.model, *pair), _split(alone, *pair), _regrown(alone, pair)
    ):
        if not alone.budget.allows_more():
            return
        if (trial := alone.fit(start, COARSE, 25)).cost < bar:
            bar = trial.cost - trial.level
            moved = zip((one, other), trial.components, strict=True)
            yield replacing(fit.components, {i: new.with_misfit(fit.components[i].misfit) for i, new in moved})


def _peeled(alone: PlanarBlock, first: Component, second: Component) -> Iterator[Components]:
    """Two ridges that run side by side may end wound round each other, but their middle is still right.

    So take the strongest linear chirp about that middle, or about the line nearest it, and then the next.
    """
    model, mean = alone.model, Component((first.parameters + second.parameters) / 2)
    edges = np.arange(_RUNS) * model.snapshots // _RUNS
    times, rates = (2 * np.arange(_RUNS) + 1) / _RUNS - 1, _RATES_RAD if model.order > 1 else np.zeros(1)
    chirps, tones = np.exp(-1j * np.outer(rates, times**2)), np.exp(-1j * np.outer(times, _FREQUENCIES_RAD))
    straight = np.pad(legendre.leg2poly(legendre.poly2leg(mean.waveform)[:3]), (0, TERMS))[:TERMS].astype(float)
    for middle in (mean, Component.at(mean.place, straight))[: 1 + (model.order > 2)]:
        fit, conjugate = alone.fit(), model.response(middle).conj()
        for _ in range(2):
            runs = np.add.reduceat((joined(fit.residual) * conjugate).sum(0), edges)
            rate, frequency = divmod(int(np.abs((chirps * runs) @ tones).argmax()), len(_FREQUENCIES_RAD))
            waveform = middle.waveform.copy()
            waveform[1:3] += _FREQUENCIES_RAD[frequency], rates[rate]
            fit = alone.fit((*fit.components, Component.at(middle.place, waveform)), steps=0)
        yield fit.components


def _split(alone: PlanarBlock, first: Component, second: Component) -> Iterator[Components]:
    """Two close sources beat, and a single one that follows the beat is bent. The middle of the pair is not."""
    model = alone.model
    phase_per_rad = abs(model.carrier + first.waveform[1]) * model.manifold.jacobian_s(first.place)[0].std()
    low_rad, high_rad = model.manifold.limits[BEARING] + [0.02, -0.02]
    for middle in ((first.parameters + second.parameters) / 2, _beat_centre(alone, first)):
        for coefficient, gap_rad in _SPLITS:
            gap = np.zeros(PARAMETERS)
            if coefficient is None:
                gap[BEARING] = min(gap_rad / (phase_per_rad + 1e-9), 0.2)
            elif coefficient <= model.order:
                gap[WAVEFORM + coefficient] = gap_rad
            if gap.any():
                starts = np.array([middle + gap, middle - gap])
                starts[:, BEARING] = starts[:, BEARING].clip(low_rad, high_rad)
                yield tuple(map(Component, starts))


def _beat_centre(alone: PlanarBlock, component: Component) -> np.ndarray:
    """The parameters moved to the power-weighted mean frequency about the ridge, which lies between a beating pair."""
    model, parts = alone.model, 32
    beam = (joined(alone.samples) * model.response(component).conj()).sum(0)
    edges = np.arange(parts) * model.snapshots // parts
    runs, times = np.add.reduceat(beam, edges), model.times[edges[1:]]
    turns = (runs[1:] * runs[:-1].conj()).astype(complex)
    drift = polynomial.polyfit(times, parts / 2 * np.angle(turns), model.order - 1, w=np.abs(turns) + 1e-30)
    waveform = component.waveform.copy()
    waveform[1 : model.order + 1] += drift / np.arange(1, model.order + 1)
    return Component.at(component.place, waveform).parameters


def _regrown(alone: PlanarBlock, pair: Components) -> Iterator[Components]:
    """Both sources fitted to half of the block and extended from there, which forgets a wrong turn elsewhere."""
    for centre in _CENTRES:
        grown = pair
        for reach in (reach for reach in _REACHES if reach < 1 + abs(centre)):
            window = (np.abs(alone.model.times - centre) < reach).astype(float)
            start = tuple(with_envelope(component, window) for component in grown)
            grown = alone.of(alone.samples * window).fit(start, COARSE, 4).components
        yield tuple(component.steady() for component in grown)


def _uncrossed(model: BlockModel, *pair: Component) -> Iterator[Components]:
    """The two ridges with their tails exchanged wherever they run close, or the stretch between two such places."""
    times, degrees = np.linspace(-1, 1, 33), np.arange(1, model.order + 1)
    slopes, starts = degrees * times[:, None] ** (degrees - 1), np.array([component.parameters for component in pair])
    ridges, to_coefficients = starts[:, WAVEFORM + degrees] @ slopes.T, np.linalg.pinv(slopes).T
    gaps = np.abs(ridges[0] - ridges[1])
    cuts: list[int] = []
    for place in np.argsort(gaps[2:-2]) + 2:
        if gaps[place] < 2 * np.pi * model.corridor_bins and all(abs(place - cut) > 3 for cut in cuts):
            cuts.append(place)
    for low, high in [(cut, len(times)) for cut in cuts[:5]] + list(combinations(sorted(cuts[:3]), 2)):
        swapped = np.hstack([ridges[:, :low], ridges[::-1, low:high], ridges[:, high:]])
        starts[:, WAVEFORM + degrees] = swapped @ to_coefficients
        yield tuple(map(Component, starts.copy()))
