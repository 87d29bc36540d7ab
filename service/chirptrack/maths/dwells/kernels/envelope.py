"""An echo's envelope: how its gain in each channel changes along the sweep, as three Legendre polynomials.

Over several gigahertz a real chip's gain falls by as much as 9 dB, and differently in each receiver. Without an
envelope, what is left of one reflector passes for several.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel, vectorised_kernel

Complexes = NDArray[np.complex128]

TERMS = 3
MEAN_SQUARES = np.array([1 / 3, 4 / 45, 4 / 175])
# An envelope counts as noise up to this many standard deviations above the energy that noise would give it.
_NOISE_DEVIATIONS = 3.0


@inline_kernel
def legendre(x: np.float32, spread: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    """Their means over a stretch with this middle and variance, of a sweep that runs from -1 to 1."""
    return x, x * x + spread - np.float32(1 / 3), x * (x * x + np.float32(3) * spread - np.float32(0.6))


@vectorised_kernel
def shapes(segments: int) -> NDArray[np.float64]:
    """(terms, segments). They are orthogonal to each other, and to a constant."""
    values = np.empty((TERMS, segments))
    for segment in range(segments):
        x, spread = np.float32((2 * segment + 1) / segments - 1), np.float32(1 / (3 * segments * segments))
        values[0, segment], values[1, segment], values[2, segment] = legendre(x, spread)
    return values


@vectorised_kernel
def take_envelope(
    values: Complexes, turns: Complexes, counts: NDArray[np.float64], gains: Complexes, most: float, noise: float
) -> Complexes:
    """Fit one of at most this energy, (channels, terms), and take it out of `values`, (channels, cells).

    `turns`, (slots, cells), undo the echo's phase, and `counts` is the patch's.
    """
    slots, groups, segments = counts.shape
    basis, receivers, energy = shapes(segments), len(values) // slots, 1e-300
    envelope = np.zeros((len(values), TERMS), np.complex128)
    sums, totals = np.empty(segments, np.complex128), np.empty(segments)
    for channel in range(len(values)):
        slot = channel // receivers
        for segment in range(segments):
            total, count = 0j, 0.0
            for group in range(groups):
                total += values[channel, group * segments + segment] * turns[slot, group * segments + segment]
                count += counts[slot, group, segment]
            sums[segment], totals[segment] = total - gains[channel] * count, count
        for term in range(TERMS):
            total, norm = 0j, 1e-30
            for segment in range(segments):
                total += basis[term, segment] * sums[segment]
                norm += basis[term, segment] ** 2 * totals[segment]
            envelope[channel, term] = total * (1 / norm)
            energy += (total.real**2 + total.imag**2) / norm
    by_chance = noise * (envelope.size + _NOISE_DEVIATIONS * math.sqrt(envelope.size))
    share = min(max(0.0, 1 - by_chance / energy), math.sqrt(most / energy))
    for channel in range(len(values)):
        slot = channel // receivers
        for term in range(TERMS):
            envelope[channel, term] *= share
        for segment in range(segments if share else 0):
            gain = gain_at(envelope, channel, basis, segment)
            for group in range(groups):
                cell = group * segments + segment
                values[channel, cell] -= gain * counts[slot, group, segment] * turns[slot, cell].conjugate()
    return envelope


@inline_kernel
def gain_at(envelope: Complexes, channel: int, basis: NDArray[np.float64], segment: int) -> complex:
    """What it adds to a channel's mean gain."""
    total = 0j
    for term in range(envelope.shape[1]):
        total += envelope[channel, term] * basis[term, segment]
    return total
