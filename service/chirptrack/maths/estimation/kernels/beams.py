"""True-time-delay beams, and what one waveform finds in each."""

import math

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, SINGLES, conj, load, load_padded, power, scratch, store, store_padded, total
from chirptrack.maths.estimation.arrays import Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.fourier import Plan, transform
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, WAVEFORM
from chirptrack.maths.estimation.kernels.numerics import (
    first_times,
    frequency_at,
    phase_at,
    rough_phasor,
    terms,
    time_at,
    wrapped,
)

# A peak is on average this much higher than the nearest beam.
_OFF_PEAK = 1.05
# Lobes this close in amplitude to the best may be the true one, given the beams' spacing and the noise.
_RIVAL_SHARE = 0.85
# A source that is heard this far from the middle of the block is a pulse. Noise moves the faintest by under half of it.
_OFF_CENTRE = 0.2


@kernel
def normalise(block: np.ndarray, out: Floats) -> float:
    """Write complex block to planar out at unit mean power, and return the amplitude taken out (NaN for bad data)."""
    largest = 0.0
    for m in range(block.shape[0]):
        for n in range(block.shape[1]):
            value = block[m, n]
            out[0, m, n], out[1, m, n] = value.real, value.imag
            # No less than any square root below, and it cannot overflow.
            largest += abs(value.real) * 2.0**-24 + abs(value.imag) * 2.0**-24
    if not 1e-300 < largest < np.inf:
        return 0.0 if largest <= 1e-300 else np.nan
    flat, energy = out.reshape(out.size), 0.0
    for n in range(0, len(flat), DOUBLES):
        store(load(flat, n) / largest, flat, n)
    for n in range(0, len(flat), DOUBLES):
        energy += power(load(flat, n))
    scale = math.sqrt(2 * total(energy) / len(flat))
    for n in range(0, len(flat), DOUBLES):
        store(load(flat, n) / scale, flat, n)
    return scale * largest


