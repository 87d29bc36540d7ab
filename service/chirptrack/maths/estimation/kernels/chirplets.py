"""The coherent search: short linear chirps as seeds, grown into whole-block waveforms."""

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, larger, largest, load, scratch
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.growth import correlate, grow, load_beam
from chirptrack.maths.estimation.kernels.numerics import TERMS, clear
from chirptrack.maths.estimation.kernels.support import BEAM, ENERGY, FREQUENCY, TIME

# A waveform of this energy, in noise powers, is no accident of the noise, so the remaining seeds can be skipped.
PLAIN_ENERGY = 80.0
# Waveforms whose first two coefficients are closer than this would be fitted to the same minimum.
DISTINCT_RAD = 2.0
_REGROWN = 4
# Each step of growth adds this share at both ends. Twice the pace loses a decibel to cycle slips.
_PACE = 0.08
# Growth gives up on a waveform that is not on course for this energy, in noise powers, far below any threshold.
_HOPELESS_ENERGY = 10.0
# A plain waveform that has the first share of what the strongest seed would have over the whole block is that seed's
# source. With the second it cannot have slipped a cycle.
_SAME_SOURCE, _WHOLE_SOURCE = 0.4, 0.9
_MIN_SEEDS = 6


@inline_kernel
def _take_strongest(energies: Floats) -> int:
    """The index of the highest, which is then struck out. Most searches need only a few, so nothing is sorted."""
    peaks = 0.0
    for i in range(0, len(energies), DOUBLES):
        peaks = larger(load(energies, i), peaks)
    peak, i = largest(peaks), 0
    while i + 1 < len(energies) and energies[i] < peak:
        i += 1
    energies[i] = -1.0
    return i


@inline_kernel
def _sow(y: Floats, point: Floats, rates: Floats, width: int, out: Floats) -> int:
    """Write to out the chirplet of the bank that a point stands for, and return its first snapshot."""
    snapshots, moments, best, most = y.shape[1], scratch(TERMS), 0.0, -1.0
    low = round((point[TIME] * snapshots - width + 1) / 2) + snapshots // 2
    for rate in rates:
        out[1], out[2] = point[FREQUENCY] - 2 * rate * point[TIME], rate
        heard = correlate(y, out, low, low + width, moments)
        energy = heard.real * heard.real + heard.imag * heard.imag
        best, most = rate if energy > most else best, max(energy, most)
    out[1], out[2] = point[FREQUENCY] - 2 * best * point[TIME], best
    return low


@kernel
def grow_seeds(
    beams: Singles,
    points: Floats,
    rates: Floats,
    width: int,
    order: int,
    power_sums: Floats,
    precision: Floats,
    waveforms: Floats,
    energies: Floats,
) -> int:
    """Grow the strongest points in turn into waveforms (seeds, 7), which start as zeros; and write their energies.

    It stops early once a plain waveform accounts for the strongest seed. Returns how many it grew.
    """
    snapshots, picks, seeds = beams.shape[1], np.empty(min(len(points), len(energies)), np.int64), np.empty(len(points))
    tried = np.zeros(len(picks))
    y, pull, trial, best = np.empty((2, snapshots)), scratch(TERMS), scratch(TERMS), 0.0
    clear(pull)
    for i in range(len(points)):
        seeds[i] = points[i, ENERGY]
    for i in range(len(picks)):
        pick = picks[i] = _take_strongest(seeds)
        load_beam(beams, int(points[pick, BEAM]), y)
        low = _sow(y, points[pick], rates, width, waveforms[i])
        energies[i] = grow(
            y, waveforms[i], order, power_sums, low, low + width, precision, pull, _PACE, _HOPELESS_ENERGY
        )
        best, promised = max(best, energies[i]), points[picks[0], ENERGY] * snapshots / width
        if best > max(PLAIN_ENERGY, _WHOLE_SOURCE * promised):
            return i + 1
        if i + 1 >= _MIN_SEEDS and best > max(PLAIN_ENERGY, _SAME_SOURCE * promised):
            picks = picks[: i + 1]
            break
    # A waveform that slipped at one end is right elsewhere, so the best few grow again from parts of themselves.
    for _ in range(_REGROWN if best < PLAIN_ENERGY else 1):
        i = -1
        for j in range(len(picks)):
            if not tried[j] and energies[j] > 0 and (i < 0 or energies[j] > energies[i]):
                i = j
        if i < 0:
            break
        for j in range(len(picks)):
            tried[j] += abs(waveforms[j, 1] - waveforms[i, 1]) + abs(waveforms[j, 2] - waveforms[i, 2]) < DISTINCT_RAD
        load_beam(beams, int(points[picks[i], BEAM]), y)
        for part in range(9):
            # Three quarters, then a half and a third of the block, each at its start, middle and end.
            length = (9, 6, 4)[part // 3] * snapshots // 12
            low = part % 3 * (snapshots - length) // 2
            for k in range(TERMS):
                trial[k] = waveforms[i, k]
            energy = grow(y, trial, order, power_sums, low, low + length, precision, pull, _PACE / 2, _HOPELESS_ENERGY)
            if energy > energies[i]:
                energies[i] = energy
                for k in range(TERMS):
                    waveforms[i, k] = trial[k]
    return len(picks)
