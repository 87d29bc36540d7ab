"""From a source's parameters to what each sensor hears."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, interleaved, load, scratch, store
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.numerics import TERMS, first_times, phase_at, phasor, terms
from chirptrack.maths.model.array import MAX_SENSORS
from chirptrack.maths.model.wavefront import extra_path

# Where the waveform starts among a source's parameters, and how many there are.
WAVEFORM = 3
PARAMETERS = WAVEFORM + TERMS

GEOMETRY = np.dtype(
    [
        ("channels", int),
        ("snapshots", int),
        ("order", int),
        ("corridors", int),
        ("corridor_bins", int),
        ("speed", float),
        ("carrier", float),
        ("places", int),  # how many coordinates of a place are fitted,
        ("free", int, 3),  # which they are,
        ("limits", float, (3, 2)),  # and the lowest and highest value of each
        ("positions", float, (MAX_SENSORS, 3)),  # about the centroid, as is
        ("origin", float, 3),  # the origin of the user's axes
    ]
)
Geometry = Any
"""A `BlockModel` as the kernels need it: one record of GEOMETRY."""
Packed = NDArray[Any]
"""An array of just that record, which Python hands to a kernel far faster than anything else with named fields."""

path_to = inline_kernel(extra_path)


@inline_kernel
def find_delays(place: Floats, geometry: Geometry, out: Floats) -> None:
    """Write to out (4, sensors) the delays, then their derivative by each coordinate of the place."""
    positions, bearing, elevation, curvature = geometry.positions, place[0], place[1], place[2]
    for m in range(geometry.channels):
        path = path_to(positions[m, 0], positions[m, 1], positions[m, 2], bearing, elevation, curvature)
        out[0, m], out[1, m] = path[0] / geometry.speed, path[1] / geometry.speed
        out[2, m], out[3, m] = path[2] / geometry.speed, path[3] / geometry.speed


@kernel
def delays_of(place: Floats, packed: Packed, out: Floats) -> None:
    find_delays(place, packed[0], out)


@inline_kernel
def find_phases(c: tuple[float, ...], carrier: float, delay: float, out: Floats) -> None:
    """The paper's equation 5: write to out (snapshots,) a source's phase at a sensor that hears it so much later.

    Their phasors take a loop of their own. One loop for both is too long for the processor to overlap its turns.
    """
    t, step = first_times(len(out))
    for n in range(0, len(out), DOUBLES):
        store(phase_at((-carrier * delay, c[1], c[2], c[3], c[4], c[5], c[6]), t - delay), out, n)
        t += step


@inline_kernel
def respond_all(parameters: Floats, envelopes: Floats, geometry: Geometry, out: Floats) -> None:
    """Write the response of each source, times its envelope, to out (sources, 2, sensors, snapshots)."""
    delays = scratch(4, MAX_SENSORS)
    for i in range(len(parameters)):
        find_delays(parameters[i], geometry, delays)
        c = terms(parameters[i])
        for m in range(geometry.channels):
            phases = out[i, 0, m]
            find_phases(c, geometry.carrier, delays[0, m], phases)
            for n in range(0, len(phases), DOUBLES):
                heard = phasor(load(phases, n))
                store(heard * load(envelopes, i, n) if len(envelopes) else heard, out[i], m, n)


@kernel
def respond(parameters: Floats, packed: Packed, out: Singles) -> None:
    """Write one source's response to interleaved out (sensors, 2 * snapshots)."""
    geometry, c, delays = packed[0], terms(parameters), scratch(4, MAX_SENSORS)
    phases = np.empty(geometry.snapshots)
    find_delays(parameters, geometry, delays)
    for m in range(geometry.channels):
        find_phases(c, geometry.carrier, delays[0, m], phases)
        for n in range(0, len(phases), DOUBLES):
            store(interleaved(phasor(load(phases, n))), out, m, 2 * n)


@inline_kernel
def phase_derivatives(parameters: Floats, geometry: Geometry, out: Floats) -> None:
    """out[p, k, m]: coefficient of t**k in the derivative of sensor m's phase by unknown p. Zeros are not written.

    The unknowns are the free coordinates of the place, the coefficients from the first, and the constant phase.
    """
    delays, frequency = scratch(4, MAX_SENSORS), scratch(TERMS, DOUBLES)
    first, order, constant = geometry.places, geometry.order, geometry.places + geometry.order
    find_delays(parameters, geometry, delays)
    for m in range(0, geometry.channels, DOUBLES):
        delay = load(delays[0, : geometry.channels], m)
        store(1.0, out, constant, 0, m)
        store(geometry.carrier, frequency, 0, 0)
        for p in range(order):
            below, carry = first + p - 1 if p else constant, 0.0  # the row of (t - delay)**p
            store(0.0, frequency, p + 1, 0)
            for k in range(p + 1):
                term = load(out, below, k, m)
                store(load(frequency, k, 0) + (p + 1) * parameters[WAVEFORM + p + 1] * term, frequency, k, 0)
                store(carry - delay * term, out, first + p, k, m)
                carry = term
            store(carry, out, first + p, p + 1, m)
        for d in range(first):
            slope = load(delays[1 + geometry.free[d], : geometry.channels], m)
            for k in range(order):
                store(-slope * load(frequency, k, 0), out, d, k, m)
