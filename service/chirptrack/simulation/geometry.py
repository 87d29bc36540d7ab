"""Where a dwell's objects are, as seen from a radar that may itself move. Places are (..., 3), in the array's axes."""

import math

import numpy as np

from chirptrack.maths.model.manifold import BEARING, Floats, direction, place, place_towards
from chirptrack.simulation import waves
from chirptrack.simulation.scene import Platform, Wall
from chirptrack.simulation.target import Target

# Nobody turns or stops at once: a route is averaged over these moments about each time.
_ROUNDING_S = np.linspace(-0.3, 0.3, 25)


def is_alive(target: Target, time_s: float) -> bool:
    return target.start_s <= time_s < (math.inf if target.stop_s is None else target.stop_s)


def way_m(platform: Platform | None, times_s: Floats | float) -> Floats:
    """Where the platform is, in the axes that it had at time 0."""
    speed_m_s, turned_rad = (
        (platform.speed_m_s, math.radians(platform.turn_deg_per_s) * times_s) if platform else (0, 0)
    )
    chord_m = np.asarray(speed_m_s * times_s * np.sinc(turned_rad / math.tau))
    return chord_m[..., None] * direction(place(-np.degrees(turned_rad) / 2))


def seen_from(platform: Platform | None, places_m: Floats, times_s: Floats) -> Floats:
    """Places on the ground, which are in the axes that the platform had at time 0."""
    if platform is None:
        return places_m
    ground_m = (
        (places_m - way_m(platform, times_s))
        @ [1, 1j, 0]
        * np.exp(-1j * math.radians(platform.turn_deg_per_s) * times_s)
    )
    return np.stack(np.broadcast_arrays(ground_m.real, ground_m.imag, places_m[..., 2]), -1)


def lap_times_s(target: Target, times_s: Floats, at_s: float) -> Floats:
    """As if the lap of its loop that it is on at the time `at_s` were the first."""
    return times_s - (at_s - target.start_s) // target.loop_s * target.loop_s if target.loop_s else times_s


def ground_m(target: Target, times_s: Floats) -> Floats:
    """(times, 3): its centre, in the axes that the platform had at time 0."""
    sights = direction(place(waves.doa_deg(target, times_s), target.elevation_deg))
    if target.route_m is None:
        travel_m = target.speed_m_s * (times_s - target.start_s)[:, None] * direction(place(target.heading_deg))
        return waves.range_m(target, times_s)[:, None] * sights + travel_m
    assert target.range_m
    on_route_m = _on_route_m(target, times_s - target.start_s)
    swing_m = waves.range_m(target, times_s) - target.range_m
    return on_route_m * (1 + swing_m / np.maximum(np.linalg.norm(on_route_m, axis=1), 1e-3))[:, None]


def centre_m(target: Target, platform: Platform | None, times_s: Floats, at_s: float) -> Floats:
    """(times, 3). Each lap starts at the same place beside the platform."""
    times_s = lap_times_s(target, times_s, at_s)
    return seen_from(platform, ground_m(target, times_s), times_s)


def motion(
    target: Target, platform: Platform | None, time_s: float, step_s: float
) -> tuple[float, float, float, float]:
    """The centre's bearing in degrees, and its range, radial velocity and radial acceleration, over three steps."""
    path_m = centre_m(target, platform, time_s + step_s * np.arange(-1.0, 2.0), time_s)
    before, now, after = np.linalg.norm(path_m, axis=1).tolist()
    doa_deg = math.degrees(place_towards(path_m[1])[BEARING])
    return doa_deg, now, (after - before) / (2 * step_s), (after - 2 * now + before) / step_s**2


def image_m(wall: Wall, platform: Platform | None, places_m: Floats, times_s: Floats) -> Floats | None:
    """Of places, (..., times, 3), in the wall; None if at the first of them the radar would see it beyond its ends."""
    start, end = (
        seen_from(platform, np.array([*each, 0.0]), times_s) @ [1, 1j, 0] for each in (wall.from_m, wall.to_m)
    )
    # In these axes the wall runs from 0 to 1.
    radar, source = -start / (end - start), (places_m @ [1, 1j, 0] - start) / (end - start)
    near, far = np.ravel(radar)[0], source.flat[0]
    if near.imag * far.imag <= 0 or not 0 <= near.real + (far - near).real * near.imag / (near + far).imag <= 1:
        return None
    mirrored = start + source.conj() * (end - start)
    return np.stack([mirrored.real, mirrored.imag, places_m[..., 2]], -1)


def _on_route_m(target: Target, times_s: Floats) -> Floats:
    assert target.route_m
    stops = np.array([(*stop, 0.0)[:3] for stop in (*target.route_m, target.route_m[0][:2])])
    legs_s = np.linalg.norm(np.diff(stops[:, :2], axis=0), axis=1) / (target.speed_m_s or 1.0)
    moments_s = np.r_[0, np.column_stack([stops[:-1, 2], legs_s]).cumsum()]
    around_s = (times_s[:, None] + _ROUNDING_S) % max(moments_s[-1], 1e-9)
    x_m, y_m = (np.interp(around_s, moments_s, stops[:, axis].repeat(2)[:-1]).mean(1) for axis in range(2))
    return np.column_stack([x_m, y_m, np.zeros(len(times_s))])
