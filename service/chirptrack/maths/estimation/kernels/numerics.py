"""Small pieces of arithmetic that the other kernels share."""

import math

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.maths.estimation.arrays import Floats

TERMS = 7
TURNS_PER_RAD = 1 / (2 * math.pi)


def _series(function: np.ufunc, odd: bool, terms: int, scale: float) -> tuple[float, ...]:
    """Near-minimax coefficients, in x**2, of function(scale * x) on [-1/2, 1/2]."""
    x = np.cos(np.pi * (np.arange(64) + 0.5) / 128) / 2
    basis = x[:, None] ** (2 * np.arange(terms) + odd)
    return tuple(np.linalg.lstsq(basis, function(scale * x), rcond=None)[0].tolist())


# libm's sine does not vectorise. Rounding keeps the coefficients the same on every machine.
_SIN, _COS = (tuple(round(c, 11) for c in _series(f, f is np.sin, 6, math.pi)) for f in (np.sin, np.cos))
_ROUGH_SIN, _ROUGH_COS = (tuple(round(c, 6) for c in _series(f, f is np.sin, 4, 2 * math.pi)) for f in (np.sin, np.cos))


@inline_kernel
def phasor(phase_rad: float) -> tuple[float, float]:
    """(cos, sin) to 1e-9, by doubling the half angle."""
    x = phase_rad * TURNS_PER_RAD
    x -= np.rint(x)
    y = x * x
    s = x * (_SIN[0] + y * (_SIN[1] + y * (_SIN[2] + y * (_SIN[3] + y * (_SIN[4] + y * _SIN[5])))))
    c = _COS[0] + y * (_COS[1] + y * (_COS[2] + y * (_COS[3] + y * (_COS[4] + y * _COS[5]))))
    return c * c - s * s, 2 * s * c


@inline_kernel
def rough_phasor(phase_rad: float) -> tuple[float, float]:
    """(cos, sin) to 2e-3, which is plenty for a search."""
    x = phase_rad * TURNS_PER_RAD
    x -= np.rint(x)
    y = x * x
    s = x * (_ROUGH_SIN[0] + y * (_ROUGH_SIN[1] + y * (_ROUGH_SIN[2] + y * _ROUGH_SIN[3])))
    return _ROUGH_COS[0] + y * (_ROUGH_COS[1] + y * (_ROUGH_COS[2] + y * _ROUGH_COS[3])), s


@inline_kernel
def terms(c: Floats) -> tuple[float, ...]:
    """A waveform as a tuple, which stays in registers through a loop that writes to arrays."""
    return c[0], c[1], c[2], c[3], c[4], c[5], c[6]


@inline_kernel
def phase_at(c: tuple[float, ...], t: float) -> float:
    return c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * (c[5] + t * c[6])))))


@inline_kernel
def frequency_at(c: tuple[float, ...], t: float) -> float:
    return c[1] + t * (2 * c[2] + t * (3 * c[3] + t * (4 * c[4] + t * (5 * c[5] + t * 6 * c[6]))))


@inline_kernel
def wrapped(value: float, period: float) -> float:
    return value - period * np.rint(value / period)


@kernel
def factorise(matrix: Floats, size: int) -> None:
    """Cholesky in place on the lower triangle, leaving reciprocals on the diagonal.

    A column that repeats the earlier ones gets a zero, so that a solve leaves its unknown alone.
    """
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        inverse = 1 / math.sqrt(pivot) if pivot > 1e-14 * matrix[j, j] and pivot > 0 else 0.0
        matrix[j, j] = inverse
        for i in range(size - j - 1):
            row = np.uint64(j + 1 + i)
            total = matrix[row, j]
            for k in range(j):
                total -= matrix[row, k] * matrix[j, k]
            matrix[row, j] = total * inverse


@kernel
def solve(matrix: Floats, vector: Floats, size: int) -> None:
    """Overwrite vector with the solution of a symmetric system, and the matrix with its factor."""
    factorise(matrix, size)
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= matrix[i, k] * vector[k]
        vector[i] = total * matrix[i, i]
    for back in range(size):
        i = size - 1 - back
        value = vector[i] * matrix[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= matrix[i, k] * value


@kernel
def inverse(matrix: Floats) -> Floats:
    """Inverse of a symmetric matrix given by its lower triangle; a direction with no information gets a huge entry."""
    size = len(matrix)
    factor, half, out = matrix.copy(), np.zeros((size, size)), np.empty((size, size))
    for i in range(size):
        factor[i, i] = factor[i, i] * (1 + 1e-13) + 1e-30
    factorise(factor, size)
    for j in range(size):
        for i in range(j, size):
            total = 1.0 if i == j else 0.0
            for k in range(i):
                total -= factor[i, k] * half[j, k]
            half[j, i] = total * factor[i, i] if factor[i, i] > 0 else 1e15 * (i == j)
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += half[i, k] * half[j, k]
            out[i, j] = out[j, i] = total
    return out
