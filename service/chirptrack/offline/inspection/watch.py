"""For a run through a recording, the warnings that the service would give for the same samples."""

import math
import re

from chirptrack.config import Settings
from chirptrack.realtime.conditioning import BlockInfo, Chain
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.runtime.fit import FitWatch
from chirptrack.realtime.runtime.health import array_warnings
from chirptrack.realtime.runtime.interference import InterferenceWatch

# The service looks once a second. A recording has no such clock, and the fit's watch remembers about this many blocks.
_REVIEW_BLOCKS = 16
_MAX_TUNINGS = 16


class Watch:
    def __init__(self, settings: Settings, chain: Chain) -> None:
        self._settings, self._chain, self._fit = settings, chain, FitWatch()
        self._tunings: set[tuple[float, float]] = set()
        self._interference = InterferenceWatch(expects_clutter=settings.estimator.clutter_hz > 0)
        self._first_wording: dict[str, str] = {}
        self._blocks = 0

    def add(self, info: BlockInfo, digest: Digest) -> list[str]:
        """The warnings that stand after this block, if it is time to look."""
        warnings = []
        tuning = info.sample_rate_hz, info.carrier_hz
        if tuning not in self._tunings and len(self._tunings) < _MAX_TUNINGS:
            self._tunings.add(tuning)
            warnings += array_warnings(self._settings, tuning)
        self._fit.add(digest, info.snapshots / info.sample_rate_hz)
        self._interference.add(digest)
        self._blocks += 1
        return warnings + self._review(info.time_s) if self._blocks % _REVIEW_BLOCKS == 1 else warnings

    def finish(self) -> list[str]:
        """A fit that is poor at the end counts as lasting, since the recording may be too short to show it."""
        self._fit.review(0)
        return self._review(math.inf)

    def _review(self, time_s: float) -> list[str]:
        self._fit.review(time_s)
        self._interference.review()
        complaints = filter(None, [self._fit.complaint, self._interference.figures.complaint])
        # The same trouble with new numbers in it is no news.
        return [
            self._first_wording.setdefault(re.sub(r"-?\d+", "", warning), warning)
            for warning in (*self._chain.warnings, *self._chain.calibration_suspect.values(), *complaints)
        ]
