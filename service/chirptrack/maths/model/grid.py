"""A search grid: places so close together that a beam towards one of them hears any source."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.manifold import BEARING, CURVATURE, Floats, Manifold, direction, place_towards

# No place is further than this many steps from a scattered grid, which then has about as many as a square one.
_COVERING_STEPS = 0.65
# Places of a scattered grid that are within this many steps are neighbours.
_NEIGHBOUR_STEPS = 1.3
_MAX_NEIGHBOURS = 8
_DIRECTIONS_TRIED, _TRIED_PER_BEAM = 8192, 8
_CURVATURES_TRIED = 9


@dataclass(frozen=True)
class Grid:
    places: Floats
    """(beams, 3)."""
    neighbours: NDArray[np.int64]
    """(beams, most neighbours): indices of the adjacent places. A place with fewer is padded with its own index."""
    steps: float
    """How many steps the grid spans, if it were laid out along one line; unlike `len(places)`, not rounded."""


def search_grid(
    manifold: Manifold, frequency_hz: float, step_rad: float, limit: int = 1024, view_only: bool = False
) -> Grid | None:
    """Places step_rad apart, as the RMS over the sensors of their phases at this frequency; None if over limit.

    They cover all that the layout can tell apart, or with view_only its view, from afar to one aperture's distance.
    """
    low_rad, high_rad = manifold.limits[BEARING]
    if view_only:
        low_rad, high_rad = np.clip(np.radians(manifold.view_deg), low_rad, high_rad)
    if high_rad - low_rad > 2 * math.pi - 1e-9:
        low_rad, high_rad = -math.pi, math.pi
    make = _along_bearing if manifold.free == [BEARING] else _scattered
    return make(manifold, 2 * math.pi * abs(frequency_hz) / step_rad, low_rad, high_rad, limit)


def _phases(manifold: Manifold, places: Floats, steps_per_s: float) -> Floats:
    """(places, sensors), scaled so that the distance between two rows counts steps."""
    delays_s = manifold.delays_s(places)
    return (delays_s - delays_s.mean(1, keepdims=True)) * steps_per_s / math.sqrt(delays_s.shape[1])


def _along_bearing(manifold: Manifold, steps_per_s: float, low_rad: float, high_rad: float, limit: int) -> Grid | None:
    fine = np.zeros((2049, 3))
    fine[:, BEARING] = np.linspace(low_rad, high_rad, len(fine))
    steps = np.r_[0, np.cumsum(np.linalg.norm(np.diff(_phases(manifold, fine, steps_per_s), axis=0), axis=1) + 1e-12)]
    count = max(3, math.ceil(steps[-1]))
    if count > limit:
        return None
    places, index = np.zeros((count, 3)), np.arange(count)
    places[:, BEARING] = np.interp((index + 0.5) / count * steps[-1], steps, fine[:, BEARING])
    neighbours = index[:, None] + [-1, 1]
    wraps = high_rad - low_rad > 2 * math.pi - 1e-9
    return Grid(places, neighbours % count if wraps else neighbours.clip(0, count - 1), float(steps[-1]))


def _scattered(manifold: Manifold, steps_per_s: float, low_rad: float, high_rad: float, limit: int) -> Grid | None:
    """Farthest-point sampling, which needs to know nothing of the manifold's shape."""
    # A long, low array has few beams, but they are so narrow that those tried must be a step apart every way.
    dense = round(2 * math.pi * (steps_per_s * manifold.spread_m / manifold.speed_m_s) ** 2)
    tried = _fine_places(manifold, low_rad, high_rad, max(_DIRECTIONS_TRIED, min(dense, _TRIED_PER_BEAM * limit)))
    phases = _phases(manifold, tried, steps_per_s)
    # Whatever the number of sensors, wavefronts differ in at most three linear and six quadratic terms.
    phases = phases @ np.linalg.eigh(phases.T @ phases)[1][:, -9:]
    norms = (phases**2).sum(1)
    chosen: list[int] = []
    misses = np.full(len(tried), np.inf)
    furthest = int(norms.argmin())
    while misses[furthest] > _COVERING_STEPS**2 or len(chosen) < 3:
        if len(chosen) == limit or len(chosen) > max(3, len(tried) // 4):  # those tried must be far denser
            return None
        chosen.append(furthest)
        misses = np.minimum(misses, norms + norms[furthest] - 2 * phases @ phases[furthest])
        furthest = int(misses.argmax())
    apart = norms[chosen, None] + norms[chosen] - 2 * phases[chosen] @ phases[chosen].T
    nearest = np.argsort(apart, 1, kind="stable")[:, 1 : 1 + _MAX_NEIGHBOURS]
    adjacent = np.take_along_axis(apart, nearest, 1) < _NEIGHBOUR_STEPS**2
    neighbours = np.where(adjacent, nearest, np.arange(len(chosen))[:, None])[:, : max(1, adjacent.sum(1).max())]
    return Grid(tried[chosen], np.ascontiguousarray(neighbours), float(len(chosen)))


def _fine_places(manifold: Manifold, low_rad: float, high_rad: float, count: int) -> Floats:
    if manifold.elevation:  # a Fibonacci lattice, with `count` on each half of the sphere
        index = np.arange(2 * count)
        height = (index + 0.5) / count - 1
        turn_rad, level = index * math.pi * (3 - math.sqrt(5)), np.sqrt(1 - height**2)
        places = place_towards(np.column_stack([level * np.cos(turn_rad), level * np.sin(turn_rad), height]))
        if manifold.front is not None:  # in the plane itself a fit would find no slope to start on
            places = places[direction(places) @ manifold.front > 0.1]
        places[:, BEARING] = low_rad + (places[:, BEARING] - low_rad) % (2 * math.pi)
        places = places[places[:, BEARING] <= high_rad]
    else:
        places = np.zeros((_DIRECTIONS_TRIED // 4, 3))
        places[:, BEARING] = np.linspace(low_rad, high_rad, len(places) + 80)[40:-40]
    if not manifold.near_field:
        return places
    layers = np.repeat(places[None], _CURVATURES_TRIED, 0)
    layers[..., CURVATURE] = np.linspace(0, 0.5 / max(manifold.radius_m, 1e-30), _CURVATURES_TRIED)[:, None]
    return layers.reshape(-1, 3)
