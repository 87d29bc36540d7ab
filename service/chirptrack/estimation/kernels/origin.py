"""From the centroid of the sensors, where the fit is best conditioned, to the origin of the user's axes."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.kernels.fitting import delay
from chirptrack.estimation.kernels.numerics import TERMS, inverse
from chirptrack.jit import kernel


@kernel
def refer_to_origin(
    sources: Floats, normal: Floats, levels: Floats, centroid: Floats, carrier: float, units: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each source's angle and coefficients, their covariance, and the phase that the move adds.

    levels is (sources, 2): the noise power that disturbs the angle and the waveform. centroid is (2, 1) travel times.
    units is (1 + order,), and multiplies the angle and each coefficient.
    """
    count, size = len(sources), len(units)
    spread, width = inverse(normal), size + 2
    values, covariances, phases = np.empty((count, size)), np.zeros((count, size, size)), np.empty(count)
    moved, jacobian = np.empty(TERMS + 1), np.zeros((size, size))
    for i in range(count):
        cos, sin = math.cos(sources[i, 0]), math.sin(sources[i, 0])
        late, turn = delay(centroid, 0, cos, sin), delay(centroid, 0, -sin, cos)
        moved[:] = 0.0
        for p in range(1, size):
            binomial = 1.0  # of t**k in (t + late)**p
            for k in range(p, -1, -1):
                moved[k] += binomial * sources[i, p]
                jacobian[k, p] = binomial if k else 0.0
                binomial *= late * k / (p - k + 1)
        phases[i] = moved[0] + carrier * late
        for k in range(size):
            values[i, k] = units[k] * (moved[k] if k else sources[i, 0])
            jacobian[k, 0] = (k + 1) * moved[k + 1] * turn if k else 1.0
        for k in range(size):
            for p in range(size):
                jacobian[k, p] *= units[k] * math.sqrt(levels[i, min(p, 1)] / 2)
        for k in range(size):
            for j in range(k + 1):
                total = 0.0
                for p in range(size):
                    for q in range(size):
                        total += jacobian[k, p] * spread[i * width + p, i * width + q] * jacobian[j, q]
                covariances[i, k, j] = covariances[i, j, k] = total
    return values, covariances, phases
