"""Small pieces of arithmetic that the other kernels share. Those that take lanes take a plain number too.

Long polynomials take their terms in pairs (Estrin's scheme), so that fewer multiplications wait on one another.
"""

import math

import numpy as np

from chirptrack.jit import inline_kernel
from chirptrack.jit.lanes import DOUBLES, Lanes, counting_from, joined, rounded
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
def phasor(phase_rad: Lanes) -> Lanes:
    """exp(j phase) to 1e-9, by doubling the half angle."""
    x = phase_rad * TURNS_PER_RAD
    x -= rounded(x)
    y = x * x
    z = y * y
    s = x * (_SIN[0] + y * _SIN[1] + z * (_SIN[2] + y * _SIN[3] + z * (_SIN[4] + y * _SIN[5])))
    c = _COS[0] + y * _COS[1] + z * (_COS[2] + y * _COS[3] + z * (_COS[4] + y * _COS[5]))
    return joined(c * c - s * s, 2 * s * c)


@inline_kernel
def rough_phasor(phase_rad: Lanes) -> Lanes:
    """The same to 2e-3, which is plenty for a search."""
    x = phase_rad * TURNS_PER_RAD
    x -= rounded(x)
    y = x * x
    s = x * (_ROUGH_SIN[0] + y * (_ROUGH_SIN[1] + y * (_ROUGH_SIN[2] + y * _ROUGH_SIN[3])))
    return joined(_ROUGH_COS[0] + y * (_ROUGH_COS[1] + y * (_ROUGH_COS[2] + y * _ROUGH_COS[3])), s)


@inline_kernel
def terms(values: Floats) -> tuple[float, ...]:
    """The waveform that ends values, as a tuple, which stays in registers through a loop that writes to arrays."""
    return values[-7], values[-6], values[-5], values[-4], values[-3], values[-2], values[-1]


@inline_kernel
def phase_at(c: tuple[float, ...], t: Lanes) -> Lanes:
    square = t * t
    return c[0] + t * c[1] + square * (c[2] + t * c[3]) + square * square * (c[4] + t * c[5] + square * c[6])


@inline_kernel
def frequency_at(c: tuple[float, ...], t: Lanes) -> Lanes:
    return c[1] + t * (2 * c[2] + t * (3 * c[3] + t * (4 * c[4] + t * (5 * c[5] + t * (6 * c[6])))))


@inline_kernel
def wrapped(value: Lanes, period: float) -> Lanes:
    return value - period * rounded(value / period)


@inline_kernel
def time_at(n: Lanes, snapshots: int) -> Lanes:
    return (n - snapshots // 2) * (2 / snapshots)


@inline_kernel
def first_times(snapshots: int) -> tuple[Lanes, float]:
    """The times of a block's first snapshots, and the step to those of the next lanes."""
    return time_at(counting_from(0), snapshots), DOUBLES * 2 / snapshots


@inline_kernel
def clear(values: Floats) -> None:
    for n in range(len(values)):
        values[n] = 0.0
