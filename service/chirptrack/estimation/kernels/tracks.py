"""What a residual holds along one source's time-frequency track."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.kernels.fitting import delay, respond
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
def corridor_levels(residual: Floats, source: Floats, powers: Floats, sensors: Floats, carrier: float) -> Floats:
    """Noise power seen in ever narrower corridors about a track, by summing ever longer runs of dechirped snapshots.

    Returns (corridors, 3): the number of runs, the mean level over the sensors, and the level in the source's beam.
    The first corridor is the whole band, and each is half as wide as the last.
    """
    z = dechirp(residual, source, powers, sensors, carrier)
    channels, runs = z.shape[1], z.shape[2]
    out, beam, spare = np.empty((16, 3)), np.zeros((2, runs)), np.empty((2, channels, (runs + 1) // 2))
    for part in range(2):
        for m in range(channels):
            for n in range(runs):
                beam[part, n] += z[part, m, n]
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
def kinship(
    residual: Floats, source: Floats, others: Floats, corridor: float, powers: Floats, sensors: Floats, carrier: float
) -> Floats:
    """How a source relates to each of others: (others, 3).

    The columns are the share of the source's evidence in residual that lies in the other's corridor, and the squared
    correlations of their waveforms and of their wavefronts.
    """
    z = dechirp(residual, source, powers, sensors, carrier)
    channels, snapshots = z.shape[1], z.shape[2]
    beam, out, mine = np.zeros((2, snapshots)), np.empty((len(others), 3)), terms(source)
    for part in range(2):
        for m in range(channels):
            for n in range(snapshots):
                beam[part, n] += z[part, m, n]
    for i in range(len(others)):
        c = terms(others[i])
        apart = (0.0, c[1] - mine[1], c[2] - mine[2], c[3] - mine[3], c[4] - mine[4], c[5] - mine[5], c[6] - mine[6])
        real = imag = near_real = near_imag = alike_real = alike_imag = 0.0
        for n in range(snapshots):
            near = 1.0 if abs(wrapped(frequency_at(apart, powers[1, n]), math.pi * snapshots)) < corridor else 0.0
            cos, sin = rough_phasor(phase_at(apart, powers[1, n]))
            real += beam[0, n]
            imag += beam[1, n]
            near_real += near * beam[0, n]
            near_imag += near * beam[1, n]
            alike_real += cos
            alike_imag += sin
        out[i, 0] = (near_real * real + near_imag * imag) / (real * real + imag * imag + 1e-300)
        out[i, 1] = (alike_real * alike_real + alike_imag * alike_imag) / snapshots**2
        turn_cos, turn_sin = math.cos(source[0]) - math.cos(others[i, 0]), math.sin(source[0]) - math.sin(others[i, 0])
        real = imag = 0.0
        for m in range(channels):
            cos, sin = rough_phasor((carrier + c[1]) * delay(sensors, m, turn_cos, turn_sin))
            real += cos
            imag += sin
        out[i, 2] = (real * real + imag * imag) / channels**2
    return out


@kernel
def tone_amplitudes(data: Floats, tone: Floats) -> Floats:
    """(2, sensors): the amplitude of a planar tone (2, snapshots) in each sensor."""
    out = np.empty((2, data.shape[1]))
    for m in range(data.shape[1]):
        real = imag = 0.0
        for n in range(data.shape[2]):
            real += tone[0, n] * data[0, m, n] + tone[1, n] * data[1, m, n]
            imag += tone[0, n] * data[1, m, n] - tone[1, n] * data[0, m, n]
        out[0, m], out[1, m] = real / data.shape[2], imag / data.shape[2]
    return out
