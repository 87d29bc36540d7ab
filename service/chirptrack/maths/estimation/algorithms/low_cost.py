"""The paper's Algorithm 2, and the pass of Algorithm 1 that may follow it."""

from chirptrack.maths.estimation import restarts
from chirptrack.maths.estimation.algorithms.sequential import sequential
from chirptrack.maths.estimation.counting.count import Count
from chirptrack.maths.estimation.counting.detector import Verdict
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.searches.ransac import RansacSearch
from chirptrack.maths.estimation.searches.search import Search

# Draws that may lead to a leftover of an earlier source before Algorithm 2 stops.
_MAX_DOUBTFUL = 2


def low_cost(fit: Fit, search: RansacSearch, count: Count) -> tuple[Fit, bool]:
    """Add sources to a fit from one support, and fit them jointly at the end.

    Also returns whether Algorithm 1 could find more, which it could not in white noise or under a jammer.
    """
    support = search.support(fit)  # equations 16, 17, 22 and 23
    found, doubtful, verdict = fit, 0, Verdict.NOISE
    while not count.is_met(found) and doubtful <= _MAX_DOUBTFUL and fit.block.budget.allows_more():
        known, room, bounds = found.count, max(count.limit - found.count, 1), count.sure_bounds(found, search.threshold)
        found, candidate = search.cancel(support, found, room, bounds)  # 24 to 26 and 35 to 39
        if found.count == known + room:
            continue
        if candidate is None:
            break
        verdict = count.screen(found, candidate, search.threshold)
        if verdict is Verdict.DIRECTIONAL and search.spectrograms.holds_ridge(search.beamformer.amplitudes.argmax()):
            verdict = Verdict.DOUBTFUL  # the draw missed a source, which must not pass for a jammer
        if verdict not in (Verdict.SOURCE, Verdict.DOUBTFUL):
            break
        search.clear(support)  # 35 and 36
        if verdict is Verdict.SOURCE:
            found = found.followed_by(candidate)
        else:
            doubtful += 1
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
    mended = fit
    for index in range(fit.count if always else 0):
        mended = restarts.searched_again(mended, index, thorough)
    # A source that Algorithm 2 got half right would make a ghost of its own other half.
    mended = count.prune(restarts.restarted(mended, thorough), thorough.threshold)
    if candidate and mended is fit:
        mended = count.admit(fit, candidate, thorough) or fit
    return sequential(mended, thorough, count)
