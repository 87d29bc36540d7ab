"""Kalman steps on the coefficients of a polynomial in time.

A Gaussian of n variables is one (1 + n, n) float64 array: the mean, then the rows of the covariance. The matrices are
so small that plain loops beat BLAS.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel

Floats = NDArray[np.float64]

_BINOMIALS = np.array([[math.comb(n, k) for k in range(8)] for n in range(8)], float)
# Added to a variance, relative to its size, so that rounding cannot make a covariance indefinite.
_JITTER = 1e-12


@kernel
def copy_into(target: Floats, source: Floats) -> None:
    # Numba's own slice assignment takes seconds to compile.
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def transformed(matrix: Floats, gaussian: Floats) -> Floats:
    """The Gaussian of matrix @ x."""
    rows, size = matrix.shape
    result = np.zeros((1 + rows, rows))
    for i in range(rows):
        for k in range(size):
            result[0, i] += matrix[i, k] * gaussian[0, k]
            weighted = 0.0
            for m in range(size):
                weighted += matrix[i, m] * gaussian[1 + m, k]
            for j in range(i + 1):
                result[1 + i, j] += weighted * matrix[j, k]
        for j in range(i):
            result[1 + j, i] = result[1 + i, j]
    return result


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
def drift_covariance(shift: Floats, elapsed: float, drift: Floats) -> Floats:
    """What random walks of the coefficients, of variance `drift` per unit time, add during that shift."""
    size = len(drift)
    covariance = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            for k in range(max(i, j), size):
                covariance[i, j] += drift[k] * shift[i, k] * shift[j, k] * elapsed / (2 * k - i - j + 1)
    return covariance


@kernel
def whiten(expected: Floats, measured: Floats, scatter: float, gate: float, factor: Floats) -> float:
    """Log-likelihood of a measurement, or -inf if its squared Mahalanobis distance is beyond the gate.

    `scatter` is a variance added to each measured entry. `factor`, shaped like the Gaussians, receives the whitened
    innovation and the Cholesky factor of its covariance.
    """
    size = measured.shape[1]
    distance, volume = 0.0, 1.0
    for i in range(size):
        innovation = measured[0, i] - expected[0, i]
        variance = (expected[1 + i, i] + measured[1 + i, i]) * (1 + _JITTER) + scatter
        for j in range(i):
            entry = expected[1 + i, j] + measured[1 + i, j]
            for k in range(j):
                entry -= factor[1 + i, k] * factor[1 + j, k]
            entry /= factor[1 + j, j]
            factor[1 + i, j] = entry
            innovation -= entry * factor[0, j]
            variance -= entry * entry
        if not variance > 0:
            return -math.inf
        factor[1 + i, i] = math.sqrt(variance)
        factor[0, i] = innovation / factor[1 + i, i]
        distance += factor[0, i] * factor[0, i]
        if not distance < gate:
            return -math.inf
        volume *= 2 * math.pi * variance
    return -0.5 * (distance + math.log(volume))


@kernel
def corrected(prior: Floats, jacobian: Floats, expected: Floats, measured: Floats, scatter: float) -> Floats:
    """The Kalman update, in Joseph's form, which stays positive when the measurement is far sharper than the prior."""
    rows, size = jacobian.shape
    factor = np.zeros((1 + rows, rows))
    if whiten(expected, measured, scatter, math.inf, factor) == -math.inf:
        return prior
    gain, kept = np.zeros((size, rows)), np.zeros((size, size))
    for i in range(size):
        for j in range(rows):
            for k in range(size):
                gain[i, j] += prior[1 + i, k] * jacobian[j, k]
            for k in range(j):
                gain[i, j] -= factor[1 + j, k] * gain[i, k]
            gain[i, j] /= factor[1 + j, j]
        kept[i, i] = 1.0
        for j in range(rows - 1, -1, -1):
            for k in range(j + 1, rows):
                gain[i, j] -= factor[1 + k, j] * gain[i, k]
            gain[i, j] /= factor[1 + j, j]
            for k in range(size):
                kept[i, k] -= gain[i, j] * jacobian[j, k]
    result, noise = transformed(kept, prior), transformed(gain, measured)
    for i in range(size):
        result[0, i] = prior[0, i]
        for k in range(rows):
            result[0, i] += gain[i, k] * (measured[0, k] - expected[0, k])
        for j in range(size):
            result[1 + i, j] += noise[1 + i, j]
            for k in range(rows):
                result[1 + i, j] += scatter * gain[i, k] * gain[j, k]
    return result


@kernel
def merge_into(total: Floats, part: Floats, share: float) -> None:
    """Make `total` the Gaussian with the moments of a mixture in which `part` has this share."""
    size = total.shape[1]
    for i in range(size):
        for j in range(size):
            spread = (part[0, i] - total[0, i]) * (part[0, j] - total[0, j])
            total[1 + i, j] = (1 - share) * (total[1 + i, j] + share * spread) + share * part[1 + i, j]
    for i in range(size):
        total[0, i] += share * (part[0, i] - total[0, i])
