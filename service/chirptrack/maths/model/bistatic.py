"""The geometry of a transmitter that is not at the array. Places are (..., 3), from the array and in its axes."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def range_along(sights: Floats, extra_m: Floats, transmitter_m: Floats) -> Floats:
    """How far along each unit vector a target lies whose path is so much longer than the direct one."""
    baseline_m = np.linalg.norm(transmitter_m)
    return np.asarray(extra_m * (extra_m + 2 * baseline_m) / (2 * (extra_m + baseline_m - sights @ transmitter_m)))
