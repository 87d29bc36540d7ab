"""The coherent search: short linear chirps as seeds, grown into whole-block waveforms."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats, Ints, Singles
from chirptrack.estimation.kernels.growth import grow, load_beam
from chirptrack.estimation.kernels.numerics import TERMS
from chirptrack.jit import kernel


@kernel
def dechirp_segments(beams: Singles, starts: Ints, bank: Singles, first: int, out: Singles) -> None:
    """Multiply segments by each chirp of bank (rates, 2 * width) into the front of out (rows, rates, 2 * bins).

    Rows count (beam, segment) pairs from first.
    """
    for row in range(min(len(out), len(beams) * len(starts) - first)):
        beam, start = (first + row) // len(starts), 2 * starts[(first + row) % len(starts)]
        for rate in range(len(bank)):
            for n in range(bank.shape[1] // 2):
                real, imag = beams[beam, np.uint64(start + 2 * n)], beams[beam, np.uint64(start + 2 * n + 1)]
                out[row, rate, 2 * n] = real * bank[rate, 2 * n] - imag * bank[rate, 2 * n + 1]
                out[row, rate, 2 * n + 1] = real * bank[rate, 2 * n + 1] + imag * bank[rate, 2 * n]


@kernel
def strongest_cells(spectra: Singles, first: int, energies: Singles, rates: np.ndarray) -> None:
    """For each row of spectra (rows, rates, 2 * bins) and each bin, keep the best rate and its energy."""
    for row in range(min(len(spectra), len(energies) - first)):
        at = np.uint64(first + row)
        for q in range(energies.shape[1]):
            energies[at, q] = -1
        for rate in range(spectra.shape[1]):
            for q in range(energies.shape[1]):
                real, imag = spectra[row, rate, 2 * q], spectra[row, rate, 2 * q + 1]
                energy = real * real + imag * imag
                better = energy > energies[at, q]
                rates[at, q] = np.int32(rate) if better else rates[at, q]
                energies[at, q] = energy if better else energies[at, q]


@kernel
def grow_seeds(
    beams: Singles,
    points: Floats,
    picks: Ints,
    starts: Ints,
    rates: np.ndarray,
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
    snapshots, bins = powers.shape[1], rates.shape[1]
    waveforms, energies = np.zeros((len(picks), TERMS)), np.zeros(len(picks))
    y, pull, best = np.empty((2, snapshots)), np.zeros(TERMS), 0.0
    for i in range(len(picks)):
        beam, segment, q = int(points[picks[i], 0]), int(points[picks[i], 1]), points[picks[i], 2]
        low = starts[segment]
        middle = (powers[1, low] + powers[1, low + width - 1]) / 2
        rate = bank_rates[rates[beam * len(starts) + segment, int(np.rint(q)) % bins]]
        waveforms[i, 1], waveforms[i, 2] = math.pi * snapshots * q / bins - 2 * rate * middle, rate
        load_beam(beams, beam, y)
        energies[i] = grow(y, waveforms[i], order, powers, power_sums, low, low + width, precision, pull, pace, floor)
        best = max(best, energies[i])
        if i >= 5 and best > max(plain_energy, 0.4 * points[picks[0], 3] * snapshots / width):
            break
    # A track that slipped at one end is right elsewhere, so the best few grow again from each half of themselves.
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
