"""From a source's parameters to what each sensor hears."""

from typing import NamedTuple

import numpy as np

from chirptrack.jit import for_kernels, kernel
from chirptrack.maths.estimation.arrays import Floats, Ints
from chirptrack.maths.estimation.kernels.numerics import TERMS, phase_at, phasor, terms
from chirptrack.maths.model.wavefront import extra_path

# Where the waveform starts among a source's parameters, and how many there are.
WAVEFORM = 3
PARAMETERS = WAVEFORM + TERMS

_extra_path = for_kernels(extra_path)


class Geometry(NamedTuple):
    """A `BlockModel` as the kernels need it."""

    powers: Floats
    positions: Floats
    """(sensors, 3), about the centroid."""
    speed: float
    carrier: float
    order: int
    free: Ints
    """The coordinates of a place that are fitted."""
    limits: Floats
    """(3, 2): the lowest and highest value of each."""


@kernel
def delays(place: Floats, positions: Floats, speed: float) -> Floats:
    """(4, sensors): the delays, then their derivative by each coordinate of the place."""
    out, bearing, elevation, curvature = np.empty((4, len(positions))), place[0], place[1], place[2]
    for m in range(len(positions)):
        path = _extra_path(positions[m, 0], positions[m, 1], positions[m, 2], bearing, elevation, curvature)
        for row in range(4):
            out[row, m] = path[row] / speed
    return out


@kernel
def respond(parameters: Floats, geometry: Geometry, out: Floats) -> None:
    """Write one source's unit response, the paper's equation 5, to planar out (2, sensors, snapshots)."""
    lates, powers = delays(parameters, geometry.positions, geometry.speed), geometry.powers
    c = terms(parameters[WAVEFORM:])
    for m in range(out.shape[1]):
        late = lates[0, m]
        heard = (-geometry.carrier * late, c[1], c[2], c[3], c[4], c[5], c[6])
        for n in range(out.shape[2]):
            out[0, m, n], out[1, m, n] = phasor(phase_at(heard, powers[1, n] - late))


@kernel
def respond_all(parameters: Floats, envelopes: Floats, geometry: Geometry, out: Floats) -> None:
    """Write the response of each source, times its envelope, to out (sources, 2, sensors, snapshots)."""
    for i in range(len(parameters)):
        respond(parameters[i], geometry, out[i])
        for m in range(out.shape[2] if len(envelopes) else 0):
            for n in range(out.shape[3]):
                out[i, 0, m, n] *= envelopes[i, n]
                out[i, 1, m, n] *= envelopes[i, n]


@kernel
def phase_derivatives(parameters: Floats, geometry: Geometry, out: Floats) -> None:
    """out[p, k, m]: coefficient of t**k in the derivative of sensor m's phase by unknown p. It must start as zeros.

    The unknowns are the free coordinates of the place, the coefficients from the first, and the constant phase.
    """
    lates, free, order = delays(parameters, geometry.positions, geometry.speed), geometry.free, geometry.order
    first, constant = len(free), len(free) + order
    frequency = np.empty(TERMS)
    for m in range(lates.shape[1]):
        out[constant, 0, m], frequency[0] = 1.0, geometry.carrier
        for p in range(order):
            below = first + p - 1 if p else constant  # the row of (t - delay)**p
            carry, frequency[p + 1] = 0.0, 0.0
            for k in range(p + 1):
                frequency[k] += (p + 1) * parameters[WAVEFORM + p + 1] * out[below, k, m]
                out[first + p, k, m] = carry - lates[0, m] * out[below, k, m]
                carry = out[below, k, m]
            out[first + p, p + 1, m] = carry
        for d in range(first):
            for k in range(order):
                out[d, k, m] = -lates[1 + free[d], m] * frequency[k]
