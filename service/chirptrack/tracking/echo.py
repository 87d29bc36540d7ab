"""The phase of an echo, from the polynomial of its two-way delay (docs/tracking.md has the equations).

Time and delay are in blocks. A transmitter is its `pitch` at the block's time zero, in radians per block, and its
`slope`, in radians per block squared.
"""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.tracking.kalman import Floats, corrected, transformed

DELAY_TERMS = 4
"""The delay, and what velocity, acceleration and jerk add to it."""

# The model is quadratic in the delay, and an update that starts far off settles within these passes.
_PASSES = 3


@kernel
def linearised(delay: Floats, about: Floats, pitch: float, slope: float, order: int) -> tuple[Floats, Floats]:
    """The Gaussian of the echo's phase less the transmitter's, and its Jacobian, at the mean of `about`."""
    jacobian = np.zeros((order, DELAY_TERMS))
    for k in range(1, order + 1):
        for i in range(min(k + 1, DELAY_TERMS)):
            if k - i < DELAY_TERMS:
                jacobian[k - 1, i] = slope * about[0, k - i]
            jacobian[k - 1, i] -= pitch * (i == k) + slope * (i == k - 1)
    phase = transformed(jacobian, delay)
    for k in range(1, order + 1):
        for i in range(max(0, k + 1 - DELAY_TERMS), min(k + 1, DELAY_TERMS)):
            phase[0, k - 1] -= 0.5 * slope * about[0, i] * about[0, k - i]  # the Jacobian counts the square twice
    return phase, jacobian


@kernel
def corrected_delay(prior: Floats, measured: Floats, scatter: float, pitch: float, slope: float) -> Floats:
    """The iterated extended Kalman update of a delay by a measured phase."""
    delay = prior
    for _ in range(_PASSES):
        expected, jacobian = linearised(prior, delay, pitch, slope, measured.shape[1])
        delay = corrected(prior, jacobian, expected, measured, scatter)
    return delay


@kernel
def motion(delay: Floats, block_s: float, speed_m_s: float, result: Floats) -> None:
    """Fill `result` with range, velocity, acceleration and jerk in metres and seconds, each before its error bar.

    The wave met the target half a delay ago, on a clock that the delay's own rate slows by `pace`.
    """
    rate, bend, twist = delay[0, 1], 2 * delay[0, 2], 6 * delay[0, 3]
    pace = 1 - rate / 2
    values = delay[0, 0], rate / pace, bend / pace**3, twist / pace**4 + 1.5 * bend * bend / pace**5
    slopes = 1.0, 1 / pace**2, 2 / pace**3, 6 / pace**4
    unit = speed_m_s * block_s / 2
    for k in range(DELAY_TERMS):
        result[2 * k] = unit * values[k]
        result[2 * k + 1] = unit * abs(slopes[k]) * math.sqrt(delay[1 + k, k])
        unit /= block_s
