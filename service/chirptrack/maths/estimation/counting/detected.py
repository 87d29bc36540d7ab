"""An unknown number of sources: each must pass the detector, and be no ghost of another."""

import numpy as np

from chirptrack.maths.estimation import envelope, restarts
from chirptrack.maths.estimation.components import without
from chirptrack.maths.estimation.counting import ghosts, misfit
from chirptrack.maths.estimation.counting.count import Count
from chirptrack.maths.estimation.counting.detector import FEW, Candidate, Verdict
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels import fitting
from chirptrack.maths.estimation.searches.search import NEVER_SURE, Search

# Of two sources with a squared correlation above this, the stronger may be able to do the work of both.
_CORRELATED = 0.3
# Whitening leaves less than this share of a source in a null. A leak has up to this many times the threshold.
_NULLED, _LEAK_THRESHOLDS = 0.1, 5.0
# The detector raises a level for what the fit took out of it, but never by this much.
_SURE = 1.5


class DetectedCount(Count):
    def screen(self, known: Fit, found: Fit, threshold: float) -> Verdict:
        verdict = Candidate(found, threshold).verdict
        is_suspect = verdict is not Verdict.NOISE and ghosts.suspected_parent(known.components, found) is not None
        return Verdict.DOUBTFUL if is_suspect else verdict

    def sure_bounds(self, known: Fit, threshold: float) -> tuple[float, float]:
        return NEVER_SURE if known.misfits else (_SURE * threshold, ghosts.ALIKE)

    def admit(self, fit: Fit, candidate: Candidate, search: Search) -> Fit | None:
        if not candidate.is_loud or self.is_met(fit):
            return None
        parent = ghosts.suspected_parent(fit.components, candidate.fit)
        if (shaped := misfit.as_envelope(fit, candidate.component, parent)) is not None:
            return shaped
        if parent is not None:
            mended = restarts.unwound(fit)
            return misfit.as_neighbour_or_drift(fit, candidate.fit, parent) if mended is fit else mended
        if candidate.verdict is Verdict.DOUBTFUL:
            return self._with_cluster(fit, candidate, search)
        return fit.followed_by(candidate.fit).jointly() if candidate.verdict is Verdict.SOURCE else None

    def _with_cluster(self, fit: Fit, candidate: Candidate | None, search: Search) -> Fit | None:
        """A few sources in one beam hide each other. They stand if, all fitted, they leave that beam quiet."""
        first = fit.count
        while candidate and candidate.verdict in (Verdict.SOURCE, Verdict.DOUBTFUL):
            fit = restarts.unwound(fit.refit((*fit.components, candidate.component)))
            if all(Candidate(fit, search.threshold, index).is_clear for index in range(first, fit.count)):
                return fit.jointly()
            if fit.count == first + FEW or self.is_met(fit) or not fit.block.budget.allows_more():
                break
            candidate = search.propose(fit)
        return None

    def settle(self, fit: Fit, search: Search) -> Fit:
        for index in range(fit.count):
            if index < fit.count and not self.is_met(fit):
                fit = misfit.untangled(fit, index, search, self.limit - fit.count)
        # An early envelope may hold part of a source that was found later, so all are shaped afresh.
        fresh = fit
        if fit.count > 1 and not fit.misfits:
            if fit.impaired:
                fresh = fit.refit(tuple(each.steady() for each in fit.components))
            fresh = restarts.restarted(fresh, search)
        fresh = envelope.shaped(fresh, range(fit.count))
        no_worse = fresh.cost < fit.cost + self.model.snapshots * fit.level
        return self.prune(misfit.merged(fresh if no_worse else fit), search.threshold)

    def prune(self, fit: Fit, threshold: float) -> Fit:
        if not fit.block.noise.is_white and (leaks := [i for i in range(fit.count) if _is_leak(fit, i, threshold)]):
            fit = fit.refit(without(fit.components, *leaks)).jointly()
        while fit.count > 1:
            if (copy := ghosts.unproven_copy(fit)) is not None:
                fit = fit.refit(without(fit.components, copy, *ghosts.found_after(fit, copy)))
                continue
            for index in _suspects(fit, threshold):
                fewer = fit.refit(without(fit.components, index))
                if fewer.cost - fit.cost < threshold * min(fit.level, fit.levels[index].ridge):
                    fit = fewer
                    break
            else:
                break
        return fit


def _is_leak(fit: Fit, index: int, threshold: float) -> bool:
    """Whether a weak source is what whitening left of the interference: it sits in a null, or in more of the same."""
    component = fit.components[index]
    if component.energy > _LEAK_THRESHOLDS * threshold * fit.level:
        return False
    is_nulled = component.energy < _NULLED * abs(component.amplitude) ** 2 * fit.model.samples
    return is_nulled or (bool(fit.block.noise.terms) and fit.levels[index].misfit_energy > component.energy)


def _suspects(fit: Fit, threshold: float) -> list[int]:
    """The sources that are weak or much like a stronger one, weakest first."""
    energies, least, alike = fit.energies, threshold * fit.level, np.empty(fit.count)
    highest = fitting.correlations_with_stronger(fit.normal, fit.model.unknowns, alike)
    if highest <= _CORRELATED and min(energies) >= least:
        return []
    suspects = [index for index, energy in enumerate(energies) if energy < least or alike[index] > _CORRELATED]
    return sorted(suspects, key=energies.__getitem__)
