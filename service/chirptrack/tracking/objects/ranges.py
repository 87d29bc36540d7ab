"""Objects before a radar that measures no bearing."""

import math

from chirptrack.config.platform import PlatformSettings
from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.detections import Detections
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.model.dwell import Dwell
from chirptrack.tracking.base import TrackFields
from chirptrack.tracking.objects.tracker import ObjectTracker

_SOURCE_KEYS = "doa_deg", "doa_std_deg", "x_m", "y_m"
_NO_PLACE = dict.fromkeys(
    (*_SOURCE_KEYS, "doa_rate_deg_per_s", "doa_covariance", "vx_m_s", "vy_m_s", "xy_covariance", "width_m")
)


class RangeTracker(ObjectTracker):
    """It tracks them as if all were on one line of sight, and then leaves out whatever says which."""

    def __init__(self, dwell: Dwell, rules: TrackingSettings) -> None:
        super().__init__(dwell, rules, PlatformSettings(), has_elevation=False)

    def _follow(self, info: BlockInfo, detections: Detections) -> None:
        super()._follow(info, detections)
        for key in _SOURCE_KEYS:
            detections.sources[key] = math.nan

    @property
    def _distrust(self) -> float:
        return 1.0

    def _describe(self) -> list[TrackFields]:
        return [track | _NO_PLACE for track in super()._describe()]
