"""From the stations' messages, in order of time, to the fixes message."""

import cmath
import math
import uuid
from collections.abc import Sequence
from typing import Any

from chirptrack.fusion.crossings import cross
from chirptrack.fusion.evidence import Placement, Ray
from chirptrack.fusion.feed import Feed, State
from chirptrack.fusion.fixes import FixBook, KnownFix, merged
from chirptrack.fusion.trails import Trails
from chirptrack.fusion.triangulation import MAX_RANGE_M
from chirptrack.maths.earth import Chart
from chirptrack.outputs.place import ground
from chirptrack_clients import messages

INTERVAL_S = 0.25


class Fuser:
    """It has no socket and no clock. `labels` name the inputs, and times are on one clock that they share."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.feeds = [Feed(*each) for each in enumerate(labels)]
        self.book = FixBook()
        self.sequence = 0
        self.crowded = 0
        """Tracks that the latest message left out, because too many share their frequency."""
        self._run_id = uuid.uuid4().hex
        self._chart: Chart | None = None
        self._trails = [Trails() for _ in labels]
        self._first_s: float | None = None

    def fuse(self, time_s: float, time_ns: int | None) -> dict[str, Any]:
        """The fields of the next message."""
        self._first_s = time_s if self._first_s is None else self._first_s
        self._centre_chart()
        states = [feed.state(time_s, self._chart) for feed in self.feeds]
        fixes, names = self.book.update(self._placements(states, time_s), time_s), self._names()
        owners = {key: fix.id for fix in fixes for key in fix.placement.keys}
        stations = [
            {
                "name": name,
                "state": state,
                "latitude_deg": feed.platform.latitude_deg,
                "longitude_deg": feed.platform.longitude_deg,
                "bearings": [
                    bearing | {"fix": owners.get(key)}
                    for key, bearing in (feed.bearings() if state == "ok" else {}).items()
                ],
            }
            for feed, name, state in zip(self.feeds, names, states, strict=True)
        ]
        self.sequence += 1
        return {
            "type": "fixes",
            "version": messages.VERSION,
            "run_id": self._run_id,
            "sequence": self.sequence - 1,
            "time_ns": time_ns,
            "time_s": time_s - self._first_s,
            "fixes": [self._describe(fix, names) for fix in fixes],
            "stations": stations,
        }

    def _placements(self, states: list[State], time_s: float) -> list[Placement]:
        rays: list[Ray] = []
        objects: list[Placement] = []
        alone: list[Placement] = []
        for feed, trails, state in zip(self.feeds, self._trails, states, strict=True):
            own_rays, own_objects = feed.evidence(time_s, self._chart) if self._chart and state == "ok" else ([], [])
            rays, objects = rays + own_rays, objects + own_objects
            alone += trails.follow([ray for ray in own_rays if ray.is_confirmed], time_s)
        crossings, self.crowded = cross(rays, self.book.memory)
        # A trail assumes that its emitter keeps still, and a crossing need not.
        crossed = {key for each in crossings for key in each.keys}
        return merged([*crossings, *(each for each in alone if crossed.isdisjoint(each.keys))]) + merged(objects)

    def _centre_chart(self) -> None:
        """It moves to a station that has more others within reach, so that one wrong position spoils nothing else."""
        placed = [feed for feed in self.feeds if ground.is_placed(feed.platform)]

        def reach(chart: Chart | None) -> int:
            return sum(abs(feed.place_on(chart)[0]) < MAX_RANGE_M for feed in placed) if chart else 0

        if (reached := reach(self._chart)) < len(placed):
            charts = (Chart(feed.platform.latitude_deg or 0.0, feed.platform.longitude_deg or 0.0) for feed in placed)
            if reach(best := max(charts, key=reach)) > reached:
                self._chart, self._trails = best, [Trails() for _ in self.feeds]
                self.book.forget()

    def _names(self) -> list[str]:
        names = [feed.name for feed in self.feeds]
        return [name if names.count(name) == 1 else f"{name} ({row + 1})" for row, name in enumerate(names)]

    def _describe(self, fix: KnownFix, names: list[str]) -> dict[str, Any]:
        assert self._chart
        placement = fix.placement
        latitude_deg, longitude_deg, twist_deg = self._chart.coordinates(placement.place_m)
        covariance = ground.turned(placement.covariance, cmath.rect(1, math.radians(twist_deg)))
        return {
            "id": fix.id,
            "latitude_deg": latitude_deg,
            "longitude_deg": longitude_deg,
            "covariance_m2": ((covariance + covariance.T) / 2).tolist(),
            "frequency_hz": placement.signal and placement.signal.frequency_hz,
            "stations": [names[number] for number in sorted(placement.stations)],
        }
