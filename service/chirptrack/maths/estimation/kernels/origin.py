"""From the centroid of the sensors, where the fit is best conditioned, to the origin of the user's axes."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.jit.lanes import scratch
from chirptrack.maths.cholesky import inverse
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.geometry import WAVEFORM, Packed, path_to
from chirptrack.maths.estimation.kernels.numerics import TERMS, clear

_MOVED = TERMS + 1


@kernel
def refer_to_origin(
    parameters: Floats,
    normal: Floats,
    levels: Floats,
    packed: Packed,
    units: Floats,
    values: Floats,
    covariances: Floats,
    phases_rad: Floats,
) -> None:
    """Write each source's free coordinates and its coefficients at the origin, their covariance, and its added phase.

    levels is (sources, 2): the noise power that disturbs the place and the waveform. units multiplies the values.
    """
    geometry, size, spread = packed[0], len(units), inverse(normal)
    free, places, width, origin = geometry.free, geometry.places, size + 2, geometry.origin
    moved, half, jacobian = scratch(_MOVED), np.empty(size), np.empty((size, size))
    entries = jacobian.reshape(jacobian.size)
    for i in range(len(parameters)):
        path = path_to(origin[0], origin[1], origin[2], parameters[i, 0], parameters[i, 1], parameters[i, 2])
        delay = path[0] / geometry.speed
        clear(entries)
        clear(moved)
        for p in range(1, geometry.order + 1):
            binomial = 1.0  # of t**k in (t - delay)**p
            for k in range(p, -1, -1):
                moved[k] += binomial * parameters[i, WAVEFORM + p]
                if k:
                    jacobian[places + k - 1, places + p - 1] = binomial
                binomial *= -delay * k / (p - k + 1)
        phases_rad[i] = moved[0] - geometry.carrier * delay
        for d in range(places):
            jacobian[d, d] = 1.0
            for k in range(1, geometry.order + 1):
                jacobian[places + k - 1, d] = -(k + 1) * moved[k + 1] * path[1 + free[d]] / geometry.speed
        for k in range(size):
            values[i, k] = units[k] * (parameters[i, free[k]] if k < places else moved[k - places + 1])
            for p in range(size):
                jacobian[k, p] *= units[k] * math.sqrt(levels[i, 0 if p < places else 1] / 2)
            clear(half)
            for p in range(size):
                for q in range(size):
                    half[q] += jacobian[k, p] * spread[i * width + p, i * width + q]
            for j in range(k + 1):
                total = 0.0
                for q in range(size):
                    total += half[q] * jacobian[j, q]
                covariances[i, k, j] = covariances[i, j, k] = total
