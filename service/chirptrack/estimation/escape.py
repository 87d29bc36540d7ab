"""Ways out of a local minimum: other starts for the sources that fit badly."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import polynomial

from chirptrack.estimation import envelope, levels
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import COARSE, ENVELOPE, BlockModel, Fit

Find = Callable[[Floats, float], Fit | None]

_ROUNDS = 4
# Crawling along a valley gains a little every time. Only a new minimum gains this many noise powers.
NEW_MINIMUM = 5.0
# Below this energy, in noise powers, two close tracks can be tangled without leaving a misfit that shows.
_FAINT_ENERGY = 2000.0


def misfits(model: BlockModel, fit: Fit) -> dict[int, float]:
    """The misfit energy of the sources whose tracks hold more than noise, worst first."""
    energies = [levels.misfit_energy(model, model.corridors(fit.residual, source)) for source in fit.sources]
    return dict(sorted(((i, e) for i, e in enumerate(energies) if e > 0), key=lambda item: -item[1]))


def escape(model: BlockModel, data: Floats, fit: Fit, find: Find, poor: dict[int, float] | None = None) -> Fit:
    """A fit with as many sources and no more cost. poor is `misfits` of the fit, if already known."""
    for _ in range(_ROUNDS):
        worthwhile = fit.cost - NEW_MINIMUM * model.noise_level(fit)
        for start in _starts(model, fit, misfits(model, fit) if poor is None else poor, find):
            trial = model.fit(data, start)
            if trial.cost < fit.cost:
                fit, poor = trial, None
                if trial.cost < worthwhile:
                    break
        else:
            break
    return fit


def reseeded(model: BlockModel, fit: Fit, index: int, find: Find) -> Floats | None:
    """The sources with one of them searched for again, all the others being removed; None if that changes nothing."""
    alone = model.restore(fit, [index])
    found = find(alone, model.power(alone))
    if found is None or found.cost > fit.cost - COARSE * model.noise_level(fit):
        return None
    start = fit.sources.copy()
    start[index] = found.sources[0]
    return start


def exchanged(model: BlockModel, data: Floats, fit: Fit, extra: Floats) -> Fit:
    """The best fit after adding one more source and dropping the least useful."""
    grown = model.fit(data, np.vstack([fit.sources, extra]), COARSE, 15)
    starts = [np.delete(grown.sources, index, 0) for index in range(len(grown.sources))]
    starts.sort(key=lambda start: model.fit(data, start, steps=0).cost)
    return min((fit, *(model.fit(data, start) for start in starts[:2])), key=lambda trial: trial.cost)


def _starts(model: BlockModel, fit: Fit, poor: dict[int, float], find: Find) -> Iterator[Floats]:
    energies, closeness = fit.energies(), model.closeness(fit.sources).tolist()
    everyone, pairs = range(len(energies)), []
    for index in list(poor)[:3]:
        if (start := reseeded(model, fit, index, find)) is not None:
            yield start
        if others := [i for i in everyone if i != index]:
            nearest, weakest = max(others, key=closeness[index].__getitem__), min(others, key=energies.__getitem__)
            if closeness[index][nearest] > 0.01:
                pairs.append((index, nearest))
            if energies[weakest] < 2 * poor[index]:  # it may be a leftover that would serve better here
                pairs.append((index, weakest))
    faint = _FAINT_ENERGY * model.noise_level(fit)
    pairs += [(i, j) for i in everyone for j in range(i) if closeness[i][j] > 0.2 and energies[i] + energies[j] < faint]
    for pair in list(dict.fromkeys(frozenset(pair) for pair in pairs))[:4]:
        yield from _pair_starts(model, fit, sorted(pair, key=lambda i: -energies[i]))


def _pair_starts(model: BlockModel, fit: Fit, pair: list[int]) -> Iterator[Floats]:
    """Refit two sources alone from many starts, and offer those that end better."""
    data, bar = model.restore(fit, pair), fit.cost - model.noise_level(fit)
    first, second = envelope.steady(fit.sources, pair)[pair]
    moves = _uncrossed(model, first, second), _splits(model, data, first, second), _regrown(model, data, first, second)
    for starts in moves:
        for start in starts:
            trial = model.fit(data, start, COARSE, 25)
            if trial.cost < bar:
                bar, sources = trial.cost - model.noise_level(trial), fit.sources.copy()
                sources[pair] = trial.sources
                yield sources


def _splits(model: BlockModel, data: Floats, first: Floats, second: Floats) -> Iterator[Floats]:
    """Two close sources beat, and a single one that follows the beat is bent. The middle of the pair is not."""
    across = np.std(model.sensors[1] * np.cos(first[0]) + model.sensors[0] * np.sin(first[0]))
    angle_rad = min(0.4 / (abs(model.carrier + first[1]) * across + 1e-9), 0.2)
    for middle in ((first + second) / 2, _middle(model, data, first)):
        for parameter, offset in ((1, 1.5), (2, 3.0), (0, angle_rad), (1, 5.0), (2, 8.0)):
            if parameter <= model.order:
                start = np.array([middle, middle])
                start[:, parameter] += offset, -offset
                start[:, 0] = np.clip(start[:, 0], model.angles_rad[0] + 0.02, model.angles_rad[1] - 0.02)
                yield start


def _regrown(model: BlockModel, data: Floats, first: Floats, second: Floats) -> Iterator[Floats]:
    """Both sources fitted to half of the block and extended from there, which forgets a wrong turn elsewhere."""
    for centre in (-0.5, 0.5, 0.0):
        sources = np.array([first, second])
        for reach in (0.6, 0.7, 0.8, 0.9, 1.05, 1.2, 1.35):
            if reach >= 1 + abs(centre):
                break
            gate = (np.abs(model.times - centre) < reach).astype(float)
            sources[:, ENVELOPE] = model.keep_envelope(gate)
            sources = model.fit(data * gate, sources, COARSE, 4).sources
        yield envelope.steady(sources, [0, 1])


def _middle(model: BlockModel, data: Floats, source: Floats) -> Floats:
    """The source moved to the power-weighted mean frequency about its track, which lies between a beating pair."""
    beam = ((data[0] + 1j * data[1]) * model.response(source).conj()).sum(0)
    edges = np.arange(32) * model.snapshots // 32
    runs, times = np.add.reduceat(beam, edges), model.times[edges[1:]]
    turns = runs[1:] * runs[:-1].conj()
    drift = polynomial.polyfit(times, 16 * np.angle(turns), model.order - 1, w=np.abs(turns) + 1e-30)
    moved = source.copy()
    moved[1 : model.order + 1] += drift / np.arange(1, model.order + 1)
    return moved


def _uncrossed(model: BlockModel, first: Floats, second: Floats) -> Iterator[Floats]:
    """The two tracks with their tails exchanged wherever they run close, or the stretch between two such places."""
    times, degrees = np.linspace(-1, 1, 33), np.arange(1, model.order + 1)
    slopes = degrees * times[:, None] ** (degrees - 1)
    start = np.array([first, second])
    tracks, to_coefficients = start[:, degrees] @ slopes.T, np.linalg.pinv(slopes).T
    gaps = np.abs(tracks[0] - tracks[1])
    cuts: list[int] = []
    for place in np.argsort(gaps[2:-2]) + 2:
        if gaps[place] < 2 * np.pi * model.misfit_bins and all(abs(place - cut) > 3 for cut in cuts):
            cuts.append(place)
    spans = [(cut, len(times)) for cut in cuts[:5]]
    spans += [(low, high) for low in cuts[:3] for high in cuts[:3] if low < high]
    for low, high in spans:
        swapped = np.hstack([tracks[:, :low], tracks[::-1, low:high], tracks[:, high:]])
        start[:, degrees] = swapped @ to_coefficients
        yield start.copy()
