"""Extend a waveform that fits part of a beam until it fits all of it."""

import math

from chirptrack.jit import inline_kernel
from chirptrack.jit.lanes import DOUBLES, conj, counting_from, load, scratch, total, where
from chirptrack.maths.cholesky import solve
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.numerics import TERMS, phase_at, rough_phasor, terms, time_at


@inline_kernel
def load_beam(beams: Singles, beam: int, out: Floats) -> None:
    """One of the beams to planar out (2, snapshots)."""
    for n in range(out.shape[1]):
        out[0, n], out[1, n] = beams[0, n, beam], beams[1, n, beam]


@inline_kernel
def correlate(y: Floats, waveform: Floats, low: int, high: int, moments: Floats) -> complex:
    """Dechirp y[:, low:high]; return its sum, and write the seven moments of its imaginary part."""
    c, sums, number = terms(waveform), 0j, counting_from(low)
    m1 = m2 = m3 = m4 = m5 = m6 = 0.0
    for n in range(low, high, DOUBLES):
        t = time_at(number, y.shape[1])
        z = where(number < high, load(y, n)) * conj(rough_phasor(phase_at(c, t)))
        square = t * t
        cubed = z.imag * t * square
        sums, m1, m2, m3 = sums + z, m1 + z.imag * t, m2 + z.imag * square, m3 + cubed
        m4, m5, m6 = m4 + cubed * t, m5 + cubed * square, m6 + cubed * t * square
        number += DOUBLES
    whole = total(sums)
    moments[0], moments[1], moments[2], moments[3] = whole.imag, total(m1), total(m2), total(m3)
    moments[4], moments[5], moments[6] = total(m4), total(m5), total(m6)
    return whole


@inline_kernel
def grow(
    y: Floats,
    waveform: Floats,
    order: int,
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
    the share covered. power_sums is (snapshots + 1, 13), the running sums of the powers of t.
    """
    snapshots, size = y.shape[1], order + 1
    step, normal = scratch(TERMS), scratch(TERMS, TERMS)
    heard = correlate(y, waveform, low, high, step)
    waveform[0] += math.atan2(heard.imag, heard.real)
    energy, settling = 0.0, 3
    while settling:
        heard, length = correlate(y, waveform, low, high, step), high - low
        energy = (heard.real * heard.real + heard.imag * heard.imag) / length
        if energy * energy * snapshots < floor * floor * length:
            return 0.0
        amplitude = math.sqrt(energy / length)
        for p in range(size):
            slope = 2 * amplitude * step[p] + pull[p]
            for q in range(size):
                slope -= precision[p, q] * waveform[q]
            step[p] = slope
            for q in range(p + 1):
                moment = power_sums[high, p + q] - power_sums[low, p + q]
                normal[p, q] = 2 * energy / length * moment + precision[p, q]
        solve(normal, step, size)
        for p in range(size):
            waveform[p] += step[p]
        settling -= length == snapshots
        more = max(2, int(pace * length) // 2 * 2)
        low, high = max(0, low - more), min(snapshots, high + more)
    return energy
