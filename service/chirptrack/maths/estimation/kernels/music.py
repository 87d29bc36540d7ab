"""MUSIC in sub-bands: how nearly each place's wavefront lies among the loud eigenvectors."""

from typing import Any, NamedTuple

import numpy as np

from chirptrack.jit import kernel
from chirptrack.jit.lanes import scratch
from chirptrack.maths.cholesky import inverse, solve
from chirptrack.maths.estimation.arrays import Complexes, Floats, Ints
from chirptrack.maths.estimation.kernels.geometry import MAX_SENSORS, Packed, find_delays
from chirptrack.maths.estimation.kernels.numerics import phasor

# A place is heard in the sub-bands where more than this share of its wavefront lies among the loud eigenvectors.
_HEARD = 0.5


class Subspaces(NamedTuple):
    vectors: Complexes
    """(bands, rank, sensors): the loud eigenvectors, padded with zeros."""
    values: Floats
    """(bands, rank): their eigenvalues over the noise, padded with ones."""
    bins: Floats
    """(bands,): how many samples are behind each."""
    frequencies: Floats
    """(bands,), absolute."""
    gains: Floats
    """(sensors,), by which the channels were multiplied beforehand."""


def music(places: Floats, subspaces: Subspaces, packed: Packed, steps: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Move places (places, 3) down the null spectrum by Gauss-Newton steps, and describe where they end.

    Returns the share of each wavefront outside the subspace; its power (places, bands) over the noise, zero where it
    is not heard; Capon's power in its loudest band; and the Gram matrix (places, 1 + free, 1 + free) of the wavefront
    and its derivatives outside the subspace, in units of their variance, as a lower triangle.
    """
    count, bands, size = len(places), len(subspaces.bins), 1 + packed["places"].item()
    out = np.empty(count), np.zeros((count, bands)), np.empty(count), np.empty((count, size, size))
    _music(places, tuple(subspaces), packed, steps, *out)
    return out


@kernel
def _music(
    places: Floats,
    subspaces: tuple[Any, ...],
    packed: Packed,
    steps: int,
    outside: Floats,
    powers: Floats,
    capon: Floats,
    grams: Floats,
) -> None:
    vectors, values, bins, frequencies, gains = subspaces
    geometry, lates = packed[0], scratch(4, MAX_SENSORS)
    free, (bands, rank, channels), size = geometry.free, vectors.shape, 1 + geometry.places
    rows, inside = np.empty((size, channels), np.complex128), np.empty(size, np.complex128)
    gram, step, factor = np.empty((size, size)), np.empty(size - 1), np.empty((size - 1, size - 1))
    for i in range(len(places)):
        for taken in range(steps + 1):
            find_delays(places[i], geometry, lates)
            grams[i], capon[i], whole = 0.0, 0.0, 0.0
            for b in range(bands):
                if values[b, 0] <= 1:
                    continue
                gram[:] = 0.0
                for m in range(channels):
                    heard = gains[m] * phasor(-frequencies[b] * lates[0, m])
                    for p in range(size):
                        slope = complex(0, -frequencies[b] * lates[1 + free[p - 1], m]) if p else complex(1, 0)
                        rows[p, m] = slope * heard
                        for q in range(p + 1):
                            gram[p, q] += (rows[p, m] * rows[q, m].conjugate()).real
                norm, scaled = gram[0, 0], 1e-300
                for k in range(rank):
                    for p in range(size):
                        inside[p] = 0
                        for m in range(channels):
                            inside[p] += vectors[b, k, m].conjugate() * rows[p, m]
                        for q in range(p + 1):
                            gram[p, q] -= (inside[p] * inside[q].conjugate()).real
                    scaled += (inside[0].real ** 2 + inside[0].imag ** 2) / values[b, k]
                capon[i] = max(capon[i], norm / (scaled + max(gram[0, 0], 0.0)))
                power = (norm - gram[0, 0]) / scaled if gram[0, 0] < (1 - _HEARD) * norm else 1.0
                weight = bins[b] * (power - 1) ** 2 / power / norm
                powers[i, b], whole = power - 1, whole + weight * norm
                for p in range(size):
                    for q in range(p + 1):
                        grams[i, p, q] += weight * gram[p, q]
            outside[i] = grams[i, 0, 0] / whole if whole > 0 else 1.0
            if taken < steps:
                for p in range(size - 1):
                    step[p] = -grams[i, p + 1, 0]
                    for q in range(p + 1):
                        factor[p, q] = grams[i, p + 1, q + 1] + (1e-3 * whole if p == q else 0.0)
                solve(factor, step, size - 1)
                for p in range(size - 1):
                    low, high = geometry.limits[free[p], 0], geometry.limits[free[p], 1]
                    now = places[i, free[p]]
                    places[i, free[p]] += min(max(step[p], 0.7 * (low - now)), 0.7 * (high - now))


@kernel
def dips(outside: Floats, neighbours: Ints, places: Floats, out: Floats) -> int:
    """Write to out the places of a grid that are heard, and no further outside the subspace than any neighbour."""
    found = 0
    for i in range(len(places)):
        is_dip = outside[i] < 1
        for k in range(neighbours.shape[1]):
            is_dip &= outside[i] <= outside[neighbours[i, k]]
        out[found, 0], out[found, 1], out[found, 2] = places[i, 0], places[i, 1], places[i, 2]
        found += is_dip
    return found


@kernel
def covariance_from(gram: Floats, cells: float, out: Floats) -> None:
    """Write that of a place's free coordinates, from its Gram matrix over so many cells outside the subspace.

    What is left there measures the errors that really occurred, mismatch included.
    """
    for p in range(len(out)):
        for q in range(p + 1):
            out[p, q] = gram[p + 1, q + 1]
    spread, level = inverse(out), max(1.0, gram[0, 0] / cells)
    for p in range(len(out)):
        for q in range(len(out)):
            out[p, q] = spread[p, q] * level / 2
