"""One object, one track: two tracks of one object merge, and one track of two objects splits."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.objects import extent, motion
from chirptrack.tracking.objects.plane import dot, inverse, times, variance_along
from chirptrack.tracking.objects.track import FREE, Record

# A track splits after this long. Two merge after this share of the younger's age, or after the longest time at most.
_SPLIT_S, _MERGE_SHARE, _LONGEST_MERGE_S = 0.25, 0.4, 2.0
# Squared standard deviations by which the velocities of one object's parts may differ.
_SAME_VELOCITY = 9.0
# A learned size must exceed the limit by this factor to split, so that what has just merged stays so.
_OVERSIZE = 1.1
# Someone who gets up and walks off may go this far before their echoes show it.
_STRIDE_M = 1.0


@kernel
def gaps_m(one: Record, other: Record) -> tuple[float, float]:
    """Between their boxes, along the first's length and across it; negative where they overlap."""
    offset, along, across = other.place_m - one.place_m, one.axis, 1j * one.axis
    return (
        abs(dot(offset, along)) - extent.half_size_m(one, along) - extent.half_size_m(other, along),
        abs(dot(offset, across)) - extent.half_size_m(one, across) - extent.half_size_m(other, across),
    )


@kernel
def touch(one: Record, other: Record, model: Record) -> bool:
    if one.has_moved != other.has_moved or abs(one.place_m - other.place_m) > 2 * extent.limits(math.inf, model)[1]:
        return False
    return max(gaps_m(one, other)) < extent.limits_of(one, min(one.top_speed_m_s, abs(one.velocity_m_s)), model)[0]


@kernel
def _are_one(older: Record, younger: Record, model: Record) -> bool:
    """Either the younger rides inside the older, or they move alike and together are no larger than one object."""
    if not touch(older, younger, model):
        return False
    _, length_m, width_m = extent.limits_of(older, min(older.top_speed_m_s, abs(older.velocity_m_s)), model)
    offset, is_inside, is_small = younger.place_m - older.place_m, True, True
    for axis, limit_m in ((older.axis, length_m), (1j * older.axis, width_m)):
        apart_m, own_m = abs(dot(offset, axis)), extent.half_size_m(older, axis)
        is_inside &= apart_m < own_m + model.range_cell_m
        sizes_m = 2 * own_m, 2 * extent.half_size_m(younger, axis)
        joint_m = math.sqrt((sizes_m[0] ** 2 + sizes_m[1] ** 2) / 2 + 3 * apart_m**2)
        is_small &= joint_m < max(limit_m, _OVERSIZE * max(sizes_m))
    difference = younger.velocity_m_s - older.velocity_m_s
    first, second = motion.uncertainty(older, motion.VELOCITY), motion.uncertainty(younger, motion.VELOCITY)
    weight = inverse(first[0] + second[0] + model.velocity_cell_m_s**2 / 2, first[1] + second[1])
    return is_inside or (is_small and dot(difference, times(*weight, difference)) < _SAME_VELOCITY)


@kernel
def merge(tracks: Table, points: Table, model: Record) -> None:
    """The older keeps its identity, unless only the younger is confirmed. The other is marked as ended."""
    for row, track in enumerate(tracks):
        partner = -1
        for other in range(row):
            if not tracks[other].is_ended and not track.is_ended and _are_one(tracks[other], track, model):
                partner = other
                break
        track.joined_s = max(0.0, track.joined_s + (model.step_s if partner >= 0 else -model.step_s))
        if partner < 0:
            continue
        are_confirmed = track.life.is_confirmed and tracks[partner].life.is_confirmed
        if not are_confirmed or track.joined_s > min(_LONGEST_MERGE_S, _MERGE_SHARE * track.age_s):
            kept, lost = (row, partner) if track.life.is_confirmed and not are_confirmed else (partner, row)
            _absorb(tracks[kept], tracks[lost])
            for point in points:
                if point.owner == lost:
                    point.owner = kept


