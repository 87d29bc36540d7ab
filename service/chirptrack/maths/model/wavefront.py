"""The one formula for how far a wave travels to each sensor. It runs on NumPy arrays and in compiled kernels alike."""

from typing import Any

import numpy as np

Real = Any
"""A float, or arrays that broadcast."""


def extra_path(x: Real, y: Real, z: Real, bearing: Real, elevation: Real, curvature: Real) -> tuple[Real, ...]:
    """How much further than to the origin a wave travels to (x, y, z), and the derivatives by the source's place.

    The angles are in radians, and the curvature is one over the source's distance: zero gives the paper's plane wave.
    """
    ahead = x * np.cos(bearing) - y * np.sin(bearing)
    aside = x * np.sin(bearing) + y * np.cos(bearing)
    along = ahead * np.cos(elevation) + z * np.sin(elevation)
    across = x * x + y * y + z * z - along * along
    # The sensor's distance from the source over the origin's. Written so, no term grows as the source recedes.
    ratio = np.sqrt((1 - curvature * along) ** 2 + curvature * curvature * across + 1e-30)
    path = (curvature * (along * along + across) - 2 * along) / (1 + ratio)
    by_bearing = aside * np.cos(elevation) / ratio
    by_elevation = (ahead * np.sin(elevation) - z * np.cos(elevation)) / ratio
    by_curvature = across / (ratio * (ratio + 1 - curvature * along) + 1e-30)
    return path, by_bearing, by_elevation, by_curvature
