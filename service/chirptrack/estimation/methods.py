"""The three methods, as sequences of the steps in pursuit.py."""

import numpy as np

from chirptrack.estimation import escape, ghosts
from chirptrack.estimation.block_model import NO_SOURCES, Fit
from chirptrack.estimation.detector import Evidence, Verdict
from chirptrack.estimation.pursuit import Pursuit, Stage
from chirptrack.estimation.ransac_search import RansacSearch

# Draws that may lead to a leftover of an earlier source before Algorithm 2 stops.
_MAX_MISSES = 2


def low_cost(pursuit: Pursuit, search: RansacSearch, threshold: float) -> bool:
    """The paper's Algorithm 2: one support for all the sources, and one joint fit at the end.

    Returns whether the block held anything but white noise.
    """
    model, former, residual = pursuit.model, search.beamformer, pursuit.fit.residual
    former.form(residual, model.power(residual))
    points = search.support()
    energies: list[float] = []
    sources, misses, eventful = NO_SOURCES, 0, False
    while not pursuit.is_full(sources) and misses <= _MAX_MISSES:
        if (waveform := search.best_waveform(points)) is None:
            break
        amplitudes = former.scan(waveform, remove=True)
        candidate = former.aim(residual, waveform, amplitudes, search.steps)
        if pursuit.counting:
            evidence = Evidence(model, candidate)
            verdict = evidence.verdict(threshold)
            eventful = eventful or verdict is not Verdict.NOISE or evidence.is_coloured
            if verdict is Verdict.NOISE:
                break
        if pursuit.is_spike(residual, candidate):
            return low_cost(pursuit, search, threshold)
        search.clear(points, waveform, amplitudes)
        if pursuit.counting and (
            verdict is Verdict.DOUBTFUL
            or (energies and ghosts.suspected_parent(model, residual, sources, energies, candidate) is not None)
        ):
            misses += 1  # only Algorithm 1 can settle these
            continue
        sources, residual = np.concatenate([sources, candidate.sources]), candidate.residual
        energies += candidate.energies()
    if len(sources):
        pursuit.refit(sources)
        pursuit.prune(threshold)
    return eventful or not pursuit.counting


def refine(pursuit: Pursuit, quick: Stage, thorough: Stage, always: bool) -> bool:
    """Algorithm 1 from the result of Algorithm 2, if always or the residual calls for it. Returns whether it ran."""
    model = pursuit.model
    looked = pursuit.look(quick)
    if looked is not None and looked[1].verdict(quick.threshold) is Verdict.NOISE:
        looked = None
    missing = not pursuit.counting and not pursuit.is_full(pursuit.fit.sources)
    if not (always or looked or missing or _weak(pursuit, thorough.threshold) or escape.misfits(model, pursuit.fit)):
        return False
    if always:
        pursuit.reseed(thorough, list(range(len(pursuit.fit.sources))))
    if pursuit.counting:
        # A source that Algorithm 2 got half right would make a ghost of its own other half.
        cost = pursuit.fit.cost
        pursuit.mend(thorough)
        pursuit.prune(thorough.threshold)
        looked = looked if pursuit.fit.cost == cost else None
    sequential(pursuit, thorough, looked)
    return True


def sequential(pursuit: Pursuit, stage: Stage, first: tuple[Fit, Evidence] | None = None) -> None:
    """The paper's Algorithm 1, followed by a search for a better minimum wherever the fit is poor."""
    model = pursuit.model
    full = pursuit.is_full(pursuit.fit.sources)
    pursuit.extend(stage, first)
    if pursuit.counting:
        for _ in range(2):
            if not pursuit.appeal(stage):
                break
            pursuit.extend(stage)
        pursuit.reshape(stage)
        pursuit.prune(stage.threshold)
        return
    # With the count fixed, a source that was missed can only take another's place.
    for _ in range(pursuit.wanted):
        cost, poor = pursuit.fit.cost, escape.misfits(model, pursuit.fit)
        if full or poor:
            looked, first = (first if full else None) or pursuit.look(stage), None
            if looked and looked[1].verdict(stage.threshold) is not Verdict.NOISE:
                pursuit.fit = escape.exchanged(model, pursuit.data, pursuit.fit, looked[0].sources)
        pursuit.mend(stage, poor if pursuit.fit.cost == cost else None)
        pursuit.reseed(stage, _weak(pursuit, stage.threshold))
        if pursuit.fit.cost > cost - escape.NEW_MINIMUM * model.noise_level(pursuit.fit):
            break
    pursuit.shape(poor)  # last, since a close pair beats as if it were one modulated source


def _weak(pursuit: Pursuit, threshold: float) -> list[int]:
    """With a fixed count, the sources that may be noise or only partly right."""
    if pursuit.counting:
        return []
    bar = 2 * threshold * pursuit.model.noise_level(pursuit.fit)
    return [index for index, energy in enumerate(pursuit.fit.energies()) if energy < bar]
