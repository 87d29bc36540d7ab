"""What the algorithms ask of a policy for the number of sources."""

from abc import ABC, abstractmethod

from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.counting.detector import Candidate, Verdict
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.options import MAX_SOURCES
from chirptrack.maths.estimation.searches.search import Certainty, Search

# A source this near the edge of the field of view may yet be fitted into it.
_EDGE_DEG = 1.0
# Of two sources with a squared correlation above this, the stronger may be able to do the work of both.
CORRELATED = 0.3


class Count(ABC):
    def __init__(self, model: BlockModel, limit: int) -> None:
        self.model, self.limit = model, limit

    def is_met(self, fit: Fit) -> bool:
        """Sources outside the field of view are fitted, so that they disturb nothing, but do not count."""
        if fit.count < self.limit:
            return False
        inside = sum(self.model.are_in_view(fit.parameters, _EDGE_DEG))
        return inside >= self.limit or fit.count - inside >= MAX_SOURCES

    @abstractmethod
    def screen(self, known: Fit, found: Fit, threshold: float) -> Verdict:
        """Judge a source that was found alone, without a joint fit."""

    def certainty(self, known: Fit, threshold: float) -> Certainty:
        """With which `screen` is sure to pass a source."""
        return Certainty()

    @abstractmethod
    def admit(self, fit: Fit, candidate: Candidate, search: Search) -> Fit | None:
        """The fit with the candidate accounted for, or None if the search should stop."""

    @abstractmethod
    def settle(self, fit: Fit, search: Search) -> Fit:
        """The final fit, once no more sources are added."""

    def prune(self, fit: Fit, threshold: float) -> Fit:
        """The fit without the sources that later ones made needless."""
        return fit

    def noise_fits(self, fit: Fit, threshold: float) -> list[int] | None:
        """Which sources of the final fit only make up the count; None if there is no count to make up."""
        return None

    def is_unsure(self, fit: Fit, threshold: float) -> bool:
        """Whether the count gives reason for a more thorough search."""
        return False
