"""The paper's sparse support: peaks of the beams' short-time spectra.

``energies`` is (segments, bins, beams), in FFT order and padded like the beams.
``points`` is (points, 4), in time order.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from chirptrack.jit import kernel
from chirptrack.jit.lanes import SINGLES, bits, larger, largest, load_padded, power, store_padded, total, where
from chirptrack.maths.estimation.arrays import ComplexSingles, Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.fourier import Plan, transform

# Columns of the points.
BEAM, TIME, FREQUENCY, ENERGY = range(4)
_BEAM_BITS = 16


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
def local_maxima(energies: Singles, floor: float, neighbours: Ints, times: Floats, band: float, out: Floats) -> int:
    """Write to out the points above floor that top their neighbours in beam and frequency; count them: 22 and 23."""
    bins, found, cells = energies.shape[1], 0, np.empty(len(out), np.int64)
    about = np.empty(energies.shape[2], np.float32)  # the most that each beam has in a bin or beside it
    for segment in range(len(times)):
        for q in range(bins):
            down, up = (q - 1) & (bins - 1), (q + 1) & (bins - 1)
            for first in range(0, len(about), SINGLES):
                beside = larger(load_padded(energies, segment, down, first), load_padded(energies, segment, up, first))
                store_padded(larger(beside, load_padded(energies, segment, q, first)), about, first)
            for first in range(0, len(about), SINGLES):
                here, above = load_padded(energies, segment, q, first), load_padded(energies, segment, up, first)
                peaks = bits((here >= larger(load_padded(about, first), floor)) & (here > above))
                while peaks and found < len(out):  # without a branch, which would be mispredicted half of the time
                    beam, peaks = np.uint64(first + trailing_zeros(peaks)), peaks & (peaks - 1)
                    is_peak = True
                    for k in range(neighbours.shape[1]):
                        is_peak &= about[beam] >= about[np.uint64(neighbours[beam, k])]
                    cells[found] = (segment * bins + q) << _BEAM_BITS | np.int64(beam)
                    found += is_peak
    for i in range(found):
        row, beam = cells[i] >> _BEAM_BITS, cells[i] & ((1 << _BEAM_BITS) - 1)
        segment, q = row >> trailing_zeros(bins), row & (bins - 1)
        energy, below, beyond = energies[segment, q, beam], (q - 1) & (bins - 1), (q + 1) & (bins - 1)
        left, right = math.sqrt(energies[segment, below, beam]), math.sqrt(energies[segment, beyond, beam])
        place = q + (right - left) / (2 * (2 * math.sqrt(energy) - left - right) + 1e-30)
        out[i, BEAM], out[i, TIME], out[i, ENERGY] = beam, times[segment], energy
        out[i, FREQUENCY] = band * (place / bins - (place >= bins / 2))
    return found
