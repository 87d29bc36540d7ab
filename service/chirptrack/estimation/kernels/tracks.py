"""What a residual holds along one source's time-frequency track."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.kernels.fitting import ENVELOPE, delay, respond
from chirptrack.estimation.kernels.numerics import frequency_at, phase_at, rough_phasor, terms, wrapped
from chirptrack.jit import kernel


@kernel
def dechirp(residual: Floats, source: Floats, powers: Floats, sensors: Floats, carrier: float) -> Floats:
    """The planar residual times the conjugate of a source's response, so that the source would be a constant."""
    out = np.empty_like(residual)
    respond(source, powers, sensors, carrier, out)
    z, r = out.reshape(2, out.size // 2), residual.reshape(2, out.size // 2)
    for n in range(z.shape[1]):
        cos, sin = z[0, n], z[1, n]
        z[0, n], z[1, n] = cos * r[0, n] + sin * r[1, n], cos * r[1, n] - sin * r[0, n]
    return out


@kernel
def _summed(z: Floats) -> Floats:
    """Planar (2, sensors, snapshots) summed over the sensors."""
    beam = np.zeros((2, z.shape[2]))
    for part in range(2):
        for m in range(z.shape[1]):
            for n in range(z.shape[2]):
                beam[part, n] += z[part, m, n]
    return beam


@kernel
def corridor_levels(residual: Floats, source: Floats, powers: Floats, sensors: Floats, carrier: float) -> Floats:
    """Noise power seen in ever narrower corridors about a track, by summing ever longer runs of dechirped snapshots.

    Returns (corridors, 3): the number of runs, the mean level over the sensors, and the level in the source's beam.
    The first corridor is the whole band, and each is half as wide as the last.
    """
    z = dechirp(residual, source, powers, sensors, carrier)
    channels, runs = z.shape[1], z.shape[2]
    out, beam, spare = np.empty((16, 3)), _summed(z), np.empty((2, channels, (runs + 1) // 2))
    snapshots, corridor = runs, 0
    while True:
        everywhere = in_beam = 0.0
        for part in range(2):
            for m in range(channels):
                for n in range(runs):
                    everywhere += z[part, m, n] * z[part, m, n]
            for n in range(runs):
                in_beam += beam[part, n] * beam[part, n]
        out[corridor, 0] = runs
        out[corridor, 1], out[corridor, 2] = everywhere / (channels * snapshots), in_beam / (channels * snapshots)
        corridor += 1
        if runs == 1:
            return out[:corridor]
        half = runs // 2
        for part in range(2):
            for m in range(channels):
                for n in range(half):
                    spare[part, m, n] = z[part, m, 2 * n] + z[part, m, 2 * n + 1]
                if runs % 2:
                    spare[part, m, half] = z[part, m, runs - 1]
            for n in range(half):
                beam[part, n] = beam[part, 2 * n] + beam[part, 2 * n + 1]
            if runs % 2:
                beam[part, half] = beam[part, runs - 1]
        z, spare, runs = spare, z, runs - half


@kernel
def _same_direction(source: Floats, other: Floats, sensors: Floats, carrier: float) -> float:
    """The squared correlation of two wavefronts, at the other's frequency."""
    turn_cos, turn_sin = math.cos(source[0]) - math.cos(other[0]), math.sin(source[0]) - math.sin(other[0])
    real = imag = 0.0
    for m in range(sensors.shape[1]):
        cos, sin = rough_phasor((carrier + other[1]) * delay(sensors, m, turn_cos, turn_sin))
        real += cos
        imag += sin
    return (real * real + imag * imag) / sensors.shape[1] ** 2


@kernel
def kinship(
    residual: Floats,
    source: Floats,
    others: Floats,
    envelopes: Floats,
    corridor: float,
    powers: Floats,
    sensors: Floats,
    carrier: float,
) -> Floats:
    """How a source relates to each of others: (others, 3).

    The columns are the share of the source's evidence in residual that lies in the other's corridor, and the squared
    correlations of their waveforms, where the other is on, and of their wavefronts.
    """
    beam = _summed(dechirp(residual, source, powers, sensors, carrier))
    snapshots, out, mine = beam.shape[1], np.empty((len(others), 3)), terms(source)
    for i in range(len(others)):
        c, row = terms(others[i]), int(others[i, ENVELOPE])
        apart = (0.0, c[1] - mine[1], c[2] - mine[2], c[3] - mine[3], c[4] - mine[4], c[5] - mine[5], c[6] - mine[6])
        real = imag = near_real = near_imag = alike_real = alike_imag = weight = 0.0
        for n in range(snapshots):
            near = 1.0 if abs(wrapped(frequency_at(apart, powers[1, n]), math.pi * snapshots)) < corridor else 0.0
            cos, sin = rough_phasor(phase_at(apart, powers[1, n]))
            real += beam[0, n]
            imag += beam[1, n]
            near_real += near * beam[0, n]
            near_imag += near * beam[1, n]
            alike_real += cos * envelopes[row, n]
            alike_imag += sin * envelopes[row, n]
            weight += envelopes[row, n]
        out[i, 0] = (near_real * real + near_imag * imag) / (real * real + imag * imag + 1e-300)
        out[i, 1] = (alike_real * alike_real + alike_imag * alike_imag) / weight**2
        out[i, 2] = _same_direction(source, others[i], sensors, carrier)
    return out


@kernel
def closeness(sources: Floats, corridor: float, band: float, sensors: Floats, carrier: float) -> Floats:
    """(sources, sources): the share of the block that two tracks spend in one corridor, times `_same_direction`."""
    out = np.zeros((len(sources), len(sources)))
    for i in range(len(sources)):
        for j in range(i):
            mine, other, near = terms(sources[i]), terms(sources[j]), 0
            for step in range(64):
                t = (step - 31.5) / 32
                near += abs(wrapped(frequency_at(mine, t) - frequency_at(other, t), band)) < corridor
            out[i, j] = out[j, i] = near / 64 * _same_direction(sources[i], sources[j], sensors, carrier)
    return out


@kernel
def own_beam(
    residual: Floats, source: Floats, amplitude: Floats, powers: Floats, sensors: Floats, carrier: float
) -> Floats:
    """(2, snapshots): the residual in a source's beam, in phase and in quadrature with it, at one sensor's noise."""
    beam = _summed(dechirp(residual, source, powers, sensors, carrier))
    norm = math.sqrt((amplitude[0] * amplitude[0] + amplitude[1] * amplitude[1]) * residual.shape[1]) + 1e-300
    cos, sin = amplitude[0] / norm, amplitude[1] / norm
    for n in range(beam.shape[1]):
        beam[0, n], beam[1, n] = cos * beam[0, n] + sin * beam[1, n], cos * beam[1, n] - sin * beam[0, n]
    return beam


@kernel
def run_levels(beam: Floats) -> Floats:
    """(scales, 3): a number of runs, and the level of each part of beam (2, snapshots) when summed in that many."""
    snapshots = beam.shape[1]
    out, scales, runs = np.zeros((16, 3)), 0, snapshots
    while runs >= 8:
        out[scales, 0] = runs
        for part in range(2):
            for run in range(runs):
                total = 0.0
                for n in range(run * snapshots // runs, (run + 1) * snapshots // runs):
                    total += beam[part, n]
                out[scales, 1 + part] += total * total / snapshots
        scales, runs = scales + 1, runs // 4
    return out[:scales]
