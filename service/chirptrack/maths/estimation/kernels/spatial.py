"""Small linear algebra across the sensors, where a call into NumPy would cost more than the arithmetic.

Samples are complex64, with sensors and snapshots as their last two axes.
"""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles, Floats
from chirptrack.maths.estimation.kernels.numerics import solve


@kernel
def _inner(a: ComplexSingles, b: ComplexSingles) -> complex:
    """a^H b, in double precision."""
    real = imag = 0.0
    for n in range(len(a)):
        u, v, x, y = np.float64(a[n].real), np.float64(a[n].imag), np.float64(b[n].real), np.float64(b[n].imag)
        real += u * x + v * y
        imag += u * y - v * x
    return complex(real, imag)


@kernel
def covariance(samples: ComplexSingles, low: int, high: int) -> tuple[Complexes, Floats]:
    """The lower triangle of the covariance of samples[:, low:high], and its diagonal."""
    out, powers = np.zeros((len(samples), len(samples)), np.complex128), np.empty(len(samples))
    for m in range(len(samples)):
        for other in range(m + 1):
            out[m, other] = _inner(samples[other, low:high], samples[m, low:high]) / (high - low)
        powers[m] = out[m, m].real
    return out, powers


@kernel
def scale_along(samples: ComplexSingles, low: int, high: int, vectors: ComplexSingles, gains: Floats) -> None:
    """Multiply the part of samples[:, :, low:high] along each orthonormal vector (rank, sensors) by its gain."""
    along = np.empty(high - low, np.complex64)
    for row in range(len(samples)):
        for k in range(len(vectors)):
            along[:] = 0
            for m in range(vectors.shape[1]):
                weight, part = vectors[k, m].conjugate(), samples[row, m, low:high]
                for n in range(len(along)):
                    along[n] += weight * part[n]
            for m in range(vectors.shape[1]):
                weight, part = np.float32(gains[k] - 1) * vectors[k, m], samples[row, m, low:high]
                for n in range(len(along)):
                    part[n] += weight * along[n]


@kernel
def remove_with_free_gains(samples: ComplexSingles, responses: ComplexSingles) -> Floats:
    """Fit responses (sources, sensors, snapshots) to each sensor by itself, subtract them, and return their powers."""
    count, channels, snapshots = responses.shape
    gram, target, powers = np.zeros((2 * count, 2 * count)), np.empty(2 * count), np.zeros(count)
    for m in range(channels):
        for i in range(count):
            heard = _inner(responses[i, m], samples[m])
            target[2 * i], target[2 * i + 1] = heard.real, heard.imag
            for j in range(i + 1):
                shared = _inner(responses[i, m], responses[j, m]) + 1e-9 * snapshots * (i == j)
                gram[2 * i, 2 * j] = gram[2 * i + 1, 2 * j + 1] = shared.real
                gram[2 * i, 2 * j + 1], gram[2 * i + 1, 2 * j] = -shared.imag, shared.imag
        solve(gram, target, 2 * count)
        for i in range(count):
            gain = np.complex64(complex(target[2 * i], target[2 * i + 1]))
            powers[i] += (gain.real**2 + gain.imag**2) / channels
            for n in range(snapshots):
                samples[m, n] -= gain * responses[i, m, n]
    return powers
