"""Extend a waveform that fits part of a beam until it fits all of it."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.numerics import TERMS, phase_at, rough_phasor, solve, terms


@kernel
def load_beam(beams: Singles, beam: int, out: Floats) -> None:
    """One of beams (beams, 2 * snapshots) to planar out (2, snapshots)."""
    for n in range(out.shape[1]):
        out[0, n], out[1, n] = beams[beam, 2 * n], beams[beam, 2 * n + 1]


@kernel
def correlate(y: Floats, waveform: Floats, powers: Floats, low: int, high: int, moments: Floats) -> float:
    """Dechirp y[:, low:high]; return the real part's sum, and write the imaginary part's seven moments."""
    c = terms(waveform)
    total = m0 = m1 = m2 = m3 = m4 = m5 = m6 = 0.0
    for i in range(high - low):
        n = np.uint64(low + i)
        t = powers[1, n]
        cos, sin = rough_phasor(phase_at(c, t))
        total += y[0, n] * cos + y[1, n] * sin
        error = y[1, n] * cos - y[0, n] * sin
        square = t * t
        cubed = error * square * t
        m0 += error
        m1 += error * t
        m2 += error * square
        m3 += cubed
        m4 += cubed * t
        m5 += cubed * square
        m6 += cubed * square * t
    moments[0], moments[1], moments[2], moments[3], moments[4], moments[5], moments[6] = m0, m1, m2, m3, m4, m5, m6
    return total


@kernel
def grow(
    y: Floats,
    waveform: Floats,
    order: int,
    powers: Floats,
    power_sums: Floats,
    low: int,
    high: int,
    precision: Floats,
    pull: Floats,
    pace: float,
    floor: float,
) -> float:
    """Refit waveform in place on ever more of y, whose noise has unit power, and return its coherent energy.

    The prior is Gaussian with this precision (7, 7), and pull is the precision times its mean. Each step adds pace
    times the length at both ends. It gives up, returning 0, where the energy falls below floor times the root of
    the share covered. power_sums is (snapshots + 1, 13), the running sums of powers.
    """
    snapshots, size = y.shape[1], order + 1
    step, normal = np.empty(TERMS), np.empty((TERMS, TERMS))
    real = correlate(y, waveform, powers, low, high, step)
    waveform[0] += math.atan2(step[0], real)
    energy, settling = 0.0, 3
    while settling:
        real, length = correlate(y, waveform, powers, low, high, step), high - low
        energy = (real * real + step[0] * step[0]) / length
        if energy * energy * snapshots < floor * floor * length:
            return 0.0
        amplitude = math.sqrt(energy / length)
        for p in range(size):
            total = 2 * amplitude * step[p] + pull[p]
            for q in range(size):
                total -= precision[p, q] * waveform[q]
            step[p] = total
            for q in range(p + 1):
                moment = power_sums[high, p + q] - power_sums[low, p + q]
                normal[p, q] = 2 * amplitude * amplitude * moment + precision[p, q]
        solve(normal, step, size)
        for p in range(size):
            waveform[p] += step[p]
        settling -= length == snapshots
        more = max(2, int(pace * length) // 2 * 2)  # whole vectors
        low, high = max(0, low - more), min(snapshots, high + more)
    return energy
