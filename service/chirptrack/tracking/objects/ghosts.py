"""Whether a track is another one seen by way of a wall or a guard rail, with no map.

The two paths that meet the wall once are marked in twins.py, and no track takes them. The path that meets it twice is
the object's mirror image: farther and fainter, and with those twins halfway between the two in range and velocity.
"""

import math

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.objects import extent, folds, motion, walls
from chirptrack.tracking.objects.plane import dot, unit
from chirptrack.tracking.objects.track import FREE, Record

# A reflection is fainter than its object by the first at least. An image is by the second, and usually by the third.
_LOSS_DB, _IMAGE_LOSS_DB, _USUAL_LOSS_DB = 3.0, 6.0, 14.0
# Twins that cannot be told apart add in phase, and part of a slow object goes with the clutter, so they can seem this
# much stronger than it. Only a known wall exposes those.
_TWINS_GAIN_DB = 9.0
# Their bearing is this near to the middle of the object's and the image's.
_TWINS_RAD = 0.15
# An object, its image and its twins together say as much of a wall as this many twins alone.
_IMAGE_VOTES = 4.0
_DEVIATIONS = 3.0
# Behind someone who has settled, or far fainter than someone nearer, a change counts for this share of its time.
_SHADOW_SHARE = 0.25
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
def clear_share(track: Record, tracks: Table, model: Record) -> float:
    """How far a change at its place shows that something is there, from 0 to 1.

    A wall's echo changes too when someone is in front of it, and their twins lie on that wall with no Doppler shift.
    """
    share = 1.0
    for other in tracks:
        range_m, size_m = motion.range_of(other), math.sqrt(3 * other.variance)
        if not other.has_moved or range_m >= motion.range_of(track):
            continue
        if walls.is_towards(
            motion.direction_of(track, model)[0], motion.direction_of(other, model)[0], 2 * size_m / range_m
        ):
            share = min(share, _SHADOW_SHARE * motion.is_settled(other))
        elif _may_be_twins(track) and track.latest.amplitude < other.latest.amplitude / 10 ** (_USUAL_LOSS_DB / 20):
            share = min(share, _SHADOW_SHARE)
    return share


@kernel
def _may_be_twins(track: Record) -> bool:
    return track.latest.margin_db < _CLEAR_DB or track.latest.wavefront_fit < _PLANE_FIT


@kernel
def find_facing_walls(tracks: Table, points: Table, model: Record) -> None:
    """Before a wall that faces the radar, the twins share a bearing and are not marked, so the image must show it."""
    for track in tracks:
        for parent in tracks[: len(tracks) * (track.resting_s == 0)]:
            if _is_facing_image(track, parent, points, model):
                walls.vote(walls.between(parent.place_m, track.place_m), _IMAGE_VOTES, tracks, model)


@kernel
def _is_facing_image(track: Record, parent: Record, points: Table, model: Record) -> bool:
    """It comes as the parent goes, or goes as the parent comes, and something stronger is halfway between them."""
    if track.resting_s or parent.resting_s or not _is_fainter(track, parent, _IMAGE_LOSS_DB):
        return False
    own_m_s, parent_m_s = _outwards_m_s(track), _outwards_m_s(parent)
    wall_m = walls.between(parent.place_m, track.place_m)
    twins_m, image_m_s = walls.twins_m(parent.place_m, track.place_m), walls.image_m_s(parent, wall_m, track.place_m)
    slack_m_s = walls.slack_m_s(parent, track.place_m, image_m_s, walls.VELOCITY_SHARE, model)
    if own_m_s * parent_m_s > 0 or abs(own_m_s - image_m_s) > slack_m_s:
        return False
    for point in points:
        if (
            point.amplitude > track.latest.amplitude
            and (point.is_body or point.owner == FREE)  # a wheel can have any velocity
            and abs(point.place_m - twins_m) < _TWINS_RAD * abs(twins_m)
            and _is_at(point, abs(twins_m), (own_m_s + parent_m_s) / 2, parent, model)
        ):
            return True
    return False


@kernel
def _outwards_m_s(track: Record) -> float:
    return dot(track.velocity_m_s, motion.sight_of(track))


@kernel
def is_ghost(track: Record, tracks: Table, points: Table, model: Record) -> bool:
    for parent in tracks:
        may_be_parent = parent.life.is_confirmed and _is_fainter(track, parent, -_TWINS_GAIN_DB)
        if may_be_parent and walls.explains(track, parent, model):
            return True
        if _is_fainter(track, parent, _LOSS_DB) and (
            _is_second_bounce(track, parent, model)
            or _is_shown_by_twins(track, parent, points, model)
            or _is_facing_image(track, parent, points, model)
        ):
            return True
    return False


@kernel
def _is_shown_by_twins(track: Record, parent: Record, points: Table, model: Record) -> bool:
    """Whether a path by way of the parent and a wall has the track as its image, or is itself the track."""
    own_m, parent_m = motion.range_of(track), motion.range_of(parent)
    own_m_s, parent_m_s = _outwards_m_s(track), _outwards_m_s(parent)
    own_rad, parent_rad = motion.direction_of(track, model)[0], motion.direction_of(parent, model)[0]
    size_m = math.sqrt(3 * parent.variance) + model.range_cell_m
    for point in points:
        for leg in range(2 * point.is_multipath):
            if not walls.is_towards(point.twins_rad[leg], parent_rad, size_m / parent_m):
                continue
            if (
                _may_be_twins(track)
                and point.amplitude > track.latest.amplitude / 2
                and abs(unit(point.place_m) - unit(track.place_m)) < _TWINS_RAD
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
