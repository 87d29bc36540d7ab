"""Which points belong to which object, and which of those are its body."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.objects import extent, folds, motion
from chirptrack.tracking.objects.plane import determinant, dot, inverse, times, unit, variance_along
from chirptrack.tracking.objects.track import FREE, Record

# Standard deviations by which a point's velocity may differ from its body's, and that from the prediction.
_BODY_GATE, _VELOCITY_GATE = 2.5, 4.0
# A body's echoes share its velocity to this share of its speed, and of a Doppler cell up to this speed: one standard
# deviation.
_BODY_SHARE, _BODY_CELLS, _BODY_M_S = 0.03, 0.25, 0.15
# The share of an object's points that are limbs or wheels, which move at up to twice its speed.
_LIMB_SHARE = 0.3
# A change in the clutter measures no velocity, so it says less than an echo of which points are the body.
_CHANGE_WEIGHT = 0.3
# In twice the log-likelihood: what a track that is not confirmed must do better by.
_TENTATIVE_COST = 2.0
# A near object echoes again at twice its range, by way of the radar. It takes nothing beyond this many times its range.
_BOUNCE_SHARE = 1.5
# So many points, whose bearings vary this many times as much as their errors, show how fast a body crosses.
_MIN_CROSSING_POINTS, _CROSSING_SPREAD = 4, 4.0
# A vehicle's usual rate of turn.
_TURN_RAD_S = 0.1
# Nearer than this, an object's echo falls only with the square of its range.
_FAR_FIELD_M = 2.0
# Each dwell's weight in a track's strength.
_STRENGTH_GAIN = 0.3


@kernel
def share(tracks: Table, points: Table, model: Record) -> None:
    """Give each point that is free to the track that suits it best, if any reaches it."""
    costs = np.full(len(points), np.inf)
    for index, point in enumerate(points):
        if point.owner != FREE:
            costs[index] = -np.inf
    for row, track in enumerate(tracks):
        claim(track, row, points, costs, model)


@kernel
def claim(track: Record, row: int, points: Table, costs: Table, model: Record) -> None:
    """Take the points in its reach that cost it less than they cost now."""
    gap_m, length_m, width_m = extent.limits_of(track, track.top_speed_m_s, model)
    axis, (variance, pseudo) = track.axis, motion.uncertainty(track, motion.PLACE)
    along_m, across_m = extent.half_size_m(track, axis), extent.half_size_m(track, 1j * axis)
    farthest_m = length_m / 2 + width_m / 2 + 2 * model.place_gate * math.sqrt(variance)
    bounce_m = max(_BOUNCE_SHARE * motion.range_of(track), motion.range_of(track) + max(along_m, across_m, gap_m / 2))
    for index, point in enumerate(points):
        offset = point.place_m - track.place_m
        if dot(offset, offset) > 2 * (farthest_m**2 + model.place_gate**2 * point.variance) or not _may_take(
            track, point, model
        ):
            continue
        excess_m_s, scatter = velocity_excess(track, point, model)
        scatter += motion.spread(track, motion.VELOCITY, point.sight)
        may_be_body = _may_be_body(excess_m_s, scatter, model)
        margin_m = gap_m if may_be_body else gap_m / 2
        if point.is_still and track.has_moved:
            if excess_m_s**2 > _BODY_GATE**2 * scatter:
                continue
            margin_m = 0.0
        errors = variance + point.variance, pseudo + point.pseudo
        ahead_m = abs(dot(offset, axis)) - min(along_m + margin_m, length_m / 2)
        aside_m = abs(dot(offset, 1j * axis)) - min(across_m + min(margin_m, width_m / 5), width_m / 2)
        if point.range_m > bounce_m:
            continue
        beyond = max(0.0, ahead_m) ** 2 / variance_along(*errors, axis)
        if beyond + max(0.0, aside_m) ** 2 / variance_along(*errors, 1j * axis) > model.place_gate**2:
            continue
        shape = errors[0] + track.variance + (gap_m / 4) ** 2, errors[1] + track.pseudo
        cost = dot(offset, times(*inverse(*shape), offset)) + math.log(determinant(*shape))
        as_body = (1 - _LIMB_SHARE) * math.exp(-(excess_m_s**2) / scatter / 2) / math.sqrt(math.tau * scatter)
        limbs_m_s = 2 * abs(track.velocity_m_s) + math.sqrt(math.tau * scatter)
        as_limb = _LIMB_SHARE / limbs_m_s / (1 + (2 * excess_m_s / limbs_m_s) ** 4)
        cost += _TENTATIVE_COST * (not track.life.is_confirmed) - 2 * math.log(as_body + as_limb)
        if cost < costs[index]:
            costs[index], point.owner = cost, row


@kernel
def _may_be_body(excess_m_s: float, variance: float, model: Record) -> bool:
    """However steady it was, it may have begun to accelerate."""
    return excess_m_s**2 < _VELOCITY_GATE**2 * variance + (model.max_acceleration_m_s2 * model.step_s) ** 2


@kernel
def _may_take(track: Record, point: Record, model: Record) -> bool:
    """Furniture and what moves keep to their own points. From a radar that moves, what has stopped is one more of the
    still echoes, and so a track that is known may keep those, for as long as it has moved."""
    if point.is_multipath:
        return False
    return point.is_still != track.has_moved or (
        model.is_moving and track.life.is_confirmed and track.resting_s < track.age_s / 2
    )


@kernel
def velocity_excess(track: Record, point: Record, model: Record) -> tuple[float, float]:
    """Its radial velocity over what the track predicts at its place, and the variance of that if the track is right."""
    excess_m_s = folds.wrapped(point.velocity_m_s - dot(track.velocity_m_s, point.sight), model)
    sideways = dot(track.velocity_m_s - model.own_m_s, 1j * point.sight) / point.range_m
    body_m_s = _BODY_SHARE * abs(track.velocity_m_s) + min(_BODY_CELLS * model.velocity_cell_m_s, _BODY_M_S)
    return excess_m_s, point.velocity_variance + sideways**2 * point.variance + body_m_s**2 + model.own_variance


@kernel
def _own_points(row: int, points: Table) -> Table:
    """Their indices. What moves lets go of the still ones if it has others."""
    own, count, is_in_motion = np.empty(len(points), np.int64), 0, False
    for point in points:
        is_in_motion |= point.owner == row and not point.is_still
    for index, point in enumerate(points):
        if point.owner == row and point.is_still and is_in_motion:
            point.owner = FREE
        elif point.owner == row:
            own[count], count = index, count + 1
    return own[:count]


@kernel
def find_body(track: Record, row: int, points: Table, model: Record) -> tuple[Table, float, float]:
    """Mark those of its points that share the velocity which most of its echo has, near enough to the prediction.

    Returns a copy of them, strongest first, with their mean `velocity_excess` and its variance.
    """
    own = _own_points(row, points)
    excesses, scatters, weights = np.empty(len(own)), np.empty(len(own)), np.empty(len(own))
    sight, best, centre_m_s = motion.doppler_axis(track, model), 0.0, math.nan
    for number, index in enumerate(own):
        point = points[index]
        excesses[number], scatter = velocity_excess(track, point, model)
        doubt = scatter + motion.spread(track, motion.VELOCITY, point.sight)
        weights[number] = (
            point.amplitude / (1 + excesses[number] ** 2 / doubt / 4) * _may_be_body(excesses[number], doubt, model)
        )
        weights[number] *= _CHANGE_WEIGHT if point.is_change else 1.0
        # While its motion across the line of sight is unknown, the two ends of a body may differ.
        scatters[number] = scatter + motion.spread(track, motion.VELOCITY, point.sight - sight)
    for number in range(len(own)):
        support = 0.0
        for other in range(len(own)):
            support += weights[other] / (1 + (excesses[other] - excesses[number]) ** 2 / scatters[other]) ** 2
        if weights[number] and support > best:
            best, centre_m_s = support, excesses[number]
    total = mean_m_s = variance = 0.0
    count, body = 0, np.empty(len(own), points.dtype)
    for number, index in enumerate(own):
        points[index].is_body = (excesses[number] - centre_m_s) ** 2 < _BODY_GATE**2 * scatters[number]
        if points[index].is_body:
            weight, body[count] = weights[number] / scatters[number] + 1e-300, points[index]
            total, mean_m_s, count = total + weight, mean_m_s + weight * excesses[number], count + 1
            variance += weight**2 * scatters[number]
    return body[:count], mean_m_s / total if count else 0.0, variance / total**2 if count else 0.0


@kernel
def centre(track: Record, body: Table) -> tuple[complex, float, complex]:
    """The place that its body's points give, with its variance and pseudo-variance."""
    variance, pseudo, weighted = 0.0, 0j, 0j
    for point in body:
        # The same few scatterers may be seen again and again, so they count for half as many.
        weight = inverse(2 * track.variance + point.variance, 2 * track.pseudo + point.pseudo)
        variance, pseudo = variance + weight[0], pseudo + weight[1]
        weighted += times(*weight, point.place_m - track.place_m)
    variance, pseudo = inverse(variance, pseudo)
    return track.place_m + times(variance, pseudo, weighted), variance, pseudo


