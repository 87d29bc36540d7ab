"""A still emitter's place, from the bearings that one moving station takes along its way."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from chirptrack.fusion.evidence import Placement, Ray, TrackKey
from chirptrack.fusion.triangulation import GATE, Meeting, triangulate

_MAX_RAYS, _MIN_RAYS, _MAX_ENDED = 64, 5, 64
_MEMORY_S = 600.0
# A new ray is kept once the station has moved by this much, and by several error bars of its position.
_SPACING_M, _SPACING_DEVIATIONS = 1.0, 3.0
_CORRELATION_S = 5.0  # a track's errors last about this long
_MIN_AGREEING = 0.8  # of the rays; the rest may be reflections
# A track that begins this soon after another ended, and this near to it, carries it on.
_BREAK_S, _BREAK_RAD = 10.0, math.radians(10)
_FAN_RAD = math.radians(45)
# Any two transmissions' bearings cross, so this many more must pass through that place.
_PROOFS = 2


class _Trail:
    def __init__(self, ray: Ray) -> None:
        self.rays, self.latest = [ray], ray
        self.proofs_owed = 0
        self._spacing_m = _SPACING_M

    def add(self, ray: Ray) -> None:
        self.latest, last = ray, self.rays[-1]
        spacing_m = max(self._spacing_m, _SPACING_DEVIATIONS * math.sqrt(ray.origin_variance_m2))
        if ray.heard_s > last.heard_s and abs(ray.origin_m - last.origin_m) >= spacing_m:
            self.rays = [each for each in self.rays if each.heard_s > ray.heard_s - _MEMORY_S] + [ray]
            if len(self.rays) > _MAX_RAYS:
                self.rays = self.rays[::2]
                self._spacing_m = float(np.median(np.abs(np.diff([each.origin_m for each in self.rays]))))
            vars(self).pop("meeting", None)

    @cached_property
    def meeting(self) -> Meeting | None:
        """If its rays agree on a sharp one."""
        rays, shared_rad2 = self.rays, min(ray.heading_variance_rad2 for ray in self.rays)
        meeting = triangulate(rays, shared_rad2) if len(rays) >= _MIN_RAYS else None
        for share in (0.9, _MIN_AGREEING):
            if meeting and not meeting.is_consistent:
                misfits = [ray.misfit(meeting.place_m, np.zeros((2, 2))) for ray in self.rays]
                rays = [self.rays[row] for row in sorted(np.argsort(misfits)[: math.ceil(share * len(misfits))])]
                meeting = triangulate(rays, shared_rad2)
        if not meeting or not meeting.is_consistent:
            return None
        times_s, stds_rad = np.array([(ray.heard_s, math.sqrt(ray.variance_rad2)) for ray in rays]).T
        errors = np.outer(stds_rad, stds_rad) * np.exp(-np.abs(times_s[:, None] - times_s) / _CORRELATION_S)
        covariance = meeting.gain @ (errors + shared_rad2) @ meeting.gain.T + rays[-1].origin_variance_m2 * np.eye(2)
        meeting = meeting._replace(covariance=covariance)
        return meeting if meeting.is_sharp else None

    @property
    def is_contradicted(self) -> bool:
        """Whether its rays have fanned out, and yet meet nowhere."""
        turns_rad = [math.remainder(ray.angle_rad - self.rays[0].angle_rad, math.tau) for ray in self.rays]
        return self.meeting is None and np.ptp(turns_rad) > _FAN_RAD

    def is_pointed_at_by(self, ray: Ray) -> bool:
        return self.meeting is not None and ray.misfit(self.meeting.place_m, self.meeting.covariance) < GATE


class Trails:
    """Of one station's tracks. An emitter that falls silent and comes back carries on its old trail."""

    def __init__(self) -> None:
        self._live: dict[TrackKey, _Trail] = {}
        self._ended: list[_Trail] = []

    def follow(self, rays: Sequence[Ray], time_s: float) -> Iterator[Placement]:
        """Give it all of the station's confirmed rays."""
        for key in sorted(self._live.keys() - {ray.key for ray in rays}):
            self._ended.append(self._live.pop(key))
        self._ended = [each for each in self._ended[-_MAX_ENDED:] if each.latest.heard_s > time_s - _MEMORY_S]
        for ray in rays:
            trail = self._live[ray.key] = self._live.get(ray.key) or self._resume(ray) or _Trail(ray)
            trail.add(ray)
            if trail.meeting and not trail.proofs_owed and trail.is_pointed_at_by(ray):
                yield Placement(*trail.meeting[:2], frozenset([ray.key]), ray.signal, is_checked=False)

    def _resume(self, ray: Ray) -> _Trail | None:
        alike = [each for each in reversed(self._ended) if each.latest.signal.may_be(ray.signal)]
        trail = next((each for each in alike if _carries_on(each.latest, ray)), None)
        if not trail and (trail := next((each for each in alike if each.is_pointed_at_by(ray)), None)):
            trail.proofs_owed = max(0, trail.proofs_owed - 1)
        if not trail and (trail := next((each for each in alike if not (each.meeting or each.is_contradicted)), None)):
            trail.proofs_owed = _PROOFS
        if trail:
            self._ended.remove(trail)
        return trail


def _carries_on(old: Ray, new: Ray) -> bool:
    return (
        new.heard_s - old.heard_s < _BREAK_S
        and abs(math.remainder(new.angle_rad - old.angle_rad, math.tau)) < _BREAK_RAD
    )
