"""The paper's case: the number of sources is given."""

from chirptrack.maths.estimation import envelope, restarts
from chirptrack.maths.estimation.counting.count import Count
from chirptrack.maths.estimation.counting.detector import Candidate, Verdict
from chirptrack.maths.estimation.fit import Fit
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

    def is_unsure(self, fit: Fit, threshold: float) -> bool:
        return not self.is_met(fit) or bool(_weak(fit, threshold))


def _weak(fit: Fit, threshold: float) -> list[int]:
    return [index for index, energy in enumerate(fit.energies) if energy < _WEAK * threshold * fit.level]
