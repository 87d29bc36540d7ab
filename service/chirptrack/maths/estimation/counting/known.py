"""The paper's case: the number of sources is given."""

import numpy as np

from chirptrack.maths.estimation import envelope, restarts
from chirptrack.maths.estimation.components import without
from chirptrack.maths.estimation.counting.count import CORRELATED, Count
from chirptrack.maths.estimation.counting.detector import Candidate, Verdict, is_remnant
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels import fitting
from chirptrack.maths.estimation.searches.search import Search

# A source under this many times the detection threshold may be noise, or only partly right.
_WEAK = 2.0


class KnownCount(Count):
    def screen(self, known: Fit, found: Fit, threshold: float) -> Verdict:
        return Verdict.SOURCE

    def admit(self, fit: Fit, candidate: Candidate, search: Search) -> Fit:
        if self.is_met(fit):  # a source that was missed can only take another's place
            return restarts.exchanged(fit, candidate.component)
        return fit.followed_by(candidate.fit).jointly()

    def settle(self, fit: Fit, search: Search) -> Fit:
        for attempt in range(self.limit):
            worthwhile = fit.cost - restarts.NEW_MINIMUM * fit.level
            if (attempt or restarts.poorly_fitted(fit)) and fit.block.budget.allows_more():
                missed = search.propose(fit)
                if missed and missed.verdict is not Verdict.NOISE:
                    fit = self.admit(fit, missed, search)
            fit = restarts.restarted(fit, search)
            for index in _weak(fit, search.threshold):
                fit = restarts.searched_again(fit, index, search)
            if fit.cost > worthwhile:
                break
        return envelope.shaped(fit, restarts.poorly_fitted(fit))  # last, since a close pair beats as if it faded

    def noise_fits(self, fit: Fit, threshold: float) -> list[int]:
        cancelling = _cancelling(fit, threshold)
        return [index for index in range(fit.count) if index in cancelling or _is_noise(fit, index, threshold)]

    def is_unsure(self, fit: Fit, threshold: float) -> bool:
        return not self.is_met(fit) or bool(_weak(fit, threshold))


def _is_noise(fit: Fit, index: int, threshold: float) -> bool:
    """A doubtful source is one of more than were counted, unless it may be what whitening left of an interferer."""
    verdict = Candidate(fit, threshold, index).verdict
    if fit.block.noise.terms:
        return verdict is not Verdict.SOURCE or is_remnant(fit, index, threshold)
    return verdict not in (Verdict.SOURCE, Verdict.DOUBTFUL)


def _cancelling(fit: Fit, threshold: float) -> set[int]:
    """Sources that are alike can cancel each other at any energy, so they are judged by what they explain together."""
    alike, cancelling = np.empty(fit.count), set[int]()
    if fit.count > 1 and fitting.correlations_with_stronger(fit.normal, fit.model.unknowns, alike) > CORRELATED:
        for index in np.flatnonzero(alike > CORRELATED):
            likenesses = fit.model.likenesses(fit.components[index], fit.components)
            group = [i for i, (_, waveform, wavefront) in enumerate(likenesses) if waveform * wavefront > CORRELATED]
            if fit.refit(without(fit.components, *group), steps=0).cost - fit.cost < len(group) * threshold * fit.level:
                cancelling.update(group)
    return cancelling


def _weak(fit: Fit, threshold: float) -> list[int]:
    return [index for index, energy in enumerate(fit.energies) if energy < _WEAK * threshold * fit.level]
