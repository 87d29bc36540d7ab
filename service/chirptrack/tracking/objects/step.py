"""One dwell's work on the table of tracks, as one kernel."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking import life
from chirptrack.tracking.objects import absence, association, births, extent, folds, ghosts, grouping, motion, walls
from chirptrack.tracking.objects.plane import dot, unit, variance_along
from chirptrack.tracking.objects.track import FREE, Record

# For this many updates, a track's path says less of its motion across the line of sight than its echoes' velocities do.
_YOUNG_UPDATES = 1
# Another fold must gather this many times as much of the echoes.
_FOLD_MARGIN = 1.3
# When the radar moves, two still echoes in one cell can pass for one that creeps by under a Doppler cell. For the few
# updates that their wrong bearing lasts, they can seem to have this share of the radar's own speed.
_CREEP_SHARE, _CREEP_UPDATES = 0.15, 5
# Their bearing wanders too, so a speed across the line of sight counts only beyond this many error bars.
_CREEP_DEVIATIONS = 2.0
# Where clutter is removed, changes in it must last this long to be an object.
_CHANGING_S = 0.75
# The place that someone has left shows changes for up to the first time. It is empty after the second without any.
_LEAVING_S, _GONE_S = 1.0, 0.25
# A confirmed track may still turn out to be a reflection for this long. Before that, each sign of it costs these hits.
_PROBATION_S, _GHOST_HITS = 1.5, 3
# Even a point wanders by this share of a range cell as its echo fades.
_WANDER_SHARE = 0.1


@kernel
def step(table: Table, count: int, started: int, points: Table, echoes: Table, models: Table) -> tuple[int, int, int]:
    """The first `count` rows of `table` are the tracks, and `started` is the last id. There is a point for each echo.

    Returns those two anew, and how many objects were refused a track for want of room.
    """
    model, tracks = models[0], table[:count]
    for track in tracks:
        motion.predict(track, model)
        folds.age(track, model)
        track.age_s += model.step_s
        track.trial_s += model.step_s
        track.resting_s += model.step_s
    ghosts.clear_direct(tracks, points, model)
    walls.learn(tracks, points, model)
    association.share(tracks, points, model)
    for row, track in enumerate(tracks):
        _follow(track, row, points, echoes, model)
    known, (count, refused) = count, births.start_tracks(table, count, points, echoes, model)
    tracks = table[:count]
    grouping.merge(tracks, points, model)
    ghosts.find_facing_walls(tracks, points, model)
    for row, track in enumerate(tracks):
        if not track.is_ended and not track.unseen_s:
            started += _judge(track, row >= known, tracks, points, started + 1, model)
        elif not track.is_ended and _looks_like_ghost(track, track.life.is_confirmed, tracks, points, model):
            track.is_ended = not track.life.is_confirmed or track.ghost_s > track.trial_s / 2
    return _drop_ended(tracks, points), started, refused


@kernel
def _follow(track: Record, row: int, points: Table, echoes: Table, model: Record) -> None:
    body, excess_m_s, variance = association.find_body(track, row, points, model)
    if not track.has_sure_fold and _seek_other_folds(track, row, body, points, model):
        body, excess_m_s, variance = association.find_body(track, row, points, model)
    if not len(body):
        track.unseen_s += model.step_s
        life.miss(track.life, model.step_s / model.period_s)
        track.is_ended = absence.has_ended(track, model)
        return
    place_m, place_variance, pseudo = association.centre(track, body)
    sight = unit(track.place_m)
    doubt_m = 3 * math.sqrt(variance_along(place_variance, pseudo, sight)) + extent.hidden_m(0.0, model) / 2
    folds.audit(track, place_m + folds.range_shift_m(track, body[0], model) * sight, doubt_m, model)
    place_m += folds.range_shift_m(track, body[0], model) * sight
    before_m = track.place_m
    motion.correct_velocity(track, excess_m_s, variance, model)
    if track.updates <= _YOUNG_UPDATES:
        motion.correct_crossing(track, *association.crossing_excess(track, body, model))
    motion.correct_place(
        track,
        place_m,
        place_variance + (_WANDER_SHARE * min(model.range_cell_m, extent.hidden_m(0.0, model))) ** 2,
        pseudo,
    )
    motion.limit_speed(track, body[0], model)
    track.drift_m += dot(track.place_m - before_m, sight)
    association.take(track, row, body, points, echoes, model)
    grouping.split(track, row, body, points, model)


@kernel
def _seek_other_folds(track: Record, row: int, body: Table, points: Table, model: Record) -> bool:
    """A track with the wrong fold runs away from its object. Whether more of the echoes are where another would be."""
    if track.life.is_confirmed and not len(body):
        return False
    sight, best = unit(track.place_m), 0
    most = _FOLD_MARGIN * association.support(track, row, track.place_m, points, model)
    for number in (1, -1, 2, -2):
        if folds.is_allowed(track, number, model):
            place_m = track.place_m + (number * model.fold_m_s * track.drift_s - track.drift_m) * sight
            support = association.support(track, row, place_m, points, model)
            best, most = (number, support) if support > most else (best, most)
    if best:
        track.place_m += (best * model.fold_m_s * track.drift_s - track.drift_m) * sight
        folds.refold(track, best * model.fold_m_s)
        association.release(row, points)
        association.claim_free(track, row, points, model)
    return best != 0


@kernel
def _judge(track: Record, is_new: bool, tracks: Table, points: Table, next_id: int, model: Record) -> bool:
    """Count a dwell in which it was seen. Returns whether it took the id, as it does when it is first published."""
    was_confirmed = track.life.is_confirmed
    if is_new:
        track.life.is_confirmed = model.rules.confirm_hits == 1
    else:
        life.hit(track.life, model.step_s / model.period_s, track.life.margin_db, False)
    if _looks_like_ghost(track, was_confirmed, tracks, points, model):
        track.is_ended = was_confirmed and track.ghost_s > track.trial_s / 2
        if not was_confirmed:
            life.suspect(track.life, max(track.life.hits - 1 - _GHOST_HITS, -2 * _GHOST_HITS) * (not is_new))
        return False
    if was_confirmed:
        return False
    if is_new and (ghosts.is_doubtful(track, tracks, points) or _is_beside_known(track, tracks, model)):
        life.suspect(track.life, 1)
    row = grouping.left_behind(track, tracks) if track.life.is_confirmed else FREE
    if row != FREE:
        if tracks[row].unseen_s > _GONE_S:
            grouping.take_over(track, tracks[row])
            return False
        if track.age_s < _LEAVING_S:
            life.postpone(track.life)
    if track.resting_s and track.has_moved:
        track.changing_s += model.step_s * ghosts.clear_share(track, tracks, model)
    if track.resting_s and track.has_moved and track.changing_s < _CHANGING_S:
        life.postpone(track.life)
        return False
    has_other_fold = folds.is_folded(track, model) and not track.has_sure_fold
    if track.life.is_confirmed and (track.latest.doa_ambiguous == 1 or has_other_fold or _may_be_ground(track, model)):
        life.postpone(track.life)
    if track.life.id or (track.life.is_suspect and track.life.hits < 2):
        return False
    track.life.id = next_id
    return True


@kernel
def _looks_like_ghost(track: Record, is_confirmed: bool, tracks: Table, points: Table, model: Record) -> bool:
    """And count the time. What has been no reflection for most of its life is none, whatever passes through it."""
    is_proven = is_confirmed and track.trial_s > 2 * track.ghost_s + _PROBATION_S
    is_ghost = not is_proven and ghosts.is_ghost(track, tracks, points, model)
    track.ghost_s += model.step_s * is_ghost
    return is_ghost


@kernel
def _may_be_ground(track: Record, model: Record) -> bool:
    """A young track may have begun on another fold of such an echo."""
    radial_m_s, is_young = dot(track.velocity_m_s, motion.sight_of(track)), track.updates < _CREEP_UPDATES
    doubt_m_s = _CREEP_DEVIATIONS * math.sqrt(motion.uncertainty(track, motion.VELOCITY)[0])
    speed_m_s = max(abs(radial_m_s), abs(track.velocity_m_s) - doubt_m_s)
    if is_young and abs(radial_m_s) > model.fold_m_s / 2:
        speed_m_s = abs(folds.wrapped(radial_m_s, model))
    return bool(model.is_moving and speed_m_s < model.velocity_cell_m_s + _CREEP_SHARE * abs(model.own_m_s) * is_young)


@kernel
def _is_beside_known(track: Record, tracks: Table, model: Record) -> bool:
    for other in tracks:
        if other.life.is_confirmed and other.age_s and grouping.touch(other, track, model):
            return True
    return False


@kernel
def _drop_ended(tracks: Table, points: Table) -> int:
    """Close up the rest, and return how many they are."""
    count, rows = 0, np.full(len(tracks) + 1, FREE)
    for row, track in enumerate(tracks):
        if not track.is_ended:
            tracks[count], rows[row] = track, count
            count += 1
    for point in points:
        point.owner = rows[point.owner]
    return count
