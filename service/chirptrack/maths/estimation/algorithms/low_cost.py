"""The paper's Algorithm 2, and the pass of Algorithm 1 that may follow it."""

from chirptrack.maths.estimation import restarts
from chirptrack.maths.estimation.algorithms.sequential import sequential
from chirptrack.maths.estimation.counting.count import Count
from chirptrack.maths.estimation.counting.detector import Verdict
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.searches.search import Search

# Draws that may lead to a leftover of an earlier source before Algorithm 2 stops.
_MAX_DOUBTFUL = 2


def low_cost(fit: Fit, search: Search, count: Count) -> tuple[Fit, bool]:
    """Add sources to a fit from one set of beams, and fit them jointly at the end.

    Also returns whether Algorithm 1 could find more, which it could not in white noise or under a jammer.
    """
    search.listen(fit)  # the beams and their support: equations 16, 17, 22 and 23
    found, doubtful, verdict = fit, 0, Verdict.NOISE
    if fit.count < count.limit and fit.block.budget.allows_more():
        found = search.take_sure(fit, count.limit, count.certainty(fit, search.threshold))  # the same loop, compiled
    while not count.is_met(found) and doubtful <= _MAX_DOUBTFUL and fit.block.budget.allows_more():
        if (candidate := search.strongest(found)) is None:  # 24 to 26, and its angle: 37 to 39
            break
        verdict = count.screen(found, candidate, search.threshold)
        if verdict is Verdict.DIRECTIONAL and search.has_missed_ridge():
            verdict = Verdict.DOUBTFUL  # which must not pass for a jammer
        if verdict is Verdict.SOURCE:
            found = found.followed_by(candidate)
        elif verdict is Verdict.DOUBTFUL:
            doubtful += 1
        else:
            break
        search.cancel(candidate)  # 35 and 36
    if found is not fit:
        fit = count.prune(found.jointly(), search.threshold)  # 34
    elif verdict is Verdict.NOISE and not (doubtful or count.is_met(fit) or fit.block.budget.cut_short):
        search.note_nothing_in(fit)
    hidden = verdict is Verdict.COLOURED or (verdict is Verdict.DIRECTIONAL and not fit.block.noise.is_white)
    return fit, bool(fit.count or doubtful or hidden)


def refined(fit: Fit, quick: Search, thorough: Search, count: Count, always: bool) -> Fit | None:
    """Algorithm 1 from the result of Algorithm 2; None unless always or the residual calls for it."""
    candidate = quick.propose(fit)
    if candidate is not None and candidate.verdict not in (Verdict.SOURCE, Verdict.DOUBTFUL):
        candidate = None
    if not (always or candidate or count.is_unsure(fit, thorough.threshold) or restarts.poorly_fitted(fit)):
        return None
    restarted = fit
    for index in range(fit.count if always else 0):
        restarted = restarts.searched_again(restarted, index, thorough)
    # A source that Algorithm 2 got half right would make a ghost of its own other half.
    restarted = count.prune(restarts.restarted(restarted, thorough), thorough.threshold)
    if candidate and restarted is fit:
        restarted = count.admit(fit, candidate, thorough) or fit
    return sequential(restarted, thorough, count)
