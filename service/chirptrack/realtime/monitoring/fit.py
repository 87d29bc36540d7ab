"""Noticing a lasting poor fit, which is how wrong channel phases show."""

import statistics
from collections import deque

import numpy as np

from chirptrack.maths.detections import Detections
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.base import Mode

_BLOCKS = 15
_LASTING_S = 2.0
_SURVEY_ADVICE = (
    "most of what is heard is no tone or chirp, so it has no frequency and no track: to follow such emitters, add an "
    "empty [survey] section"
)


class FitWatch:
    """Follows the median fit of the latest blocks that held sources; empty blocks say nothing about the array."""

    def __init__(self, mode: Mode) -> None:
        self.quality = 1.0
        self.complaint: str | None = None
        self.advice: list[str] = []
        self._mode = mode
        self._mostly_interferers: deque[bool] = deque(maxlen=_BLOCKS)
        self._latest: deque[tuple[BlockInfo, Detections]] = deque(maxlen=_BLOCKS)
        self._poor_since_s: float | None = None

    def add(self, info: BlockInfo, detections: Detections) -> None:
        """Where interferers are most of what is heard, a poor fit is theirs, and says nothing of the array."""
        power = sum(10 ** (each.snr_db / 10) for each in detections.interferers)
        are_most = power > 0 and not self._mode.is_radar and power > np.sum(10 ** (detections.sources["snr_db"] / 10))
        if are_most or len(detections.sources):
            self._mostly_interferers.append(bool(are_most))
        if len(detections.sources) and not are_most:
            self._latest.append((info, detections))

    def review(self, now_s: float) -> None:
        """Call this about once a second."""
        self.quality = statistics.median([self._mode.plane_wave_fit(*block) for block in self._latest] or [1.0])
        self.advice = [_SURVEY_ADVICE] * (2 * sum(self._mostly_interferers) > _BLOCKS)
        poor, good = self._mode.poor_fit
        if self.advice or len(self._latest) < _BLOCKS or self.quality >= (good if self.complaint else poor):
            self.complaint = self._poor_since_s = None
        elif self._poor_since_s is None:
            self._poor_since_s = now_s
        elif now_s - self._poor_since_s >= _LASTING_S:
            self.complaint = (
                "the signal keeps fitting poorly: check the channel order and [array], then run `chirptrack calibrate` "
                "(strong multipath looks the same, and so does a signal that is no chirp, outside a [survey])"
            )
