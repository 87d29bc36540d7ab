"""The paper's Algorithm 1, with any search and any count."""

from chirptrack.maths.estimation.counting.count import Count
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.searches.search import Search

# Searches that may end in a ghost before a block is taken as done.
_MAX_GHOSTS = 5


def sequential(fit: Fit, search: Search, count: Count) -> Fit:
    """Add sources to a fit one at a time, fitting them all jointly after each."""
    ghosts = 0
    while not count.is_met(fit) and ghosts < _MAX_GHOSTS and fit.block.budget.allows_more():
        candidate = search.propose(fit)  # the strongest source in the residual: equations 22 to 33
        if candidate is None or (grown := count.admit(fit, candidate, search)) is None:  # the joint fit: 34 and 15
            break
        ghosts += grown.count == fit.count
        fit = grown
    settled = count.settle(fit, search)
    # Misfit that turned out to be a source may have hidden another.
    return sequential(settled, search, count) if _well_fitted(settled) > _well_fitted(fit) else settled


def _well_fitted(fit: Fit) -> int:
    return fit.count - len(fit.misfits)
