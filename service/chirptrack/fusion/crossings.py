"""Which rays of different stations belong to one emitter.

Every set of rays that could meet is a candidate, scored by its log likelihood ratio. The best choice of candidates that
uses no ray twice explains the scene. A candidate in it counts only if every explanation without it is clearly worse.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import expit

from chirptrack.fusion.evidence import Placement, Ray, TrackKey, mean_signal, squared_deviations
from chirptrack.fusion.triangulation import GATE, Meeting, east_north, triangulate

MAX_PAIRS = 300
"""Of rays that may be one emitter's, among those that compete. Ten emitters at three stations make this many."""
_MARGIN = 3.0  # odds of 20 to 1
# Stations mostly hear the same emitters, and an emitter seldom gives way to another in the same directions.
_SAME_EMITTER, _TRUSTED, _TENTATIVE = 4.0, 4.0, -0.25
# Stations surround the ground that they watch, so each one's bearings crowd into a sector and often meet by chance.
_SECTOR_RAD = math.pi / 2

Keys = frozenset[TrackKey]


class Memory(NamedTuple):
    """The tracks of each confirmed fix, and of those among them that have been checked or have lasted."""

    confirmed: Sequence[Keys]
    trusted: Sequence[Keys]


class _Candidate(NamedTuple):
    rays: tuple[Ray, ...]
    keys: Keys
    meeting: Meeting | None
    """None for two rays along one line, whose emitter could be anywhere on it."""
    evidence: float
    """The log likelihood ratio of these rays alone."""
    score: float
    """That, and more if they made a trusted fix before."""

    def agrees_with(self, other: "_Candidate") -> bool:
        if self.keys <= other.keys or other.keys <= self.keys:
            return True
        if not (self.meeting and other.meeting and self.keys & other.keys):
            return False
        return squared_deviations(other.meeting.place_m - self.meeting.place_m, self.meeting.covariance) < GATE


def cross(rays: Sequence[Ray], memory: Memory) -> tuple[list[Placement], int]:
    """The sure crossings, and how many rays were left out because too many share their frequency."""
    placements, crowded = [], 0
    for pairs in _contests([pair for pair in combinations(rays, 2) if _may_be_one(*pair, memory)]):
        if len(pairs) > MAX_PAIRS:
            crowded += len({ray.key for pair in pairs for ray in pair})
            continue
        for chosen in _sure(list(_candidates(pairs, memory)), memory):
            meeting, spare = chosen.meeting, len(chosen.rays) - 2
            if meeting and meeting.is_sharp and sum(ray.is_confirmed for ray in chosen.rays) >= 2:
                # Rays that miss each other show that the stations' errors are larger than they say.
                covariance = meeting.covariance * max(1.0, meeting.misfit / max(1, spare))
                signal = mean_signal([ray.signal for ray in chosen.rays])
                placements.append(Placement(meeting.place_m, covariance, chosen.keys, signal, is_checked=spare > 0))
    return placements, crowded


def _may_be_one(one: Ray, other: Ray, memory: Memory) -> bool:
    if one.station == other.station or not one.signal.may_be(other.signal):
        return False
    are_together = abs(one.heard_s - other.heard_s) <= max(one.pause_s, other.pause_s)
    return are_together or _is_among(frozenset((one.key, other.key)), memory.confirmed)


def _is_among(keys: Keys, fixes: Sequence[Keys]) -> bool:
    return any(len(keys & each) >= 2 for each in fixes)


def _contests(pairs: list[tuple[Ray, Ray]]) -> Iterator[list[tuple[Ray, Ray]]]:
    """The pairs, in groups that have no ray in common."""
    groups: dict[TrackKey, set[TrackKey]] = {}
    for one, other in pairs:
        if other.key not in (group := groups.setdefault(one.key, {one.key})):
            group |= groups.get(other.key, {other.key})
            groups |= dict.fromkeys(group, group)
    for group in {id(each): each for each in groups.values()}.values():
        yield [pair for pair in pairs if pair[0].key in group]


