"""The paper's sparse support: peaks of the beams' short-time spectra.

``energies`` is (segments, bins, beams), in FFT order and padded like the beams.
``points`` is (points, 4), in time order.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import SINGLES, bits, larger, largest, load_padded, power, store_padded, total, where
from chirptrack.maths.estimation.arrays import ComplexSingles, Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.fourier import Plan, transform

# Columns of the points.
BEAM, TIME, FREQUENCY, ENERGY = range(4)
# The support keeps peaks of this many times the typical cell, and at most 25 dB below the strongest.
_PEAK_OVER_TYPICAL = 3.0
_PEAK_UNDER_STRONGEST = 3e-3


@kernel
def sparse_support(
    beams: Singles,
    starts: Ints,
    windows: ComplexSingles,
    plan: Plan,
    rows: Singles,
    energies: Singles,
    neighbours: Ints,
    times: Floats,
    band: float,
    out: Floats,
) -> int:
    """Write to out the peaks that stand out of the beams' short-time spectra, and count them."""
    energy, highest = short_time_energies(beams, starts, windows, plan, rows, energies)
    floor = max(_PEAK_OVER_TYPICAL * typical_level(energies, len(neighbours), energy), _PEAK_UNDER_STRONGEST * highest)
    return local_maxima(energies, max(floor, 1e-20), neighbours, times, band, out)


@kernel
def short_time_energies(
    beams: Singles, starts: Ints, windows: ComplexSingles, plan: Plan, rows: Singles, energies: Singles
) -> tuple[float, float]:
    """Equation 16 in each beam, under whichever of the windows (windows, width) gives a cell the most energy.

    Returns the sum of the energies, and the highest.
    """
    sums = highest = 0.0
    for segment, start in enumerate(starts):
        for first in range(0, beams.shape[2], SINGLES):
            for number in range(len(windows)):
                for n in range(windows.shape[1]):
                    store_padded(load_padded(beams, start + n, first) * windows[number, n], rows, n, 0)
                transform(rows, windows.shape[1], plan)
                for q in range(len(plan)):
                    energy = power(load_padded(rows, plan[q].row, 0))
                    if number:
                        energy = larger(energy, load_padded(energies, segment, q, first))
                    store_padded(energy, energies, segment, q, first)
            for q in range(len(plan)):
                energy = load_padded(energies, segment, q, first)
                sums, highest = sums + energy, larger(energy, highest)
    return total(sums), largest(highest)


@kernel
def typical_level(energies: Singles, beams: int, energy: float) -> float:
    """The mean of the energies, which have this sum, without the few that stand out."""
    flat, cells = energies.reshape(energies.size), energies.shape[0] * energies.shape[1] * beams
    level = energy / cells
    for _ in range(2):
        ordinary = outliers = 0.0
        for n in range(0, len(flat), SINGLES):
            values = load_padded(flat, n)
            ordinary += where(values <= 4 * level, values)
            outliers += where(values > 4 * level, 1.0)
        level = total(ordinary) / (cells - total(outliers))
    return level


@kernel
def peak_share(energies: Singles, beam: int) -> float:
    """The share of a beam's energy that lies in the highest bin of each segment."""
    peaks = whole = 0.0
    for segment in range(len(energies)):
        highest = 0.0
        for q in range(energies.shape[1]):
            highest, whole = max(highest, energies[segment, q, beam]), whole + energies[segment, q, beam]
        peaks += highest
    return peaks / whole


@kernel
def local_maxima(energies: Singles, floor: float, neighbours: Ints, times: Floats, band: float, out: Floats) -> int:
    """Write to out the points above floor that top their neighbours in beam and frequency; count them: 22 and 23."""
    bins, width, found = energies.shape[1], energies.shape[2], 0
    marked = np.empty((bins * width // SINGLES + 1, 3), np.int64)
    for segment in range(len(times)):
        for i in range(_mark_peaks_in_frequency(energies, segment, floor, marked)):
            q, first, peaks = marked[i, 0], marked[i, 1], marked[i, 2]
            down, up = (q - 1) & (bins - 1), (q + 1) & (bins - 1)
            while peaks and found < len(out):
                beam, peaks = np.uint64(first + trailing_zeros(peaks)), peaks & (peaks - 1)
                energy = energies[segment, np.uint64(q), beam]
                if energy >= _loudest_neighbour(energies, segment, down, q, up, neighbours, beam):
                    left, right = math.sqrt(energies[segment, down, beam]), math.sqrt(energies[segment, up, beam])
                    place = q + (right - left) / (2 * (2 * math.sqrt(energy) - left - right) + 1e-30)
                    out[found, BEAM], out[found, TIME], out[found, ENERGY] = beam, times[segment], energy
                    out[found, FREQUENCY] = band * (place / bins - (place >= bins / 2))
                    found += 1
    return found


@inline_kernel
def _mark_peaks_in_frequency(energies: Singles, segment: int, floor: float, out: Ints) -> int:
    """For each bin's lanes that hold any: write the bin, their first beam and a bit for each peak, and count them."""
    bins, count = energies.shape[1], 0
    for q in range(bins):
        for first in range(0, energies.shape[2], SINGLES):
            below = larger(load_padded(energies, segment, (q - 1) & (bins - 1), first), floor)
            here, above = (
                load_padded(energies, segment, q, first),
                load_padded(energies, segment, (q + 1) & (bins - 1), first),
            )
            row, peaks = np.uint64(count), bits((here >= below) & (here > above))
            out[row, 0], out[row, 1], out[row, 2] = q, first, peaks
            count += peaks != 0  # a branch here would be mispredicted half of the time
    return count


@inline_kernel
def _loudest_neighbour(
    energies: Singles, segment: int, down: int, q: int, up: int, neighbours: Ints, beam: np.uint64
) -> np.float32:
    loudest = np.float32(0)
    for k in range(neighbours.shape[1]):
        other = np.uint64(neighbours[beam, k])
        beside = max(energies[segment, np.uint64(down), other], energies[segment, np.uint64(up), other])
        loudest = max(loudest, max(beside, energies[segment, np.uint64(q), other]))
    return loudest