@kernel
def _absorb(track: Record, other: Record) -> None:
    """It grows to cover the other, if that one is seen and is no newcomer to a known object."""
    other.is_ended = True
    if other.unseen_s or (track.life.is_confirmed and not other.life.is_confirmed):
        return
    offset = other.place_m - track.place_m
    track.place_m += offset * 0.5
    track.variance = (track.variance + other.variance) / 2 + dot(offset, offset) / 4
    track.pseudo = (track.pseudo + other.pseudo) * 0.5 + offset * offset * 0.25
    track.drift_m = track.drift_s = 0.0


@kernel
def left_behind(track: Record, tracks: Table) -> int:
    """The row of a track beside which this one began, and which has had no Doppler shift since. Or FREE."""
    if track.has_moved and not motion.is_settled(track):
        for row, other in enumerate(tracks):
            is_at_rest = other.life.is_confirmed and other.has_moved and other.resting_s > track.age_s
            is_beside = abs(track.first_m - other.place_m) < _STRIDE_M
            if is_at_rest and is_beside and other.age_s > track.age_s and not other.is_ended:
                return row
    return FREE


@kernel
def take_over(track: Record, other: Record) -> None:
    track.life, track.age_s, track.trial_s, track.first_m = other.life, other.age_s, other.trial_s, other.first_m
    track.life.is_seen, track.life.misses, other.is_ended = True, 0, True


@kernel
def split(track: Record, row: int, body: Table, points: Table, model: Record) -> None:
    """If its body has been too large for a while, or in two parts, keep the stronger part and free the other."""
    gap_m, length_m, width_m = extent.limits_of(track, track.top_speed_m_s, model)
    cut_axis, cut_m = 0j, 0.0
    for axis, limit_m in ((track.axis, length_m), (1j * track.axis, width_m)):
        middle_m, empty_m = _best_cut(body, axis)
        if empty_m > 0 and (2 * extent.half_size_m(track, axis) > _OVERSIZE * limit_m or empty_m > _OVERSIZE * gap_m):
            cut_axis, cut_m = axis, middle_m
    track.divided_s = max(0.0, track.divided_s + (model.step_s if cut_axis else -model.step_s))
    if not cut_axis or track.divided_s < _SPLIT_S:
        return
    side, count, centre_m = dot(body[0].place_m, cut_axis) > cut_m, 0, 0j
    for point in body:
        if (dot(point.place_m, cut_axis) > cut_m) == side:
            count, centre_m = count + 1, centre_m + point.place_m
    for point in points:
        if point.owner == row and (dot(point.place_m, cut_axis) > cut_m) != side:
            point.owner, point.is_body = FREE, False
    track.place_m = centre_m * (1 / count)
    kept = variance_along(track.variance, track.pseudo, 1j * cut_axis)
    cut = variance_along(track.variance, track.pseudo, cut_axis) / 8
    track.variance, track.pseudo = cut + kept, (cut - kept) * cut_axis * cut_axis
    track.divided_s = track.drift_m = track.drift_s = 0.0
    track.updates = 2


@kernel
def _best_cut(body: Table, axis: complex) -> tuple[float, float]:
    """Where along an axis two groups part best, and how wide the gap there is. Each needs two points."""
    places_m = np.empty(len(body))
    for number, point in enumerate(body):
        places_m[number] = dot(point.place_m, axis)
    places_m.sort()
    total_m, before_m, best, cut = places_m.sum(), places_m[0], 0.0, (0.0, 0.0)
    for count in range(2, len(body) - 1):
        before_m += places_m[count - 1]
        between = count * (len(body) - count) * ((total_m - before_m) / (len(body) - count) - before_m / count) ** 2
        if between > best:
            best, cut = between, ((places_m[count] + places_m[count - 1]) / 2, places_m[count] - places_m[count - 1])
    return cut