def _candidates(pairs: list[tuple[Ray, Ray]], memory: Memory) -> Iterator[_Candidate]:
    """Each pair; it with the nearest ray of each other station; and that without any one, which another may need."""
    rays = {ray.key: ray for pair in pairs for ray in pair}
    links = {frozenset((one.key, other.key)) for one, other in pairs}
    larger: set[Keys] = set()
    for pair in pairs:
        if meeting := triangulate(pair):
            keys = {ray.key for ray in pair}
            misfits = ((ray.misfit(meeting.place_m, meeting.covariance), key) for key, ray in rays.items())
            for _, key in sorted(each for each in misfits if each[0] < GATE):
                if all({key, other} in links for other in keys):
                    keys.add(key)
            larger |= {frozenset(keys), *(frozenset(keys - {key}) for key in keys)}
        if meeting or _are_in_line(*pair):
            yield _scored(pair, meeting, memory)
    for group in sorted(sorted(keys) for keys in larger if len(keys) > 2):
        members = tuple(rays[key] for key in group)
        if (meeting := triangulate(members)) and meeting.is_consistent:
            yield _scored(members, meeting, memory)


def _are_in_line(one: Ray, other: Ray) -> bool:
    """Parallel, or each pointing at the other's station."""
    between = cmath.rect(1, one.angle_rad - other.angle_rad)
    are_parallel = cmath.phase(between) ** 2 < GATE * (one.variance_rad2 + other.variance_rad2)
    exact = np.zeros((2, 2))
    return are_parallel or max(one.misfit(other.origin_m, exact), other.misfit(one.origin_m, exact)) < GATE


def _scored(rays: tuple[Ray, ...], meeting: Meeting | None, memory: Memory) -> _Candidate:
    """Any two rays cross. Each further one gains by how unlikely it was to pass so near by chance."""
    keys = frozenset(ray.key for ray in rays)
    evidence = _SAME_EMITTER * (len(rays) - 1) + _TENTATIVE * sum(not ray.is_confirmed for ray in rays)
    if meeting and len(rays) > 2:
        variance_rad2 = sum(ray.variance_rad2 for ray in rays)
        evidence += (len(rays) - 2) * math.log(_SECTOR_RAD / math.sqrt(math.tau * variance_rad2)) - meeting.misfit / 2
    return _Candidate(rays, keys, meeting, evidence, evidence + _TRUSTED * _is_among(keys, memory.trusted))


def _sure(candidates: list[_Candidate], memory: Memory) -> Iterator[_Candidate]:
    best = _best(candidates)
    total = sum(each.score for each in best)
    for chosen in best:
        rivals = [each for each in candidates if not chosen.agrees_with(each)]
        if _is_among(chosen.keys, memory.confirmed):  # it does not give way to a track that may be noise
            rivals = [
                each
                for each in rivals
                if not each.keys & chosen.keys or all(ray.is_confirmed or ray in chosen.rays for ray in each.rays)
            ]
        if total - sum(each.score for each in _best(rivals)) >= _MARGIN:
            yield _widened(chosen, best, candidates)


def _widened(chosen: _Candidate, best: list[_Candidate], candidates: list[_Candidate]) -> _Candidate:
    """An explanation that is nearly as good may give its emitter other rays, and the ellipse allows for that.

    Trust counts for nothing here, since a pairing that was a toss-up is no surer for having lasted.
    """
    others = [each for each in candidates if not chosen.keys <= each.keys]
    if not chosen.meeting or not any(map(chosen.agrees_with, others)):
        return chosen
    second = _best([each._replace(score=each.evidence) for each in others])
    meetings = [each.meeting for each in second if each.meeting and chosen.agrees_with(each)]
    lead = sum(each.evidence for each in best) - sum(each.evidence for each in second)
    if not meetings or lead >= _MARGIN:
        return chosen
    share = expit(-max(0.0, lead))
    offsets_m = east_north(np.array([each.place_m for each in meetings]) - chosen.meeting.place_m)
    doubt = np.mean([each.covariance for each in meetings], axis=0) + offsets_m.T @ offsets_m / len(meetings)
    covariance = (1 - share) * chosen.meeting.covariance + share * doubt
    return chosen._replace(meeting=chosen.meeting._replace(covariance=covariance))


def _best(candidates: list[_Candidate]) -> list[_Candidate]:
    """The set of them, with no ray used twice, that scores most."""
    keys = sorted({key for each in candidates for key in each.keys})
    if len(keys) < 4:
        return sorted(candidates, key=lambda each: each.score)[-1:]
    uses = np.array([[key in each.keys for each in candidates] for key in keys], float)
    costs = [-each.score for each in candidates]
    taken = milp(costs, integrality=1, bounds=Bounds(0, 1), constraints=LinearConstraint(uses, ub=1)).x
    return [each for each, share in zip(candidates, taken, strict=True) if share > 0.5]
