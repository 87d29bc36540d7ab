"""The paper's sparse support: peaks of the beams' short-time spectra."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats, Ints, Singles


@kernel
def cut_segments(beams: Singles, first: int, starts: Ints, window: Singles, out: Singles) -> None:
    """Window beams from first on into the front of out (beams, segments, 2 * bins). window repeats each value twice."""
    for b in range(min(len(out), len(beams) - first)):
        for segment in range(len(starts)):
            start = 2 * starts[segment]
            for n in range(len(window)):
                out[b, segment, n] = window[n] * beams[np.uint64(first + b), np.uint64(start + n)]


@kernel
def square(spectra: Singles, out: Singles) -> None:
    """Squared magnitudes of flat interleaved spectra, as many as both arrays hold."""
    for n in range(min(len(out), len(spectra) // 2)):
        out[n] = spectra[2 * n] * spectra[2 * n] + spectra[2 * n + 1] * spectra[2 * n + 1]


@kernel
def typical_level(energies: Singles) -> float:
    """Mean of flat energies without the few that stand out."""
    limit, level = np.float32(np.inf), np.float32(0)
    for _ in range(3):
        total = count = np.float32(0)
        for n in range(len(energies)):
            energy = energies[n]
            ordinary = np.float32(energy <= limit)
            total += ordinary * energy
            count += ordinary
        level = total / count
        limit = 4 * level
    return float(level)


@kernel
def local_maxima(energies: Singles, floor: float, neighbours: Ints) -> Floats:
    """Cells of energies (beams, segments, bins) above floor that top their neighbours in beam and frequency.

    These are the paper's equations 22 and 23. Returns (points, 4): beam, segment, signed fractional bin and energy.
    """
    beams, bins, cells = energies.shape[0], energies.shape[2], energies.size // energies.shape[0]
    planes, rivals = energies.reshape(beams, cells), np.empty(cells, np.float32)
    out, found, limit = np.empty((energies.size // 8 + 1, 4)), 0, np.float32(floor)
    marks = np.zeros((cells + 7) // 8, np.uint64)
    peaks = marks.view(np.uint8)
    for b in range(beams):
        for cell in range(cells):
            rivals[cell] = limit
        for k in range(neighbours.shape[1]):
            other = np.uint64(neighbours[b, k])
            for cell in range(cells):
                rivals[cell] = max(rivals[cell], planes[other, cell])
        for cell in range(cells):
            peaks[cell] = planes[b, cell] >= rivals[cell]
        for word in range(len(marks)):
            for cell in range(8 * word, 8 * word + 8 if marks[word] else 0):
                if not peaks[cell]:
                    continue
                q = cell & (bins - 1)  # bins is a power of two
                down, up = cell - q + ((q - 1) & (bins - 1)), cell - q + ((q + 1) & (bins - 1))
                energy, left, right = planes[b, cell], planes[b, down], planes[b, up]
                if energy < max(left, max(rivals[down], rivals[up])) or energy <= right or found == len(out):
                    continue
                left, right = math.sqrt(left), math.sqrt(right)
                shift = (right - left) / (2 * (2 * math.sqrt(energy) - left - right) + 1e-30)
                out[found, 0], out[found, 1], out[found, 3] = b, cell // bins, energy
                out[found, 2] = q + shift - (bins if q + shift >= bins / 2 else 0)
                found += 1
    return out[:found]
