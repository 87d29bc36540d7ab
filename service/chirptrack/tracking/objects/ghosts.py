"""Whether a track is another one seen by way of a wall or a guard rail, with no map.

The two paths that meet the wall once are marked in twins.py, and no track takes them. The path that meets it twice is
the object's mirror image: farther and fainter, and with those twins halfway between the two in range and velocity.
"""

import math

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.objects import extent, folds, motion, walls
from chirptrack.tracking.objects.plane import dot, unit
from chirptrack.tracking.objects.track import Record

# A reflection is fainter than its object by the first at least, and an image usually by the second. Twins that
# cannot be told apart add in phase, and can be stronger by the first; only a known wall exposes those.
_LOSS_DB, _USUAL_LOSS_DB = 3.0, 14.0
_DEVIATIONS = 3.0
# Twins that were this far over the threshold, and fitted a plane wave this well, would have been marked.
_CLEAR_DB, _PLANE_FIT = 8.0, 0.9


@kernel
def clear_direct(tracks: Table, points: Table, model: Record) -> None:
    """One leg of such a path is direct, so its object is in sight, and nearer. Without one, it is two targets."""
    nearest_m = math.inf
    for track in tracks:
        nearest_m = min(nearest_m, motion.range_of(track) if track.has_moved and track.life.is_confirmed else math.inf)
    for point in points:
        nearest_m = min(nearest_m, math.inf if point.is_multipath or point.is_still else point.range_m)
    for point in points:
        point.is_multipath &= point.range_m > nearest_m + model.range_cell_m


@kernel
def _is_fainter(track: Record, parent: Record, loss_db: float) -> bool:
    """Whether it is farther, and fainter by this much."""
    is_fainter = track.strength_db < parent.strength_db - loss_db
    return track.has_moved and parent.has_moved and is_fainter and motion.range_of(track) > motion.range_of(parent)


@kernel
def is_doubtful(track: Record, tracks: Table, points: Table) -> bool:
    """Whether it is faint enough to be a reflection that has not shown itself yet."""
    for point in points:
        if point.is_multipath and point.amplitude > track.latest.amplitude / 2:
            return track.has_moved
    for parent in tracks:
        if _is_fainter(track, parent, _USUAL_LOSS_DB):
            return True
    return False


@kernel
def may_be_shadow(track: Record, tracks: Table, model: Record) -> bool:
    """A wall's echo changes too, when someone passes in front of it."""
    for other in tracks:
        range_m, size_m = motion.range_of(other), math.sqrt(3 * other.variance)
        if not other.has_moved or range_m >= motion.range_of(track):
            continue
        if track.latest.amplitude < other.latest.amplitude / 10 ** (_USUAL_LOSS_DB / 20):
            return True
        if walls.is_towards(
            motion.direction_of(track, model)[0], motion.direction_of(other, model)[0], 2 * size_m / range_m
        ):
            return True
    return False


@kernel
def is_ghost(track: Record, tracks: Table, points: Table, model: Record) -> bool:
    for parent in tracks:
        if parent.life.is_confirmed and _is_fainter(track, parent, -_LOSS_DB) and walls.explains(track, parent, model):
            return True
        if _is_fainter(track, parent, _LOSS_DB) and (
            _is_second_bounce(track, parent, model) or _is_shown_by_twins(track, parent, points, model)
        ):
            return True
    return False


@kernel
def _is_shown_by_twins(track: Record, parent: Record, points: Table, model: Record) -> bool:
    """Whether a path by way of the parent and a wall has the track as its image, or is itself the track."""
    own_m, parent_m = motion.range_of(track), motion.range_of(parent)
    own_m_s, parent_m_s = (
        dot(track.velocity_m_s, motion.sight_of(track)),
        dot(parent.velocity_m_s, motion.sight_of(parent)),
    )
    own_rad, parent_rad = motion.direction_of(track, model)[0], motion.direction_of(parent, model)[0]
    size_m = math.sqrt(3 * parent.variance) + model.range_cell_m
    may_be_twins = track.latest.margin_db < _CLEAR_DB or track.latest.wavefront_fit < _PLANE_FIT
    for point in points:
        for leg in range(2 * point.is_multipath):
            if not walls.is_towards(point.twins_rad[leg], parent_rad, size_m / parent_m):
                continue
            if (
                may_be_twins
                and point.amplitude > track.latest.amplitude / 2
                and _is_at(point, own_m, own_m_s, parent, model)
            ):
                return True
            is_halfway = _is_at(point, (own_m + parent_m) / 2, (own_m_s + parent_m_s) / 2, parent, model)
            if is_halfway and walls.is_towards(point.twins_rad[1 - leg], own_rad, size_m / own_m):
                return True
    return False


@kernel
def _is_at(point: Record, range_m: float, velocity_m_s: float, parent: Record, model: Record) -> bool:
    """As nearly as the parent's size and speed allow."""
    spread_m_s = model.velocity_cell_m_s + walls.VELOCITY_SHARE * abs(parent.velocity_m_s)
    is_near = abs(point.range_m - range_m) < math.sqrt(3 * parent.variance) + model.range_cell_m
    return is_near and abs(folds.wrapped(point.velocity_m_s - velocity_m_s, model)) < spread_m_s


@kernel
def _is_second_bounce(track: Record, parent: Record, model: Record) -> bool:
    """Off the object, off the radar or what holds it, and off the object again: twice as far and twice as fast."""
    reach_m = 2 * (extent.half_size_m(parent, unit(parent.place_m)) + 2 * model.range_cell_m)
    reach_m += _DEVIATIONS * math.sqrt(motion.uncertainty(track, motion.PLACE)[0])
    excess_m_s = folds.wrapped(folds.radial_m_s(track, model) - 2 * folds.radial_m_s(parent, model), model)
    return abs(track.place_m - 2 * parent.place_m) < reach_m and abs(excess_m_s) < 2 * model.velocity_cell_m_s
