"""The phase of a sweep's echo, from the polynomial of its two-way delay (docs/dwells.md has the equation).

Time and delay are in blocks, and phase is in radians.
"""

from typing import NamedTuple

import numpy as np

from chirptrack.jit import kernel
from chirptrack.tracking.signals.kalman import Floats, Gaussian, corrected, transformed

TERMS = 4
"""The delay, and what velocity, acceleration and jerk add to it."""

# The model is quadratic in the delay, and an update that starts far off settles within these passes.
_PASSES = 3


class Ramp(NamedTuple):
    """What the transmitter sends at a block's time zero."""

    frequency: float = 0.0
    """Absolute, in radians a block; 0 without a transmitter."""
    slope: float = 0.0
    """In radians a block squared; 0 unless it sweeps."""


@kernel
def linearised(delay: Gaussian, about: Floats, ramp: Ramp, order: int) -> tuple[Gaussian, Floats]:
    """The Gaussian of the echo's phase less the transmitter's, and its Jacobian (order, TERMS) at the delay `about`."""
    jacobian = np.zeros((order, TERMS))
    for k in range(1, order + 1):
        for i in range(min(k + 1, TERMS)):
            if k - i < TERMS:
                jacobian[k - 1, i] = ramp.slope * about[k - i]
            jacobian[k - 1, i] -= ramp.frequency * (i == k) + ramp.slope * (i == k - 1)
    phase = transformed(jacobian, delay)
    for k in range(1, order + 1):
        for i in range(max(0, k + 1 - TERMS), min(k + 1, TERMS)):
            phase.mean[k - 1] -= 0.5 * ramp.slope * about[i] * about[k - i]  # the Jacobian counts the square twice
    return phase, jacobian


@kernel
def corrected_delay(prior: Gaussian, measured: Gaussian, ramp: Ramp) -> Gaussian:
    """The iterated extended Kalman update of a delay by a measured phase."""
    delay = prior
    for _ in range(_PASSES):
        expected, jacobian = linearised(prior, delay.mean, ramp, len(measured.mean))
        delay = corrected(prior, jacobian, expected, measured)
    return delay
