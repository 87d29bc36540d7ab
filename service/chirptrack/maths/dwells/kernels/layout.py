"""Passes over a whole dwell that NumPy would make several times more slowly, for its strides or its temporaries."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import vectorised_kernel
from chirptrack.maths.dwells.kernels.echo import Singles

Samples = NDArray[np.complex64]

_TILE = 8  # complex samples in a line of the cache


@vectorised_kernel
def to_cube(block: Samples, first: int, scale: np.float32, cube: Singles) -> None:
    """From (receivers, ramps, samples), starting at each ramp's `first`."""
    for ramp in range(cube.shape[1]):
        for receiver in range(cube.shape[2]):
            for n in range(cube.shape[3]):
                value = block[receiver, ramp, np.uint64(first + n)]
                cube[0, ramp, receiver, n], cube[1, ramp, receiver, n] = scale * value.real, scale * value.imag


@vectorised_kernel
def from_cube(cube: Singles, rows: Singles) -> None:
    """Into the start of complex rows, (ramps, receivers, at least 2 samples), seen as pairs."""
    for ramp in range(cube.shape[1]):
        for receiver in range(cube.shape[2]):
            for n in range(cube.shape[3]):
                rows[ramp, receiver, np.uint64(2 * n)] = cube[0, ramp, receiver, n]
                rows[ramp, receiver, np.uint64(2 * n + 1)] = cube[1, ramp, receiver, n]


@vectorised_kernel
def gather_gates(profiles: Samples, first: int, gates: Samples) -> None:
    """Range bins from `first` on, from (sweeps, channels, range bins) to (range bins, channels, sweeps)."""
    sweeps = profiles.shape[0]
    # Both strides are often multiples of a page, so only a few lines of each side fit in the cache at once.
    for channel in range(profiles.shape[1]):
        for low in range(0, sweeps, _TILE):
            for gate in range(len(gates)):
                for sweep in range(np.uint64(low), np.uint64(min(low + _TILE, sweeps))):
                    gates[gate, channel, sweep] = profiles[sweep, channel, np.uint64(first + gate)]


@vectorised_kernel
def take_away(cube: Singles, kept: Singles, basis: Singles, weights: Singles) -> None:
    """Subtract a basis along the sweeps, (polynomials, sweeps), with weights, (2, polynomials, channels, samples)."""
    _, ramps, receivers, samples = cube.shape
    slots, total = ramps // basis.shape[1], np.empty(samples, np.float32)
    for part in range(2):
        for ramp in range(ramps):
            sweep, mask = np.uint64(ramp // slots), np.uint64(ramp % len(kept))
            for receiver in range(receivers):
                channel = np.uint64(ramp % slots * receivers + receiver)
                for n in range(samples):
                    total[n] = 0
                for term in range(len(basis)):
                    for n in range(samples):
                        total[n] += basis[term, sweep] * weights[part, term, channel, n]
                for n in range(samples):
                    cube[part, ramp, receiver, n] -= total[n] * kept[mask, n]
