"""Ways out of a local minimum: other starts for the sources that fit badly."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import polynomial

from chirptrack.estimation import levels
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import COARSE, BlockModel, Fit

Find = Callable[[Floats, float], Fit | None]

_ROUNDS = 4


def misfits(model: BlockModel, fit: Fit) -> list[int]:
    """The sources whose tracks hold more than noise, worst first."""
    energies = [levels.misfit_energy(model, model.corridors(fit.residual, source)) for source in fit.sources]
    return sorted((i for i, energy in enumerate(energies) if energy > 0), key=lambda i: -energies[i])


def escape(model: BlockModel, data: Floats, fit: Fit, find: Find) -> Fit:
    """A fit with as many sources and no more cost."""
    for _ in range(_ROUNDS):
        poor = misfits(model, fit)
        # Crawling along a valley gains a little every time; only a new minimum is worth another round.
        worthwhile = fit.cost - 5 * model.noise_level(fit)
        for start in _starts(model, fit, poor, find):
            trial = model.fit(data, start)
            if trial.cost < fit.cost:
                fit = trial
                if trial.cost < worthwhile:
                    break
        else:
            break
    return fit


def reseeded(model: BlockModel, fit: Fit, index: int, find: Find) -> Floats | None:
    """The sources with one of them searched for again, all the others being removed; None if that changes nothing."""
    alone = model.restore(fit, [index])
    found = find(alone, float(np.vdot(alone, alone)) / model.samples + 1e-300)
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


def _starts(model: BlockModel, fit: Fit, poor: list[int], find: Find) -> Iterator[Floats]:
    pairs: list[set[int]] = []
    for index in poor[:3]:
        if (start := reseeded(model, fit, index, find)) is not None:
            yield start
        for partner in _partners(model, fit, index):
            if {index, partner} not in pairs:
                pairs.append({index, partner})
                yield from _pair_starts(model, fit, [index, partner], find)


def _partners(model: BlockModel, fit: Fit, index: int) -> list[int]:
    """The sources that this one may be tangled with, and the weakest if it is weak enough to be a leftover."""
    others = [i for i in range(len(fit.sources)) if i != index]
    if not others:
        return []
    frequencies = polynomial.polyval(model.times[:: max(1, model.snapshots // 64)], polynomial.polyder(fit.sources.T))
    near = (np.abs(frequencies - frequencies[index]) < np.pi * model.misfit_bins).mean(1)
    closeness = near * np.array(model.kinship(fit.residual, fit.sources[index], fit.sources))[:, 2]
    nearest, energies = max(others, key=lambda i: closeness[i]), fit.energies()
    weakest = min(others, key=lambda i: energies[i])
    misfit = levels.misfit_energy(model, model.corridors(fit.residual, fit.sources[index]))
    return [nearest] * bool(closeness[nearest] > 0.01) + [weakest] * (energies[weakest] < 2 * misfit)


def _pair_starts(model: BlockModel, fit: Fit, pair: list[int], find: Find) -> Iterator[Floats]:
    """Refit two sources alone from many starts, and offer those that end better."""
    data, bar = model.restore(fit, pair), fit.cost - model.noise_level(fit)
    energies = fit.energies()
    first, second = fit.sources[sorted(pair, key=lambda i: -energies[i])]
    for start in _splits(model, data, first, second, find):
        trial = model.fit(data, start, COARSE, 25)
        if trial.cost < bar:
            bar, sources = trial.cost - model.noise_level(trial), fit.sources.copy()
            sources[pair] = trial.sources
            yield sources


def _splits(model: BlockModel, data: Floats, first: Floats, second: Floats, find: Find) -> Iterator[Floats]:
    yield from _uncrossed(model, first, second)
    # Two close sources beat, and a single one that follows the beat is bent. The middle of the pair is not.
    across = np.std(model.sensors[1] * np.cos(first[0]) + model.sensors[0] * np.sin(first[0]))
    angle_rad = min(0.4 / (abs(model.carrier + first[1]) * across + 1e-9), 0.2)
    for middle in ((first + second) / 2, first, _middle(model, data, first)):
        for parameter, offset in ((1, 1.5), (2, 3.0), (0, angle_rad), (1, 5.0), (2, 8.0)):
            if parameter <= model.order:
                start = np.array([middle, middle])
                start[:, parameter] += offset, -offset
                start[:, 0] = np.clip(start[:, 0], model.angles_rad[0] + 0.02, model.angles_rad[1] - 0.02)
                yield start


def _middle(model: BlockModel, data: Floats, source: Floats) -> Floats:
    """The source moved to the power-weighted mean frequency about its track, which lies between a beating pair."""
    beam = ((data[0] + 1j * data[1]) * model.response(source).conj()).sum(0)
    edges = np.linspace(0, model.snapshots, 33).astype(int)[:-1]
    runs, times = np.add.reduceat(beam, edges), model.times[edges] + 1 / 32
    turns = runs[1:] * runs[:-1].conj()
    drift = polynomial.polyfit(
        (times[1:] + times[:-1]) / 2, 16 * np.angle(turns), model.order - 1, w=np.abs(turns) + 1e-30
    )
    moved = source.copy()
    moved[1 : model.order + 1] += drift / np.arange(1, model.order + 1)
    return moved


def _uncrossed(model: BlockModel, first: Floats, second: Floats) -> Iterator[Floats]:
    """The two tracks with their tails exchanged where they come closest."""
    times = np.linspace(-1, 1, 65)
    tracks = polynomial.polyval(times, polynomial.polyder(np.array([first, second]).T))
    gap = np.abs(tracks[0] - tracks[1])
    for cut in np.flatnonzero(
        (gap[1:-1] <= gap[:-2]) & (gap[1:-1] < gap[2:]) & (gap[1:-1] < 4 * np.pi * model.misfit_bins)
    ):
        swapped = np.hstack([tracks[:, : cut + 1], tracks[::-1, cut + 1 :]])
        start = np.array([first, second])
        start[:, 1 : model.order + 1] = polynomial.polyfit(times, swapped.T, model.order - 1).T / np.arange(
            1, model.order + 1
        )
        yield start