@kernel
def claim_free(track: Record, row: int, points: Table, model: Record) -> None:
    costs = np.empty(len(points))
    for index, point in enumerate(points):
        costs[index] = math.inf if point.owner == FREE else -math.inf
    claim(track, row, points, costs, model)


@kernel
def release(row: int, points: Table) -> None:
    for point in points:
        if point.owner == row:
            point.owner, point.is_body = FREE, False


@kernel
def take(track: Record, row: int, body: Table, points: Table, echoes: Table, model: Record) -> None:
    """All that it learns from its body's points but its motion."""
    power, is_first = 0.0, True
    for index, point in enumerate(points):
        if point.owner == row and point.is_body:
            power += point.amplitude**2 * (point.range_m * max(point.range_m, _FAR_FIELD_M)) ** 2
            if is_first:
                track.latest, track.life.margin_db, is_first = echoes[index], point.margin_db, False
        if point.owner == row and point.has_doppler:
            track.resting_s = 0.0
    extent.learn(track, body, model)
    track.strength_db += max(_STRENGTH_GAIN, 1 / (track.updates + 1)) * (10 * math.log10(power) - track.strength_db)
    track.updates, track.unseen_s = track.updates + 1, 0.0


@kernel
def support(track: Record, row: int, place_m: complex, points: Table, model: Record) -> float:
    """The amplitude of the points, its own or free, that could be its body if it were at this place."""
    sight, total, variance = unit(place_m), 0.0, motion.uncertainty(track, motion.PLACE)[0]
    gap_m = extent.limits_of(track, track.top_speed_m_s, model)[0]
    along_m, across_m = extent.half_size_m(track, sight) + gap_m / 2, extent.half_size_m(track, 1j * sight) + gap_m / 2
    for point in points:
        if (point.owner != row and point.owner != FREE) or not _may_take(track, point, model):
            continue
        offset, aside_m = point.place_m - place_m, across_m + model.place_gate * math.sqrt(variance + point.variance)
        if abs(dot(offset, sight)) < along_m and abs(dot(offset, 1j * sight)) < aside_m:
            excess_m_s, scatter = velocity_excess(track, point, model)
            scatter += motion.spread(track, motion.VELOCITY, point.sight)
            total += point.amplitude * _may_be_body(excess_m_s, scatter, model)
    return total


@kernel
def crossing_excess(track: Record, body: Table, model: Record) -> tuple[float, float]:
    """Its velocity across the line of sight over the prediction, and the variance of that.

    The leading end of what crosses recedes faster than the other end. So does that of something that turns.
    """
    across, total, offset, excess, square, product, blur = 1j * unit(track.place_m), 1e-30, 0.0, 0.0, 0.0, 0.0, 0.0
    for point in body:
        excess_m_s, scatter = velocity_excess(track, point, model)
        weight, aside = 1 / scatter, dot(point.sight, across)
        total, offset, excess = total + weight, offset + weight * aside, excess + weight * excess_m_s
        square, product = square + weight * aside**2, product + weight * aside * excess_m_s
        blur += weight * point.variance / point.range_m**2
    square -= offset**2 / total
    if len(body) < _MIN_CROSSING_POINTS or square <= _CROSSING_SPREAD * blur:
        return 0.0, math.inf
    return (product - offset * excess / total) / square, 1 / square + (_TURN_RAD_S * motion.range_of(track)) ** 2
