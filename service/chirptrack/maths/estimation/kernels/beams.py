"""True-time-delay beams, and what one waveform finds in each."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import ComplexSingles, Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, WAVEFORM
from chirptrack.maths.estimation.kernels.numerics import phase_at, phasor, rough_phasor, terms, wrapped

# Steering is worked out for this many neighbouring frequencies, and stepped from one such run to the next.
RUN_BINS = 64
# A peak is on average this much higher than the nearest beam.
_OFF_PEAK = 1.05


@kernel
def normalise(block: np.ndarray, out: Floats) -> float:
    """Write complex block to planar out at unit mean power, and return the amplitude taken out (NaN for bad data)."""
    largest = 0.0
    for m in range(block.shape[0]):
        for n in range(block.shape[1]):
            out[0, m, n], out[1, m, n] = block[m, n].real, block[m, n].imag
    flat = out.reshape(out.size)
    for n in range(len(flat)):
        largest += abs(flat[n]) * 2.0**-24  # no less than any square root below, and it cannot overflow
    if not 1e-300 < largest < np.inf:
        return 0.0 if largest <= 1e-300 else np.nan
    energy = 0.0
    for n in range(len(flat)):
        flat[n] /= largest
    for n in range(len(flat)):
        energy += flat[n] * flat[n]
    scale = math.sqrt(2 * energy / len(flat))
    for n in range(len(flat)):
        flat[n] /= scale
    return scale * largest


@kernel
def interleave(planar: Floats, gain: float, out: Singles) -> None:
    """Planar (2, sensors, snapshots) times gain to out (sensors, 2 * snapshots)."""
    for m in range(planar.shape[1]):
        for n in range(planar.shape[2]):
            out[m, 2 * n], out[m, 2 * n + 1] = gain * planar[0, m, n], gain * planar[1, m, n]


@kernel
def steer(spectra: ComplexSingles, delays: Floats, carrier: float, out: ComplexSingles) -> None:
    """Delay and sum spectra (sensors, bins) into out (beams, bins), both in FFT order.

    delays is (beams, sensors). A table of every beam's weights would grow with the square of the sensors, so each
    beam makes its own.
    """
    channels, bins = spectra.shape
    runs, low = (bins + RUN_BINS - 1) // RUN_BINS, bins // 2
    run_bins = min(RUN_BINS, bins)
    x = np.zeros((runs, channels, 2, run_bins), np.float32)
    for m in range(channels):
        for q in range(bins):
            value = spectra[m, q - low]
            x[q // RUN_BINS, m, 0, q % RUN_BINS] = value.real
            x[q // RUN_BINS, m, 1, q % RUN_BINS] = value.imag
    total, turns = np.empty((2, run_bins), np.float32), np.empty(channels, np.complex128)
    weights, steps = np.empty((channels, 2, run_bins), np.float32), np.empty(channels, np.complex128)
    for b in range(len(out)):
        for m in range(channels):
            late = delays[b, m]
            cos, sin = phasor(late * math.pi * RUN_BINS)
            turns[m], steps[m] = 1, complex(cos, sin)
            for i in range(run_bins):
                weights[m, 0, i], weights[m, 1, i] = phasor(late * (carrier + math.pi * (i - low)))
        for run in range(runs):
            total[:] = 0
            for m in range(channels):
                u, v = np.float32(turns[m].real), np.float32(turns[m].imag)
                turns[m] *= steps[m]
                for i in range(run_bins):
                    real = weights[m, 0, i] * x[run, m, 0, i] - weights[m, 1, i] * x[run, m, 1, i]
                    imag = weights[m, 0, i] * x[run, m, 1, i] + weights[m, 1, i] * x[run, m, 0, i]
                    total[0, i] += u * real - v * imag
                    total[1, i] += u * imag + v * real
            for i in range(min(RUN_BINS, bins - run * RUN_BINS)):
                out[b, run * RUN_BINS + i - low] = complex(total[0, i], total[1, i])


@kernel
def scan(beams: Singles, waveform: Floats, powers: Floats, remove: bool) -> Floats:
    """Amplitude of a waveform in each of beams (beams, 2 * snapshots), optionally taking it out of them."""
    size, c = beams.shape[1], terms(waveform)
    along, across, out = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(len(beams))
    for n in range(size // 2):
        cos, sin = rough_phasor(phase_at(c, powers[1, n]))
        along[2 * n], along[2 * n + 1], across[2 * n], across[2 * n + 1] = cos, sin, -sin, cos
    for b in range(len(beams)):
        real = imag = np.float32(0)
        for n in range(size):
            real += along[n] * beams[b, n]
            imag += across[n] * beams[b, n]
        real, imag = real * np.float32(2 / size), imag * np.float32(2 / size)
        out[b] = math.sqrt(real * real + imag * imag)
        if remove:
            for n in range(size):
                beams[b, n] -= real * along[n] + imag * across[n]
    return out


@kernel
def lobes(
    amplitudes: Floats, places: Floats, neighbours: Ints, waveform: Floats, share: float
) -> tuple[Floats, Floats]:
    """The parameters (lobes, 10) and the height of each peak of a waveform's scan within share of the highest."""
    starts, heights = np.empty((len(places), PARAMETERS)), np.empty(len(places))
    found, highest = 0, 0.0
    for b in range(len(places)):
        rival = 0.0
        for other in neighbours[b]:
            rival = max(rival, amplitudes[other])
        if amplitudes[b] < rival:
            continue
        for p in range(PARAMETERS):
            starts[found, p] = places[b, p] if p < WAVEFORM else waveform[p - WAVEFORM]
        heights[found] = _OFF_PEAK * amplitudes[b]
        before, after = neighbours[b, 0], neighbours[b, -1]
        bend = 2 * amplitudes[b] - amplitudes[before] - amplitudes[after]
        if neighbours.shape[1] == 2 and before != b != after and bend > 0:  # in a row of beams, a parabola's top
            shift = (amplitudes[after] - amplitudes[before]) / (2 * bend)
            towards = after if shift > 0 else before
            starts[found, 0] += abs(shift) * wrapped(places[towards, 0] - places[b, 0], 2 * math.pi)
            heights[found] = amplitudes[b] + shift * shift * bend / 2
        found, highest = found + 1, max(highest, heights[found])
    kept = 0
    for i in range(found):
        if heights[i] >= share * highest:
            heights[kept] = heights[i]
            for p in range(PARAMETERS):
                starts[kept, p] = starts[i, p]
            kept += 1
    return starts[:kept], heights[:kept]