@kernel
def form(data: Floats, gain: float, steering: Singles, plan: Plan, rows: Singles, beams: Singles) -> None:
    """Delay and sum planar data, times gain, in the frequency domain.

    steering is two planar (2, sensors, beams): the weights in the lowest bin, and what turns them from bin to bin.
    """
    (_, channels, snapshots), size = data.shape, len(plan)
    spectra, weights = np.empty((2, size, channels), np.float32), np.empty((2, channels, SINGLES), np.float32)
    for first in range(0, channels, SINGLES):
        for n in range(snapshots):
            store_padded(0j, rows, n, 0)
            for m in range(first, min(first + SINGLES, channels)):
                rows[0, n, m - first], rows[1, n, m - first] = gain * data[0, m, n], gain * data[1, m, n]
        transform(rows, snapshots, plan)
        for q in range(size):
            store(load_padded(rows, plan[q ^ size >> 1].row, 0), spectra, q, first)  # from the lowest frequency up
    for first in range(0, beams.shape[2], SINGLES):
        for m in range(channels):
            store_padded(load_padded(steering[0], m, first), weights, m, 0)
        for q in range(size):
            sums = 0j
            for m in range(channels):
                weight = load_padded(weights, m, 0)
                sums += weight * complex(spectra[0, q, m], spectra[1, q, m])
                store_padded(weight * load_padded(steering[1], m, first), weights, m, 0)
            store_padded(sums, rows, (size // 2 - q) & (size - 1), 0)  # reversed, which makes the transform its inverse
        transform(rows, size, plan)
        for n in range(snapshots):
            store_padded(load_padded(rows, plan[n].row, 0), beams, n, first)


@kernel
def scan(beams: Singles, waveform: Floats, remove: bool, out: Floats) -> float:
    """Write to out (beams,) the amplitude of a waveform in each, and optionally take it out of them.

    Returns the mean time at which the best beam hears it.
    """
    snapshots, c = beams.shape[1], terms(waveform)
    wave, lanes, most, heard_at = np.empty((2, snapshots)), np.empty((2, SINGLES), np.float32), 0.0, 0.0
    t, step = first_times(snapshots)
    for n in range(0, snapshots, DOUBLES):
        store(rough_phasor(phase_at(c, t)), wave, n)
        t += step
    for first in range(0, len(out), SINGLES):
        sums = timed = 0j
        for n in range(snapshots):
            dechirped = load_padded(beams, n, first) * complex(wave[0, n], -wave[1, n])
            sums, timed = sums + dechirped, timed + dechirped * time_at(n, snapshots)
        amplitudes = sums / snapshots
        store_padded(power(amplitudes), lanes, 0, 0)
        store_padded((timed * conj(sums)).real / power(sums), lanes, 1, 0)
        for b in range(first, min(first + SINGLES, len(out))):
            out[b] = math.sqrt(lanes[0, b - first])
            most, heard_at = max(most, out[b]), lanes[1, b - first] if out[b] > most else heard_at
        for n in range(snapshots if remove else 0):
            store_padded(load_padded(beams, n, first) - amplitudes * complex(wave[0, n], wave[1, n]), beams, n, first)
    return min(max(heard_at, -1.0), 1.0)


@inline_kernel
def _peak(amplitudes: Floats, places: Floats, neighbours: Ints, b: int) -> tuple[float, float]:
    """The height and the bearing of the peak at a beam; no height if it is none."""
    for k in range(neighbours.shape[1]):
        if amplitudes[b] < amplitudes[neighbours[b, k]]:
            return -1.0, 0.0
    before, after = neighbours[b, 0], neighbours[b, -1]
    bend = 2 * amplitudes[b] - amplitudes[before] - amplitudes[after]
    if neighbours.shape[1] == 2 and before != b != after and bend > 0:  # in a row of beams, a parabola's top
        shift = (amplitudes[after] - amplitudes[before]) / (2 * bend)
        apart = wrapped(places[after if shift > 0 else before, 0] - places[b, 0], 2 * math.pi)
        return amplitudes[b] + shift * shift * bend / 2, places[b, 0] + abs(shift) * apart
    return _OFF_PEAK * amplitudes[b], places[b, 0]


@kernel
def lobes(amplitudes: Floats, places: Floats, neighbours: Ints, favour: Floats, waveform: Floats, out: Floats) -> int:
    """Write to out (lobes, 10) the parameters of the peaks of a scan that may be the true one, and count them.

    They come highest first, after each is multiplied by its beam's favour.
    """
    peaks, highest = scratch(len(places), 2), 0.0
    for b in range(len(places)):
        peaks[b, 0], peaks[b, 1] = _peak(amplitudes, places, neighbours, b)
        highest = max(highest, peaks[b, 0])
    for found in range(len(out)):
        best = -1
        for b in range(len(places)):
            is_rival = peaks[b, 0] >= _RIVAL_SHARE * highest
            if is_rival and (best < 0 or peaks[b, 0] * favour[b] > peaks[best, 0] * favour[best]):
                best = b
        if best < 0:
            return found
        for p in range(PARAMETERS):
            out[found, p] = places[best, p] if p < WAVEFORM else waveform[p - WAVEFORM]
        out[found, 0], peaks[best, 0] = peaks[best, 1], -1.0
    return len(out)


@kernel
def aim(
    beams: Singles,
    places: Floats,
    neighbours: Ints,
    favour: Floats,
    waveform: Floats,
    remove: bool,
    amplitudes: Floats,
    out: Floats,
) -> int:
    """`scan`, then `lobes`, with the waveform moved by whole bands to lie in the band when it is heard.

    The samples are the same either way, but a wavefront is that of the true frequency.
    """
    heard_at = scan(beams, waveform, remove, amplitudes)
    frequency = frequency_at(terms(waveform), heard_at if abs(heard_at) > _OFF_CENTRE else 0.0)
    waveform[1] += wrapped(frequency, math.pi * beams.shape[1]) - frequency
    return lobes(amplitudes, places, neighbours, favour, waveform, out)
