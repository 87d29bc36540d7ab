"""A vehicle's heading at any instant, from reports that may be a second apart."""

import math
from collections import deque
from typing import NamedTuple

from chirptrack.maths.earth import wrapped_deg

_REPORTS = 64
# A vehicle's rate of turn changes about this fast, and a receiver's report is about this old when it arrives.
_TURN_DEG_PER_S2, _LAG_S = 8.0, 0.2
# Reports that are closer say nothing of the rate of turn. After a longer gap, the last rate has ceased to hold.
_MIN_INTERVAL_S, _MAX_INTERVAL_S = 0.04, 2.0


class _Reading(NamedTuple):
    time_s: float
    heading_deg: float
    rate_deg_per_s: float
    std_deg: float

    def ahead_deg(self, time_s: float) -> float:
        return self.heading_deg + self.rate_deg_per_s * min(time_s - self.time_s, _MAX_INTERVAL_S)


class HeadingFollower:
    """It carries the last turn on, and eases into each new report, since a jump in every bearing would end the tracks.

    One thread may add reports while another asks.
    """

    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque(maxlen=_REPORTS)

    def add(self, time_s: float, heading_deg: float, std_deg: float = 0.0) -> None:
        rate_deg_per_s = 0.0
        if self._readings:
            last = self._readings[-1]
            if (interval_s := time_s - last.time_s) < _MIN_INTERVAL_S:
                return
            turn_deg = wrapped_deg(heading_deg - last.heading_deg)
            heading_deg = last.heading_deg + turn_deg
            rate_deg_per_s = turn_deg / interval_s if interval_s <= _MAX_INTERVAL_S else 0.0
        self._readings.append(_Reading(time_s, heading_deg, rate_deg_per_s, std_deg))

    def at(self, time_s: float, is_at_rest: bool = False) -> tuple[float, float] | None:
        """The heading, which runs on beyond 360, and its error bar."""
        readings = self._readings.copy()
        while len(readings) > 1 and readings[-1].time_s > time_s:
            readings.pop()
        if not readings:
            return None
        last = readings.pop()
        before = readings.pop() if readings else last
        age_s, interval_s = max(0.0, time_s - last.time_s), min(last.time_s - before.time_s, _MAX_INTERVAL_S)
        surprise_deg = last.heading_deg - before.ahead_deg(last.time_s)
        heading_deg = last.ahead_deg(last.time_s + age_s)
        if age_s < interval_s / 2:
            heading_deg += (before.ahead_deg(time_s) - heading_deg) * (1 - 2 * age_s / interval_s)
        unseen_deg = 0.0 if is_at_rest else _TURN_DEG_PER_S2 * age_s**2 / 2
        return heading_deg, math.hypot(last.std_deg, surprise_deg, unseen_deg, _LAG_S * last.rate_deg_per_s)
