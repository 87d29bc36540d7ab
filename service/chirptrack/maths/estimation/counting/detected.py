"""An unknown number of sources: each must pass the detector, and be no ghost of another."""

import math

import numpy as np

from chirptrack.maths.estimation import envelope, restarts
from chirptrack.maths.estimation.components import without
from chirptrack.maths.estimation.counting import ghosts, misfit
from chirptrack.maths.estimation.counting.count import CORRELATED, Count
from chirptrack.maths.estimation.counting.detector import FEW, SURE, Candidate, Verdict, is_remnant
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels import fitting
from chirptrack.maths.estimation.searches.search import Certainty, Search


class DetectedCount(Count):
    def screen(self, known: Fit, found: Fit, threshold: float) -> Verdict:
        verdict = Candidate(found, threshold).verdict
        is_suspect = verdict is not Verdict.NOISE and ghosts.suspected_parent(known.components, found) is not None
        return Verdict.DOUBTFUL if is_suspect else verdict

    def certainty(self, known: Fit, threshold: float) -> Certainty:
        return Certainty(math.inf if known.misfits else SURE * threshold, ghosts.ALIKE)

    def admit(self, fit: Fit, candidate: Candidate, search: Search) -> Fit | None:
        if not candidate.is_loud or self.is_met(fit):
            return None
        parent = ghosts.suspected_parent(fit.components, candidate.fit)
        if (shaped := misfit.as_envelope(fit, candidate.component, parent)) is not None:
            return shaped
        if parent is not None:
            unwound = restarts.unwound(fit)
            return misfit.as_neighbour_or_drift(fit, candidate.fit, parent) if unwound is fit else unwound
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
        if not fit.block.noise.is_white and (
            remnants := [i for i in range(fit.count) if is_remnant(fit, i, threshold)]
        ):
            fit = fit.refit(without(fit.components, *remnants)).jointly()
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


def _suspects(fit: Fit, threshold: float) -> list[int]:
    """The sources that are weak or much like a stronger one, weakest first."""
    energies, least, alike = fit.energies, threshold * fit.level, np.empty(fit.count)
    highest = fitting.correlations_with_stronger(fit.normal, fit.model.unknowns, alike)
    if highest <= CORRELATED and min(energies) >= least:
        return []
    suspects = [index for index, energy in enumerate(energies) if energy < least or alike[index] > CORRELATED]
    return sorted(suspects, key=energies.__getitem__)
