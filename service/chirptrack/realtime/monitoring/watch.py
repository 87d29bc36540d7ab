"""What the blocks show to be wrong, for the service's health and for the warnings of a run in one process."""

from collections import deque

from chirptrack.maths.detections import Detections, DirectSignal
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.base import Mode
from chirptrack.realtime.monitoring.fit import FitWatch
from chirptrack.realtime.monitoring.interference import InterferenceWatch

# In so many blocks, a transmitter's own signal can be told from a target's.
_HEARD_BLOCKS = 2


class Watch:
    """`tuning` is the blocks' (sample rate, carrier), as far as it is known."""

    def __init__(self, mode: Mode, tuning: tuple[float, float] | None = None) -> None:
        self.fit, self.interference = FitWatch(mode), InterferenceWatch(mode.settings.estimator.clutter_hz > 0)
        self.tuning = self._judged = tuning
        self.warnings = self._standing = mode.settings_warnings() + mode.array_warnings(tuning)
        self._heard: deque[DirectSignal | None] = deque(maxlen=_HEARD_BLOCKS)
        self._info: BlockInfo | None = None
        self.refined_blocks = self.cut_short_blocks = self.detections = 0
        self._mode = mode

    def add(self, info: BlockInfo, detections: Detections) -> None:
        self.tuning = info.sample_rate_hz, info.carrier_hz
        self.refined_blocks += detections.refined
        self.cut_short_blocks += detections.cut_short
        self.detections += len(detections.sources)
        self._info = info
        self._heard.append(detections.direct_signal)
        self.fit.add(info, detections)
        self.interference.add(detections)

    def review(self, time_s: float, has_data: bool = True) -> None:
        """Call this about once a second."""
        self.fit.review(time_s)
        self.interference.review(has_data)
        if self.tuning != self._judged:
            self._judged = self.tuning
            self._standing = self._mode.settings_warnings() + self._mode.array_warnings(self.tuning)
        self.warnings = self._standing
        if has_data and self._info and len(self._heard) == _HEARD_BLOCKS:
            doubt = self._mode.framing.direct_signal_warning(self._heard, self._info)
            self.warnings = [*self._standing, doubt] if doubt else self._standing
