"""An object's size, which is learned, and the limits of what one object can be, which follow from its speed."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.objects import motion
from chirptrack.tracking.objects.plane import dot, long_axis, unit, variance_along
from chirptrack.tracking.objects.track import Record

# For a walker, a car and a lorry: the speed from which an object may be one, the widest gap between its scatterers, and
# its greatest length and width. Separate objects keep more distance than that gap, and more the faster they go.
_SPEED_M_S = np.array([2.0, 3.5, 5.0])
_GAP_M = np.array([0.4, 1.2, 2.6])
_LENGTH_M = np.array([1.1, 5.5, 20.0])
_WIDTH_M = np.array([1.0, 3.0, 3.4])
# What is longer than a bicycle is a vehicle even if it crawls, and has the limits of something this many times as fast.
_BICYCLE_M, _VEHICLE_FACTOR = 2.5, 2.0
# No narrower gap can be seen.
_GAP_CELLS = 3.0
# The size is remembered for about this many dwells.
_MEMORY = 8
# Stray echoes may swell it to this many times its limit.
_MAX_OVERSIZE = 1.5
# The heading counts once the speed is this many error bars. A vehicle hardly turns below this speed.
_HEADING_DEVIATIONS, _TURNING_M_S = 1.5, 1.5


@kernel
def limits(speed_m_s: float, model: Record) -> tuple[float, float, float]:
    """The widest gap, and the greatest length and width."""
    size_m = model.object_size_m
    if size_m:
        return size_m / 2, size_m * 1.2, size_m * 1.2 * min(1.0, max(0.5, _WIDTH_M[1] / size_m))
    gap_m = max(_between(speed_m_s, _SPEED_M_S, _GAP_M), _GAP_CELLS * model.range_cell_m)
    return gap_m, max(_between(gap_m, _GAP_M, _LENGTH_M), 2 * gap_m), max(_between(gap_m, _GAP_M, _WIDTH_M), gap_m)


@kernel
def limits_of(track: Record, speed_m_s: float, model: Record) -> tuple[float, float, float]:
    """The same for a track at this speed, given the size that it has shown."""
    is_vehicle = 2 * half_size_m(track, track.axis) > _BICYCLE_M
    return limits(speed_m_s * (_VEHICLE_FACTOR if is_vehicle else 1.0), model)


@kernel
def hidden_m(speed_m_s: float, model: Record) -> float:
    """How much of an object one dwell may fail to show. Cells that are longer than a lorry hide no more than that."""
    return min(limits(speed_m_s, model)[0], _LENGTH_M[-1])


@kernel
def _between(value: float, knots: Table, values: Table) -> float:
    """As np.interp for three knots, which takes far longer to compile."""
    low = int(value > knots[1])
    share = min(1.0, max(0.0, (value - knots[low]) / (knots[low + 1] - knots[low])))
    return values[low] + share * (values[low + 1] - values[low])


@kernel
def half_size_m(track: Record, axis: complex) -> float:
    """Of a box that its scatterers would fill evenly."""
    return math.sqrt(3 * variance_along(track.variance, track.pseudo, axis))


@kernel
def learn(track: Record, body: Table, model: Record) -> None:
    """From its body's points, about its corrected place. Those with wide error bars count for little."""
    total, variance, pseudo, height_m = 0.0, 0.0, 0j, 0.0
    usual = track.variance + model.range_cell_m**2
    for point in body:
        offset, weight = point.place_m - track.place_m, usual / (usual + point.variance)
        total, height_m = total + weight**2, height_m + weight**2 * point.height_m
        variance += weight**2 * (dot(offset, offset) - point.variance)
        pseudo += weight**2 * (offset * offset - point.pseudo)
    gain = 1 / min(track.updates + 1, _MEMORY)
    variance, pseudo = (
        (1 - gain) * track.variance + gain * variance / total,
        (1 - gain) * track.pseudo + gain * pseudo / total,
    )
    axis = long_axis(pseudo)
    along, across = variance_along(variance, pseudo, axis), variance_along(variance, pseudo, 1j * axis)
    longest = (_MAX_OVERSIZE * limits_of(track, track.top_speed_m_s, model)[1]) ** 2 / 12
    along, across = min(along, longest), min(across, longest)
    track.variance, track.pseudo = along + across, (along - across) * axis * axis
    track.height_m += max(gain, 0.3) * (height_m / total - track.height_m)
    _point_the_axis(track, model)


@kernel
def _point_the_axis(track: Record, model: Record) -> None:
    """What is longer than anything is wide shows its axis by its shape, sooner and better than by its motion."""
    speed_m_s, doubt_m_s = abs(track.velocity_m_s), math.sqrt(motion.uncertainty(track, motion.VELOCITY)[0])
    surely_m_s = max(abs(dot(track.velocity_m_s, motion.sight_of(track))), speed_m_s - doubt_m_s)
    if not track.resting_s:  # without a Doppler shift, a bearing that jumps would pass for speed
        track.top_speed_m_s = max(track.top_speed_m_s, surely_m_s)
    width_m, axis = limits_of(track, track.top_speed_m_s, model)[2], long_axis(track.pseudo)
    if 2 * half_size_m(track, axis) > 2 * width_m > 4 * half_size_m(track, 1j * axis):
        track.axis = axis
    elif speed_m_s > max(_HEADING_DEVIATIONS * doubt_m_s, _TURNING_M_S * motion.is_wheeled(track)):
        track.axis = unit(track.velocity_m_s)
