"""What a residual holds along one source's ridge: its instantaneous frequency against time."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.geometry import WAVEFORM, Geometry, delays, respond
from chirptrack.maths.estimation.kernels.numerics import frequency_at, phase_at, rough_phasor, terms, wrapped


@kernel
def dechirp(residual: Floats, parameters: Floats, geometry: Geometry) -> Floats:
    """The planar residual times the conjugate of a source's response, so that the source would be a constant."""
    out = np.empty(residual.shape)
    respond(parameters, geometry, out)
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
def corridor_levels(residual: Floats, parameters: Floats, geometry: Geometry) -> Floats:
    """Noise power seen in ever narrower corridors about a ridge, by summing ever longer runs of dechirped snapshots.

    Returns (corridors, 3): the number of runs, the mean level over the sensors, and the level in the source's beam.
    The first corridor is the whole band, and each is half as wide as the last.
    """
    z = dechirp(residual, parameters, geometry)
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
def likeness(
    parameters: Floats, other: Floats, envelope: Floats, corridor: float, beam: Floats, geometry: Geometry
) -> tuple[float, float, float]:
    """How a source relates to another, which has this envelope (snapshots,).

    Returns the share of the sum of planar beam (2, snapshots) that falls while the two ridges are within corridor of
    each other, and the squared correlations of their waveforms and, at the other's frequency, of their wavefronts.
    """
    a, b, powers = terms(parameters[WAVEFORM:]), terms(other[WAVEFORM:]), geometry.powers
    apart, band = (
        (0.0, b[1] - a[1], b[2] - a[2], b[3] - a[3], b[4] - a[4], b[5] - a[5], b[6] - a[6]),
        math.pi * len(envelope),
    )
    real = imag = near_real = near_imag = alike_real = alike_imag = weight = 0.0
    for n in range(len(envelope)):
        near = 1.0 if abs(wrapped(frequency_at(apart, powers[1, n]), band)) < corridor else 0.0
        cos, sin = rough_phasor(phase_at(apart, powers[1, n]))
        real += beam[0, n]
        imag += beam[1, n]
        near_real += near * beam[0, n]
        near_imag += near * beam[1, n]
        alike_real += cos * envelope[n]
        alike_imag += sin * envelope[n]
        weight += envelope[n]
    shared = (near_real * real + near_imag * imag) / (real * real + imag * imag + 1e-300)
    mine, theirs = (
        delays(parameters, geometry.positions, geometry.speed),
        delays(other, geometry.positions, geometry.speed),
    )
    real = imag = 0.0
    for m in range(mine.shape[1]):
        cos, sin = rough_phasor((geometry.carrier + b[1]) * (mine[0, m] - theirs[0, m]))
        real += cos
        imag += sin
    return shared, (alike_real**2 + alike_imag**2) / weight**2, (real**2 + imag**2) / mine.shape[1] ** 2


@kernel
def own_beam(residual: Floats, parameters: Floats, amplitude: complex, geometry: Geometry) -> Floats:
    """(2, snapshots): the residual in a source's beam, in phase and in quadrature with it, at one sensor's noise."""
    beam = _summed(dechirp(residual, parameters, geometry))
    norm = math.sqrt((amplitude.real**2 + amplitude.imag**2) * residual.shape[1]) + 1e-300
    cos, sin = amplitude.real / norm, amplitude.imag / norm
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
