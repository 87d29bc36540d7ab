"""Doubles that 15 decimal digits give exactly. They are quicker to write and to parse than the rest."""

import math

import numpy as np

from chirptrack.jit import inline_kernel

DIGITS = 15
# The powers of ten that a double holds exactly, so that scaling by one rounds as a parser does.
_POWERS = np.array([float(10**power) for power in range(23)])
_SMALLEST, _LARGEST = 1.001e-8, 1e36


@inline_kernel
def is_in_reach(value: float) -> bool:
    """Of the functions below."""
    return _SMALLEST < abs(value) < _LARGEST


@inline_kernel
def to_decimal(size: float) -> tuple[int, int]:
    """Its first DIGITS digits, and the power of ten of the first."""
    power = math.floor(math.log10(size))
    digits = int(np.rint(_shifted(size, DIGITS - 1 - power)))
    # The logarithm can be on the wrong side of a whole number, and rounding can carry into a further digit.
    if not 10 ** (DIGITS - 1) <= digits < 10**DIGITS:
        power += 1 if digits >= 10**DIGITS else -1
        digits = int(np.rint(_shifted(size, DIGITS - 1 - power)))
    return digits, power


@inline_kernel
def from_decimal(digits: int, power: int) -> float:
    return _shifted(float(digits), power + 1 - DIGITS)


@inline_kernel
def rounded(value: float) -> float:
    """To DIGITS digits, if it is in reach."""
    if not is_in_reach(value):
        return value
    digits, power = to_decimal(abs(value))
    return math.copysign(from_decimal(digits, power), value)


@inline_kernel
def _shifted(value: float, places: int) -> float:
    return value * _POWERS[places] if places >= 0 else value / _POWERS[-places]
