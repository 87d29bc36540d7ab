"""The paper's sparse support: peaks of the beams' short-time spectra."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats, Ints, Singles
from chirptrack.jit import kernel


@kernel
def cut_frames(beams: Singles, first: int, starts: Ints, window: Singles, out: Singles) -> None:
    """Window beams from first on into the front of out (beams, frames, 2 * bins). window repeats each value twice."""
    for b in range(min(len(out), len(beams) - first)):
        for frame in range(len(starts)):
            start = 2 * starts[frame]
            for n in range(len(window)):
                out[b, frame, n] = window[n] * beams[np.uint64(first + b), np.uint64(start + n)]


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
def local_maxima(energies: Singles, floor: float, wraps: bool) -> Floats:
    """Cells of energies (beams, frames, bins) above floor that top their eight neighbours in beam and frequency.

    Returns (points, 4): beam, frame, signed fractional bin and energy.
    """
    beams, frames, bins = energies.shape
    out, found, limit = np.empty((energies.size // 8 + 1, 4)), 0, np.float32(floor)
    marks = np.zeros((bins + 7) // 8, np.uint64)
    peaks = marks.view(np.uint8)
    for b in range(beams):
        before = (b - 1) % beams if wraps else max(b - 1, 0)
        after = (b + 1) % beams if wraps else min(b + 1, beams - 1)
        for frame in range(frames):
            for q in range(bins):
                rival = max(limit, max(energies[before, frame, q], energies[after, frame, q]))
                peaks[q] = energies[b, frame, q] >= rival
            for word in range(len(marks)):
                for q in range(8 * word, 8 * word + 8 if marks[word] else 0):
                    if not peaks[q]:
                        continue
                    energy, up = energies[b, frame, q], q + 1 if q + 1 < bins else 0
                    left, right = energies[b, frame, q - 1], energies[b, frame, up]
                    if energy < left or energy <= right or found == len(out):
                        continue
                    if energy < max(energies[before, frame, q - 1], energies[before, frame, up]):
                        continue
                    if energy < max(energies[after, frame, q - 1], energies[after, frame, up]):
                        continue
                    left, right = math.sqrt(left), math.sqrt(right)
                    shift = (right - left) / (2 * (2 * math.sqrt(energy) - left - right) + 1e-30)
                    out[found, 0], out[found, 1], out[found, 3] = b, frame, energy
                    out[found, 2] = q + shift - (bins if q + shift >= bins / 2 else 0)
                    found += 1
    return out[:found]
