"""An object's motion on the ground: a Kalman filter at constant velocity, whose noise grows when the object turns."""

import math

from chirptrack.jit import kernel
from chirptrack.tracking.objects.plane import dot, long_axis, unit, variance_along
from chirptrack.tracking.objects.track import SLOW_M_S, Record

PLACE, VELOCITY = 0, 2
"""Where each starts in the state."""

# An acceleration is taken to last about this long, and the usual one to be this share of the limit.
_MANOEUVRE_S, _USUAL_SHARE = 0.25, 0.2
# Nothing goes from rest to the speed limit in less than this.
_RUN_UP_S = 0.5
# A new object may cross the line of sight at a brisk walk, or half as fast as it moves along it.
_WALK_M_S = 1.5
# What has gone at the first speed is taken to be on wheels. If its echoes end below the second, it has stopped.
_WHEELED_M_S, _CRAWL_M_S = 3.5, 1.0
# What has had no Doppler shift for this long, and is this slow, has settled. It keeps this share of its acceleration.
_SETTLING_S, _SETTLED_M_S, _SETTLED_SHARE = 0.5, 0.4, 0.3


@kernel
def start(track: Record, point: Record, model: Record) -> None:
    sight, level = unit(point.sight), max(abs(point.sight), 0.3)
    track.place_m, track.height_m, track.manoeuvre = point.place_m, point.height_m, 0.0
    track.first_m, track.velocity_m_s = point.place_m, point.velocity_m_s / level * sight * track.has_moved
    unknown = max(_WALK_M_S, abs(point.velocity_m_s) / 2, model.fold_m_s / 6 if model.fold_m_s < math.inf else 0.0)
    unknown = min(
        unknown if point.has_doppler or model.min_speed_m_s else _WALK_M_S, model.max_speed_m_s / 2 + abs(model.own_m_s)
    )
    track.covariance[:] = 0.0
    for axis in range(2):
        track.covariance[PLACE + axis, PLACE + axis] = point.variance + model.range_cell_m**2
        track.covariance[VELOCITY + axis, VELOCITY + axis] = unknown**2 * track.has_moved


@kernel
def set_place_uncertainty(track: Record, variance: float, pseudo: complex) -> None:
    track.covariance[0, 0], track.covariance[1, 1] = (variance + pseudo.real) / 2, (variance - pseudo.real) / 2
    track.covariance[0, 1] = track.covariance[1, 0] = pseudo.imag / 2


@kernel
def is_settled(track: Record) -> bool:
    slow_m_s = _CRAWL_M_S if is_wheeled(track) else _SETTLED_M_S
    return bool(track.resting_s > _SETTLING_S and abs(track.velocity_m_s) < slow_m_s)


@kernel
def is_wheeled(track: Record) -> bool:
    return bool(track.top_speed_m_s > _WHEELED_M_S)


@kernel
def predict(track: Record, model: Record) -> None:
    """A track that has settled and is not seen stays as it is."""
    step_s, covariance = model.step_s, track.covariance
    is_waiting = track.unseen_s > 0 and is_settled(track)
    if is_waiting:
        track.velocity_m_s = 0j
    track.place_m = (track.place_m + (track.velocity_m_s - model.own_m_s) * step_s) * model.turn
    track.first_m = (track.first_m - model.own_m_s * step_s) * model.turn
    track.velocity_m_s, track.axis = track.velocity_m_s * model.turn, track.axis * model.turn
    track.pseudo *= model.turn * model.turn
    if is_waiting:
        return
    limit = min(model.max_acceleration_m_s2, model.max_speed_m_s / _RUN_UP_S)
    usual = _USUAL_SHARE * limit * (_SETTLED_SHARE if is_settled(track) else 1.0)
    density = min(usual**2 + track.manoeuvre, limit**2) * max(step_s, _MANOEUVRE_S) * track.has_moved
    for axis in range(2):
        for other in range(4):
            covariance[axis, other] += step_s * covariance[VELOCITY + axis, other]
    for axis in range(2):
        for other in range(4):
            covariance[other, axis] += step_s * covariance[other, VELOCITY + axis]
        covariance[axis, axis] += density * step_s**3 / 3 + (1e-2 * model.range_cell_m) ** 2
        covariance[axis, VELOCITY + axis] += density * step_s**2 / 2
        covariance[VELOCITY + axis, axis] += density * step_s**2 / 2
        covariance[VELOCITY + axis, VELOCITY + axis] += density * step_s


@kernel
def uncertainty(track: Record, part: int) -> tuple[float, complex]:
    """Of the PLACE or the VELOCITY, as in plane.py."""
    xx, xy, yy = track.covariance[part, part], track.covariance[part, part + 1], track.covariance[part + 1, part + 1]
    return xx + yy, complex(xx - yy, 2 * xy)


@kernel
def spread(track: Record, part: int, axis: complex) -> float:
    """The variance of the PLACE's or the VELOCITY's product with an axis."""
    x, y, covariance = axis.real, axis.imag, track.covariance
    return (
        x * x * covariance[part, part] + 2 * x * y * covariance[part, part + 1] + y * y * covariance[part + 1, part + 1]
    )


