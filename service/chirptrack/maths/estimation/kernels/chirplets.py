"""The coherent search: short linear chirps as seeds, grown into whole-block waveforms."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.growth import grow, load_beam
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.kernels.support import square

# The index of the best rate rides in the last bits of each energy, where an integer maximum keeps it for free.
RATE_BITS = 15


@kernel
def dechirp_segments(beams: Singles, starts: Ints, bank: Singles, first: int, out: Singles) -> None:
    """Multiply segments by each chirp of a planar bank into the front of out (rows, rates, 2 * bins).

    Rows count (beam, segment) pairs from first. bank is (2, rates, 2 * width), with each value twice.
    """
    size = bank.shape[2]
    segment, turned = np.empty(size, np.float32), np.empty(size, np.float32)
    for row in range(min(len(out), len(beams) * len(starts) - first)):
        beam, start = (first + row) // len(starts), 2 * starts[(first + row) % len(starts)]
        for n in range(size // 2):
            real, imag = beams[beam, np.uint64(start + 2 * n)], beams[beam, np.uint64(start + 2 * n + 1)]
            segment[2 * n], segment[2 * n + 1], turned[2 * n], turned[2 * n + 1] = real, imag, -imag, real
        for rate in range(bank.shape[1]):
            for n in range(size):
                out[row, rate, n] = segment[n] * bank[0, rate, n] + turned[n] * bank[1, rate, n]


@kernel
def strongest_cells(spectra: Singles, first: int, energies: Singles) -> None:
    """For each row of spectra (rows, rates, 2 * bins) and each bin, keep the energy of the best rate."""
    rates, bins = spectra.shape[1], energies.shape[1]
    squares = np.empty((rates, bins), np.float32)
    flat, bits, best = squares.reshape(rates * bins), squares.view(np.int32), energies.view(np.int32)
    for row in range(min(len(spectra), len(energies) - first)):
        at = np.uint64(first + row)
        square(spectra[row].reshape(2 * rates * bins), flat)
        for q in range(bins):
            best[at, q] = 0
        for rate in range(rates):
            for q in range(bins):
                best[at, q] = max(best[at, q], np.int32(bits[rate, q] & ~RATE_BITS | rate))


@kernel
def grow_seeds(
    beams: Singles,
    points: Floats,
    picks: Ints,
    starts: Ints,
    cells: Singles,
    bank_rates: Floats,
    width: int,
    order: int,
    powers: Floats,
    power_sums: Floats,
    precision: Floats,
    pace: float,
    floor: float,
    plain_energy: float,
    regrown: int,
) -> tuple[Floats, Floats]:
    """Grow the picked points (see support.local_maxima) in turn; return waveforms and their energies.

    It stops early once a waveform of plain_energy or more accounts for the strongest seed.
    """
    snapshots, bins, bits = powers.shape[1], cells.shape[1], cells.view(np.int32)
    waveforms, energies = np.zeros((len(picks), TERMS)), np.zeros(len(picks))
    y, pull, best = np.empty((2, snapshots)), np.zeros(TERMS), 0.0
    for i in range(len(picks)):
        beam, segment, q = int(points[picks[i], 0]), int(points[picks[i], 1]), points[picks[i], 2]
        low = starts[segment]
        middle = (powers[1, low] + powers[1, low + width - 1]) / 2
        rate = bank_rates[bits[beam * len(starts) + segment, int(np.rint(q)) % bins] & RATE_BITS]
        waveforms[i, 1], waveforms[i, 2] = math.pi * snapshots * q / bins - 2 * rate * middle, rate
        load_beam(beams, beam, y)
        energies[i] = grow(y, waveforms[i], order, powers, power_sums, low, low + width, precision, pull, pace, floor)
        best = max(best, energies[i])
        if i >= 5 and best > max(plain_energy, 0.4 * points[picks[0], 3] * snapshots / width):
            break
    # A waveform that slipped at one end is right elsewhere, so the best few grow again from each half of themselves.
    tried, trial = np.zeros(len(picks), np.bool_), np.empty(TERMS)
    for _ in range(regrown if best < plain_energy else 1):
        i = -1
        for j in range(len(picks)):
            if not tried[j] and energies[j] > 0 and (i < 0 or energies[j] > energies[i]):
                i = j
        if i < 0:
            break
        for j in range(len(picks)):
            tried[j] |= abs(waveforms[j, 1] - waveforms[i, 1]) + abs(waveforms[j, 2] - waveforms[i, 2]) < 2
        load_beam(beams, int(points[picks[i], 0]), y)
        for part in range(9):
            # Three quarters, then a half and a third of the block, each at its start, middle and end.
            length = (9, 6, 4)[part // 3] * snapshots // 12
            low = part % 3 * (snapshots - length) // 2
            for k in range(TERMS):
                trial[k] = waveforms[i, k]
            energy = grow(y, trial, order, powers, power_sums, low, low + length, precision, pull, pace / 2, floor)
            if energy > energies[i]:
                energies[i] = energy
                for k in range(TERMS):
                    waveforms[i, k] = trial[k]
    return waveforms, energies
