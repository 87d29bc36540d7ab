"""New tracks, for the points that no track has taken."""

import math

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking import life
from chirptrack.tracking.objects import association, extent, folds, motion
from chirptrack.tracking.objects.plane import unit
from chirptrack.tracking.objects.track import FREE, Record

# A new track grows from its first point in at most this many steps.
_GROWTH_STEPS = 8
# Furniture may fill this share of the table, so that there is room for whatever moves.
_FURNITURE_SHARE = 0.75


@kernel
def start_tracks(table: Table, count: int, points: Table, echoes: Table, model: Record) -> tuple[int, int]:
    """One for each point that is free: those that move, strongest first, and then the still ones.

    Returns the new count, and how many were refused.
    """
    refused, room = 0, len(table) - 1  # the last row is for a track that must be refused
    for number in range(2 * len(points)):
        point = points[number % len(points)]
        if (
            point.is_still != (number >= len(points))
            or point.owner != FREE
            or point.is_multipath
            or point.is_outside
            or (point.is_still and _is_on_mover(point, table[:count], model))
        ):
            continue
        if not _grow(table[count], count, point, points, echoes, model):
            point.owner = FREE
        elif count < (math.ceil(_FURNITURE_SHARE * room) if point.is_still else room):
            count += 1
        else:
            refused += 1
            for other in points:
                if other.owner == count:
                    other.owner, other.is_outside = FREE, True
    return count, refused


@kernel
def _is_on_mover(point: Record, tracks: Table, model: Record) -> bool:
    """Between two breaths, a person is as still as a chair."""
    for track in tracks:
        reach_m = math.sqrt(3 * track.variance + 9 * point.variance) + extent.limits(0.0, model)[0]
        if track.has_moved and abs(point.place_m - track.place_m) < reach_m:
            return True
    return False


@kernel
def _grow(track: Record, row: int, seed: Record, points: Table, echoes: Table, model: Record) -> bool:
    """A track for this point and those that go with it."""
    life.begin(track.life, 0, model.rules, seed.margin_db, False)
    track.has_moved, track.has_sure_fold, track.is_ended = not seed.is_still, False, False
    track.life.is_confirmed = False
    track.age_s = track.unseen_s = track.divided_s = track.joined_s = track.drift_m = track.drift_s = 0.0
    track.trial_s = track.ghost_s = track.changing_s = 0.0
    track.resting_s, track.strength_db, track.updates = math.inf, 0.0, 0
    motion.start(track, seed, model)
    if not (seed.has_sure_fold or folds.is_folded(track, model)):
        folds.take_slowest(track, model)
    track.variance, track.pseudo, track.axis = 0.0, 0j, unit(seed.place_m)
    track.top_speed_m_s, seed.owner, known = abs(track.velocity_m_s), row, 0
    for _ in range(_GROWTH_STEPS):
        association.claim_free(track, row, points, model)
        body, excess_m_s, variance = association.find_body(track, row, points, model)
        if len(body) <= known:
            break
        known, track.place_m = len(body), _mean_place(body, model)
        extent.learn(track, body, model)
    if not len(body):
        association.release(row, points)
        return False
    motion.correct_velocity(track, excess_m_s, variance, model)
    motion.correct_crossing(track, *association.crossing_excess(track, body, model))
    track.top_speed_m_s = 0.0
    association.take(track, row, body, points, echoes, model)
    track.has_sure_fold = body[0].has_sure_fold and not folds.is_folded(track, model)
    track.variance += (extent.hidden_m(track.top_speed_m_s, model) / 4) ** 2
    _, variance, pseudo = association.centre(track, body)
    motion.set_place_uncertainty(track, variance, pseudo)
    return True


@kernel
def _mean_place(body: Table, model: Record) -> complex:
    total, weighted = 0.0, 0j
    for point in body:
        weight = 1 / (point.variance + extent.limits(0.0, model)[0] ** 2)
        total, weighted = total + weight, weighted + weight * point.place_m
    return weighted * (1 / total)
