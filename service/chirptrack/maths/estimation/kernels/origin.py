"""From the centroid of the sensors, where the fit is best conditioned, to the origin of the user's axes."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.geometry import WAVEFORM, Geometry, delays
from chirptrack.maths.estimation.kernels.numerics import TERMS, inverse


@kernel
def refer_to_origin(
    parameters: Floats, normal: Floats, levels: Floats, origin: Floats, geometry: Geometry, units: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each source's free coordinates and its coefficients at the origin, their covariance, and the phase that it gains.

    levels is (sources, 2): the noise power that disturbs the place and the waveform. origin is (1, 3), like a sensor.
    units multiplies each of the values.
    """
    count, size, free, places = len(parameters), len(units), geometry.free, len(geometry.free)
    spread, width = inverse(normal), size + 2
    values, covariances, phases = np.empty((count, size)), np.zeros((count, size, size)), np.empty(count)
    for i in range(count):
        late, moved, jacobian = (
            delays(parameters[i], origin, geometry.speed),
            np.zeros(TERMS + 1),
            np.zeros((size, size)),
        )
        for p in range(1, geometry.order + 1):
            binomial = 1.0  # of t**k in (t - delay)**p
            for k in range(p, -1, -1):
                moved[k] += binomial * parameters[i, WAVEFORM + p]
                if k:
                    jacobian[places + k - 1, places + p - 1] = binomial
                binomial *= -late[0, 0] * k / (p - k + 1)
        phases[i] = moved[0] - geometry.carrier * late[0, 0]
        for d in range(places):
            jacobian[d, d] = 1.0
            for k in range(1, geometry.order + 1):
                jacobian[places + k - 1, d] = -(k + 1) * moved[k + 1] * late[1 + free[d], 0]
        for k in range(size):
            values[i, k] = units[k] * (parameters[i, free[k]] if k < places else moved[k - places + 1])
            for p in range(size):
                jacobian[k, p] *= units[k] * math.sqrt(levels[i, 0 if p < places else 1] / 2)
        for k in range(size):
            for j in range(k + 1):
                total = 0.0
                for p in range(size):
                    for q in range(size):
                        total += jacobian[k, p] * spread[i * width + p, i * width + q] * jacobian[j, q]
                covariances[i, k, j] = covariances[i, j, k] = total
    return values, covariances, phases
