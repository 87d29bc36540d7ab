"""Noticing a lasting poor fit, which is how wrong channel phases show."""

import statistics
from collections import deque

from chirptrack.estimation.result import Estimate

_BLOCKS = 15
# A plane wave explains about half of a signal whose channel phases are random, and over 0.9 with 15 degrees of error.
_POOR, _GOOD = 0.7, 0.8
_LASTING_S = 2.0


class FitWatch:
    """Follows the median fit of the latest blocks that held sources; empty blocks say nothing about the array."""

    def __init__(self) -> None:
        self.complaint: str | None = None
        self._fits: deque[float] = deque(maxlen=_BLOCKS)
        self._poor_since_s: float | None = None

    @property
    def quality(self) -> float:
        return statistics.median(self._fits) if self._fits else 1.0

    def add(self, estimate: Estimate) -> None:
        if estimate.sources:
            self._fits.append(estimate.fit_quality)

    def review(self, now_s: float) -> None:
        """Call this about once a second."""
        if len(self._fits) < _BLOCKS or self.quality >= (_GOOD if self.complaint else _POOR):
            self.complaint = self._poor_since_s = None
        elif self._poor_since_s is None:
            self._poor_since_s = now_s
        elif now_s - self._poor_since_s >= _LASTING_S:
            self.complaint = (
                "the sources keep fitting the signal poorly: check the channel order and [array], then run "
                "`chirptrack calibrate`; strong echoes or a signal that is no chirp do the same"
            )