@kernel
def sight_of(track: Record) -> complex:
    return track.place_m * (1 / range_of(track))


@kernel
def doppler_axis(track: Record, model: Record) -> complex:
    """The Doppler shift measures the velocity along this: the mean of the sights from both ends of the path."""
    return (sight_of(track) + (track.place_m - model.transmitter_m) * (1 / _lit_range_m(track, model))) * 0.5


@kernel
def half_path_m(track: Record, model: Record) -> float:
    """Half of how much longer its path is than the direct one. For a radar's own transmitter, that is its range."""
    baseline_m = math.hypot(abs(model.transmitter_m), model.transmitter_height_m)
    return (range_of(track) + _lit_range_m(track, model) - baseline_m) / 2


@kernel
def _lit_range_m(track: Record, model: Record) -> float:
    offset_m = track.place_m - model.transmitter_m
    return math.sqrt(dot(offset_m, offset_m) + (track.height_m - model.transmitter_height_m) ** 2) + 1e-9


@kernel
def range_of(track: Record) -> float:
    return math.sqrt(dot(track.place_m, track.place_m) + track.height_m**2) + 1e-9


@kernel
def direction_of(track: Record, model: Record) -> tuple[float, float, complex]:
    """In the array's axes: its bearing, near the middle of the view, its elevation, and the bearing's gradient."""
    rotation, place_m, height_m = model.rotation, track.place_m, track.height_m
    ahead, left = complex(rotation[0, 0], rotation[1, 0]), complex(rotation[0, 1], rotation[1, 1])
    up = complex(rotation[0, 2], rotation[1, 2])
    x, y = dot(place_m, ahead) + height_m * rotation[2, 0], dot(place_m, left) + height_m * rotation[2, 1]
    off_rad = (math.atan2(-y, x) - model.view_rad[0] + math.pi) % math.tau - math.pi
    elevation_rad = math.atan2(dot(place_m, up) + height_m * rotation[2, 2], math.hypot(x, y))
    return model.view_rad[0] + off_rad, elevation_rad, (y * ahead - x * left) * (1 / (x * x + y * y + 1e-18))


@kernel
def correct_place(track: Record, place_m: complex, variance: float, pseudo: complex) -> None:
    for axis in (long_axis(pseudo), 1j * long_axis(pseudo)):
        _correct(track, PLACE, axis, dot(place_m - track.place_m, axis), variance_along(variance, pseudo, axis))


@kernel
def correct_velocity(track: Record, excess_m_s: float, variance: float, model: Record) -> None:
    """By how much the radial velocity exceeds the prediction."""
    if track.updates and model.step_s:
        shown = max(0.0, excess_m_s**2 - variance) / (model.step_s * max(model.step_s, _MANOEUVRE_S))
        track.manoeuvre += min(1.0, model.step_s / _MANOEUVRE_S) * (shown - track.manoeuvre)
    _correct(track, VELOCITY, doppler_axis(track, model), excess_m_s, variance)


@kernel
def correct_crossing(track: Record, excess_m_s: float, variance: float) -> None:
    """By how much the velocity to the left across the line of sight exceeds the prediction."""
    _correct(track, VELOCITY, 1j * unit(track.place_m), excess_m_s, variance)


@kernel
def limit_speed(track: Record, strongest: Record, model: Record) -> None:
    """A jump to another echo must not become a speed that nothing has. What was measured is believed, though."""
    fastest_m_s = max(model.max_speed_m_s + abs(model.own_m_s), abs(strongest.velocity_m_s))
    track.velocity_m_s *= fastest_m_s / max(abs(track.velocity_m_s), fastest_m_s)
    if is_wheeled(track) and not strongest.has_doppler:  # it cannot slide sideways, however its bearings jump
        track.velocity_m_s = dot(track.velocity_m_s, track.axis) * track.axis
    if track.resting_s > _SETTLING_S and not strongest.has_doppler:  # or its echoes would have shown it
        sight, slow_m_s = unit(track.place_m), max(model.min_speed_m_s, min(model.velocity_cell_m_s, SLOW_M_S))
        outwards_m_s = dot(track.velocity_m_s, sight_of(track))
        track.velocity_m_s -= (outwards_m_s - min(max(outwards_m_s, -slow_m_s), slow_m_s)) * sight


@kernel
def _correct(track: Record, part: int, axis: complex, innovation: float, variance: float) -> None:
    """A Kalman update by the product of one part of the state with an axis."""
    covariance, x, y = track.covariance, axis.real, axis.imag
    links = (
        x * covariance[0, part] + y * covariance[0, part + 1],
        x * covariance[1, part] + y * covariance[1, part + 1],
        x * covariance[2, part] + y * covariance[2, part + 1],
        x * covariance[3, part] + y * covariance[3, part + 1],
    )
    weight = 1 / (spread(track, part, axis) * (1 + 1e-9) + variance + 1e-30)
    track.place_m += complex(links[0], links[1]) * (weight * innovation)
    track.velocity_m_s += complex(links[2], links[3]) * (weight * innovation)
    for row in range(4):
        for column in range(4):
            covariance[row, column] -= links[row] * links[column] * weight
