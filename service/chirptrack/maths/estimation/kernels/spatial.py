"""Small linear algebra across the sensors, where a call into NumPy would cost more than the arithmetic.

Samples are complex64, with sensors and snapshots as their last two axes.
"""

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import SINGLES, conj, interleaved, load, separated, store, total
from chirptrack.maths.cholesky import solve
from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles, Floats, Singles


@inline_kernel
def inner(a: Singles, b: Singles) -> complex:
    """a^H b for interleaved rows, in double precision."""
    sums = 0j
    for n in range(0, len(a), SINGLES):
        sums += conj(separated(load(a, n))) * separated(load(b, n))
    return total(sums)


@inline_kernel
def _add(weight: complex, source: Singles, target: Singles) -> None:
    for n in range(0, len(target), SINGLES):
        store(interleaved(separated(load(target, n)) + weight * separated(load(source, n))), target, n)


@kernel
def covariance(samples: ComplexSingles, low: int, high: int) -> tuple[Complexes, Floats]:
    """The lower triangle of the covariance of samples[:, low:high], and its diagonal."""
    rows = samples.view(np.float32)
    out, powers = np.zeros((len(rows), len(rows)), np.complex128), np.empty(len(rows))
    for m in range(len(rows)):
        for other in range(m + 1):
            out[m, other] = inner(rows[other, 2 * low : 2 * high], rows[m, 2 * low : 2 * high]) * (1 / (high - low))
        powers[m] = out[m, m].real
    return out, powers


@kernel
def scale_along(samples: ComplexSingles, low: int, high: int, vectors: ComplexSingles, gains: Floats) -> None:
    """Multiply the part of samples[:, :, low:high] along each orthonormal vector (rank, sensors) by its gain."""
    pairs, along = samples.view(np.float32), np.empty(2 * (high - low), np.float32)
    for row in range(len(pairs)):
        for k in range(len(vectors)):
            along[:] = 0
            for m in range(vectors.shape[1]):
                _add(vectors[k, m].conjugate(), pairs[row, m, 2 * low : 2 * high], along)
            for m in range(vectors.shape[1]):
                _add((gains[k] - 1) * vectors[k, m], along, pairs[row, m, 2 * low : 2 * high])


@kernel
def remove_with_free_gains(samples: ComplexSingles, responses: ComplexSingles) -> Floats:
    """Fit responses (sources, sensors, snapshots) to each sensor by itself, subtract them, and return their powers."""
    count, channels, snapshots = responses.shape
    rows, shapes = samples.view(np.float32), responses.view(np.float32)
    gram, target, powers = np.zeros((2 * count, 2 * count)), np.empty(2 * count), np.zeros(count)
    for m in range(channels):
        for i in range(count):
            heard = inner(shapes[i, m], rows[m])
            target[2 * i], target[2 * i + 1] = heard.real, heard.imag
            for j in range(i + 1):
                shared = inner(shapes[i, m], shapes[j, m]) + 1e-9 * snapshots * (i == j)
                gram[2 * i, 2 * j] = gram[2 * i + 1, 2 * j + 1] = shared.real
                gram[2 * i, 2 * j + 1], gram[2 * i + 1, 2 * j] = -shared.imag, shared.imag
        solve(gram, target, 2 * count)
        for i in range(count):
            powers[i] += (target[2 * i] ** 2 + target[2 * i + 1] ** 2) / channels
            _add(-complex(target[2 * i], target[2 * i + 1]), shapes[i, m], rows[m])
    return powers
