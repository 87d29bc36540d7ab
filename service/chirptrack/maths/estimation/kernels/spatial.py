"""Small linear algebra across the sensors, where a call into NumPy would cost more than the arithmetic.

Samples are complex64, with sensors and snapshots as their last two axes.
"""

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, SINGLES, conj, interleaved, load, separated, store, times_j, total
from chirptrack.maths.cholesky import solve
from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles, Floats, Singles


@inline_kernel
def _inner(a: Singles, b: Singles) -> complex:
    """a^H b for interleaved rows, in double precision."""
    sums = 0j
    for n in range(0, len(a), SINGLES):
        sums += conj(separated(load(a, n))) * separated(load(b, n))
    return total(sums)


@inline_kernel
def _add(weight: complex, source: Singles, target: Singles) -> None:
    for n in range(0, len(target), SINGLES):
        store(load(target, n) + weight.real * load(source, n) + weight.imag * times_j(load(source, n)), target, n)


@kernel
def join(parts: Floats, out: ComplexSingles) -> None:
    """`arrays.joined` of a block."""
    pairs = out.view(np.float32)
    for m in range(len(out)):
        for n in range(0, parts.shape[2], DOUBLES):
            store(interleaved(load(parts, m, n)), pairs, m, 2 * n)


@kernel
def split(samples: ComplexSingles, out: Floats) -> None:
    """`arrays.planar` of a block."""
    pairs = samples.view(np.float32)
    for m in range(len(samples)):
        for n in range(0, out.shape[2], DOUBLES):
            store(separated(load(pairs, m, 2 * n)), out, m, n)


@kernel
def covariance(samples: ComplexSingles, low: int, high: int, share: float, out: Complexes) -> int:
    """Write the lower triangle of the covariance of samples[:, low:high].

    Returns how many channels have more than this share of the median one's power.
    """
    rows = samples.view(np.float32)
    for m in range(len(rows)):
        for other in range(m + 1):
            out[m, other] = _inner(rows[other, 2 * low : 2 * high], rows[m, 2 * low : 2 * high]) * (1 / (high - low))
    count = 0
    for m in range(len(rows)):
        quieter = 0
        for other in range(len(rows)):
            quieter += share * out[other, other].real < out[m, m].real
        count += quieter > len(rows) // 2
    return count


@kernel
def scale_along(
    samples: ComplexSingles, low: int, high: int, vectors: ComplexSingles, gains: Floats, out: ComplexSingles
) -> None:
    """Copy samples[..., low:high] to out, with the part along each orthonormal vector (rank, sensors) scaled."""
    shape = samples.size // (samples.shape[-2] * samples.shape[-1]), samples.shape[-2], samples.shape[-1]
    source, target = samples.reshape(shape).view(np.float32), out.reshape(shape).view(np.float32)
    for row in range(len(source)):
        for n in range(2 * low, 2 * high, SINGLES):
            for m in range(shape[1]):
                store(load(source[row, m, : 2 * high], n), target[row, m, : 2 * high], n)
            for k in range(len(vectors)):
                _scale_one(target[row], n, 2 * high, vectors[k], gains[k])


@inline_kernel
def _scale_one(pairs: Singles, n: int, high: int, vector: ComplexSingles, gain: float) -> None:
    by_real = by_imag = 0.0
    for m in range(len(vector)):
        values = load(pairs[m, :high], n)
        by_real, by_imag = by_real + vector[m].real * values, by_imag + vector[m].imag * values
    change = (gain - 1) * (by_real - times_j(by_imag))
    turned = times_j(change)
    for m in range(len(vector)):
        store(load(pairs[m, :high], n) + vector[m].real * change + vector[m].imag * turned, pairs[m, :high], n)


@kernel
def remove_with_free_gains(samples: ComplexSingles, responses: ComplexSingles, powers: Floats) -> None:
    """Fit responses (sources, sensors, snapshots) to each sensor by itself, subtract them, and add up their powers."""
    count, channels, snapshots = responses.shape
    rows, shapes = samples.view(np.float32), responses.view(np.float32)
    gram, target = np.zeros((2 * count, 2 * count)), np.empty(2 * count)
    for m in range(channels):
        for i in range(count):
            heard = _inner(shapes[i, m], rows[m])
            target[2 * i], target[2 * i + 1] = heard.real, heard.imag
            for j in range(i + 1):
                shared = _inner(shapes[i, m], shapes[j, m]) + 1e-9 * snapshots * (i == j)
                gram[2 * i, 2 * j] = gram[2 * i + 1, 2 * j + 1] = shared.real
                gram[2 * i, 2 * j + 1], gram[2 * i + 1, 2 * j] = -shared.imag, shared.imag
        solve(gram, target, 2 * count)
        for i in range(count):
            powers[i] += (target[2 * i] ** 2 + target[2 * i + 1] ** 2) / channels
            _add(-complex(target[2 * i], target[2 * i + 1]), shapes[i, m], rows[m])
