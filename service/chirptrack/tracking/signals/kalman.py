"""Kalman steps on the coefficients of a polynomial in time. The matrices are so small that plain loops beat BLAS."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import scratch
from chirptrack.maths.cholesky import factorise, substitute
from chirptrack.maths.estimation.options import MAX_ORDER

Floats = NDArray[np.float64]
Record = Any
"""One element of a structured array. Kernels read and write its fields as attributes."""
Flags = NDArray[np.bool_]

STORED_GAUSSIAN = np.dtype([("size", int), ("mean", float, MAX_ORDER), ("covariance", float, MAX_ORDER**2)], align=True)

_BINOMIALS = np.array([[math.comb(n, k) for k in range(8)] for n in range(8)], float)
# Added to a variance, relative to its size, so that rounding cannot make a covariance indefinite.
_JITTER = 1e-12


class Gaussian(NamedTuple):
    mean: Floats
    """(n,)"""
    covariance: Floats
    """(n, n)"""


@kernel
def stored(record: Record) -> Gaussian:
    """A view of a STORED_GAUSSIAN."""
    size = record.size
    return Gaussian(record.mean[:size], record.covariance[: size * size].reshape(size, size))


@kernel
def store(record: Record, gaussian: Gaussian) -> None:
    record.size = size = len(gaussian.mean)
    for i in range(size):
        record.mean[i] = gaussian.mean[i]
        for j in range(size):
            record.covariance[i * size + j] = gaussian.covariance[i, j]


@kernel
def transformed(matrix: Floats, gaussian: Gaussian) -> Gaussian:
    """The Gaussian of matrix @ x."""
    rows, size = matrix.shape
    mean, covariance = np.zeros(rows), np.zeros((rows, rows))
    for i in range(rows):
        for k in range(size):
            mean[i] += matrix[i, k] * gaussian.mean[k]
            weighted = 0.0
            for m in range(size):
                weighted += matrix[i, m] * gaussian.covariance[m, k]
            for j in range(i + 1):
                covariance[i, j] += weighted * matrix[j, k]
        for j in range(i):
            covariance[j, i] = covariance[i, j]
    return Gaussian(mean, covariance)


@kernel
def widened(gaussian: Gaussian, scale: float, variance: float) -> Gaussian:
    """With its covariance scaled, and this variance added to each entry. The mean is shared."""
    size = len(gaussian.mean)
    covariance = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            covariance[i, j] = scale * gaussian.covariance[i, j]
        covariance[i, i] += variance
    return Gaussian(gaussian.mean, covariance)


@kernel
def shift_matrix(size: int, lowest_power: int, elapsed: float) -> Floats:
    """Moves a polynomial's time zero forward, exactly. Entry i of the state multiplies t**(lowest_power + i)."""
    matrix = np.zeros((size, size))
    for i in range(size):
        power = 1.0
        for j in range(i, size):
            matrix[i, j] = _BINOMIALS[j + lowest_power, i + lowest_power] * power
            power *= elapsed
    return matrix


@kernel
def predicted(state: Gaussian, shift: Floats, elapsed: float, process_noise: Floats, scale: float) -> Gaussian:
    """After a shift by `elapsed`, in which each coefficient took a random walk of `scale * process_noise` a unit."""
    size, result = len(process_noise), transformed(shift, state)
    for i in range(size):
        for j in range(size):
            for k in range(max(i, j), size):
                integral = shift[i, k] * shift[j, k] * elapsed / (2 * k - i - j + 1)
                result.covariance[i, j] += scale * process_noise[k] * integral
    return result


@inline_kernel
def _factorise_innovation(expected: Gaussian, measured: Gaussian, factors: Floats) -> bool:
    """Write the factors of the sum of the covariances, and return whether that is positive definite."""
    size, is_definite = len(measured.mean), True
    for i in range(size):
        for j in range(i + 1):
            factors[i, j] = (expected.covariance[i, j] + measured.covariance[i, j]) * (1 + _JITTER * (i == j))
    factorise(factors, size)
    for i in range(size):
        is_definite &= factors[i, i] > 0
    return is_definite


@inline_kernel
def log_likelihood(expected: Gaussian, measured: Gaussian, gate: float) -> float:
    """Of a measurement; -inf if its squared Mahalanobis distance is beyond the gate."""
    size, factors, weighted = len(measured.mean), scratch(MAX_ORDER, MAX_ORDER), scratch(MAX_ORDER)
    for i in range(size):
        weighted[i] = innovation = measured.mean[i] - expected.mean[i]
        if innovation * innovation > gate * (expected.covariance[i, i] + measured.covariance[i, i]):
            return -math.inf  # most are, and the distance is no less than that of any one entry
    if not _factorise_innovation(expected, measured, factors):
        return -math.inf
    substitute(factors, weighted, size)
    distance, volume = 0.0, 1.0
    for i in range(size):
        distance += weighted[i] * (measured.mean[i] - expected.mean[i])
        volume *= 2 * math.pi / factors[i, i]
    return -0.5 * (distance + math.log(volume)) if distance < gate else -math.inf


@kernel
def _gain(prior: Gaussian, jacobian: Floats, factors: Floats) -> Floats:
    """P H' S^-1, from the factors of S."""
    rows, size = jacobian.shape
    gain = np.zeros((size, rows))
    for i in range(size):
        for j in range(rows):
            for k in range(size):
                gain[i, j] += prior.covariance[i, k] * jacobian[j, k]
        substitute(factors, gain[i], rows)
    return gain


@kernel
def corrected(prior: Gaussian, jacobian: Floats, expected: Gaussian, measured: Gaussian) -> Gaussian:
    """The Kalman update, in Joseph's form, which stays positive when the measurement is far sharper than the prior."""
    rows, size = jacobian.shape
    factors = scratch(MAX_ORDER, MAX_ORDER)
    if not _factorise_innovation(expected, measured, factors):
        return prior
    gain, kept = _gain(prior, jacobian, factors), np.zeros((size, size))
    for i in range(size):
        kept[i, i] = 1.0
        for j in range(rows):
            for k in range(size):
                kept[i, k] -= gain[i, j] * jacobian[j, k]
    result, noise = transformed(kept, prior), transformed(gain, measured)
    for i in range(size):
        result.mean[i] = prior.mean[i]
        for j in range(rows):
            result.mean[i] += gain[i, j] * (measured.mean[j] - expected.mean[j])
        for j in range(size):
            result.covariance[i, j] += noise.covariance[i, j]
    return result


@kernel
def merged(one: Gaussian, other: Gaussian, share: float) -> Gaussian:
    """The Gaussian with the moments of a mixture in which `other` has this share."""
    size = len(one.mean)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for i in range(size):
        mean[i] = one.mean[i] + share * (other.mean[i] - one.mean[i])
        for j in range(size):
            spread = (other.mean[i] - one.mean[i]) * (other.mean[j] - one.mean[j])
            covariance[i, j] = (1 - share) * (one.covariance[i, j] + share * spread) + share * other.covariance[i, j]
    return Gaussian(mean, covariance)
