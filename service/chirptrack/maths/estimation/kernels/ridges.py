"""What a residual holds along one source's ridge: its instantaneous frequency against time."""

import math

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import (
    DOUBLES,
    conj,
    counting_from,
    joined,
    larger,
    load,
    pair_sums,
    power,
    scratch,
    store,
    total,
    where,
)
from chirptrack.maths.estimation.arrays import Floats, Ints
from chirptrack.maths.estimation.kernels.geometry import Geometry, Packed, find_delays, find_phases
from chirptrack.maths.estimation.kernels.numerics import (
    first_times,
    frequency_at,
    phase_at,
    phasor,
    rough_phasor,
    terms,
    wrapped,
)
from chirptrack.maths.model.array import MAX_SENSORS


@kernel
def dechirp(residual: Floats, parameters: Floats, geometry: Geometry) -> Floats:
    """The planar residual times the conjugate of a source's response, so that the source would be a constant."""
    out, c, carrier, delays = np.empty(residual.shape), terms(parameters), geometry.carrier, scratch(4, MAX_SENSORS)
    find_delays(parameters, geometry, delays)
    for m in range(geometry.channels):
        phases = out[0, m]
        find_phases(c, carrier, delays[0, m], phases)
        for n in range(0, len(phases), DOUBLES):
            store(load(residual, m, n) * conj(phasor(load(phases, n))), out, m, n)
    return out


@inline_kernel
def corridor_levels(z: Floats, out: Floats) -> None:
    """Noise power seen in ever narrower corridors about a ridge, by summing ever longer runs of dechirped z in place.

    out is (corridors, 3): the number of runs, the mean level over the sensors, and the level in the source's beam.
    The first corridor is the whole band, each is half as wide as the one before, and the last is a single run.
    """
    (_, channels, runs), samples = z.shape, z.size // 2
    for corridor in range(len(out)):
        everywhere = in_beam = 0.0
        for n in range(0, runs, 2 * DOUBLES):
            early_beam = late_beam = 0j
            for m in range(channels):
                early = where(counting_from(n) < runs, load(z, m, n))
                late = where(counting_from(n + DOUBLES) < runs, load(z, m, n + DOUBLES))
                everywhere += power(early) + power(late)
                early_beam, late_beam = early_beam + early, late_beam + late
                store(pair_sums(early, late), z, m, n >> 1)
            in_beam += power(early_beam) + power(late_beam)
        out[corridor, 0], out[corridor, 1], out[corridor, 2] = (
            runs,
            total(everywhere) / samples,
            total(in_beam) / samples,
        )
        runs -= runs >> 1


@inline_kernel
def _apart(one: Floats, other: Floats) -> tuple[float, ...]:
    a, b = terms(one), terms(other)
    return 0.0, b[1] - a[1], b[2] - a[2], b[3] - a[3], b[4] - a[4], b[5] - a[5], b[6] - a[6]


@inline_kernel
def _waveform_likeness(apart: tuple[float, ...], envelopes: Floats, other: int, snapshots: int) -> float:
    (t, step), alike, weight = first_times(snapshots), 0j, 0.0
    for n in range(0, snapshots, DOUBLES):
        envelope = load(envelopes, other, n) if len(envelopes) else where(counting_from(n) < snapshots, 1.0)
        alike, weight = alike + envelope * rough_phasor(phase_at(apart, t)), weight + envelope
        t += step
    mean = total(alike) * (1 / total(weight))
    return mean.real**2 + mean.imag**2


@kernel
def likeness(
    parameters: Floats, samples: Floats, others: Floats, envelopes: Floats, corridor: float, packed: Packed, out: Floats
) -> None:
    """Write to out (others, 3) how a source relates to each of the others, which have these envelopes.

    That is the share of it that falls while the two ridges are within corridor of each other, and the squared
    correlations of their waveforms and, at the other's frequency, of their wavefronts. Planar samples show when it was
    heard; if there are none, it was heard evenly.
    """
    geometry, mine, theirs = packed[0], scratch(4, MAX_SENSORS), scratch(4, MAX_SENSORS)
    beam = np.ones((2, geometry.snapshots))
    if samples.size:
        own_beam(samples, parameters, 1 + 0j, packed, beam)
    find_delays(parameters, geometry, mine)
    for i in range(len(others)):
        apart, (t, step), heard, near = _apart(parameters, others[i]), first_times(geometry.snapshots), 0j, 0j
        for n in range(0, geometry.snapshots, DOUBLES):
            gap = wrapped(frequency_at(apart, t), math.pi * geometry.snapshots)
            heard, near = heard + load(beam, n), near + where(gap * gap < corridor * corridor, load(beam, n))
            t += step
        whole = total(heard)
        out[i, 0] = (total(near) * whole.conjugate()).real / (whole.real**2 + whole.imag**2 + 1e-300)
        out[i, 1] = _waveform_likeness(apart, envelopes, i, geometry.snapshots)
        find_delays(others[i], geometry, theirs)
        alike = 0j
        for m in range(geometry.channels):
            alike += rough_phasor((geometry.carrier + terms(others[i])[1]) * (mine[0, m] - theirs[0, m]))
        out[i, 2] = (alike.real**2 + alike.imag**2) / geometry.channels**2


@kernel
def likest_waveforms(parameters: Floats, envelopes: Floats, apart_rad: float, snapshots: int) -> float:
    """The highest squared correlation of two of these sources whose first coefficients are no further apart."""
    highest = 0.0
    for i in range(len(parameters)):
        for other in range(len(parameters)):
            apart = _apart(parameters[i], parameters[other])
            if other != i and abs(apart[1]) < apart_rad:
                highest = max(highest, _waveform_likeness(apart, envelopes, other, snapshots))
    return highest


@kernel
def own_beam(residual: Floats, parameters: Floats, amplitude: complex, packed: Packed, out: Floats) -> None:
    """out (2, snapshots): the residual in a source's beam, in phase and in quadrature, at one sensor's noise."""
    z = dechirp(residual, parameters, packed[0])
    turn = amplitude.conjugate() * (1 / (abs(amplitude) * math.sqrt(z.shape[1]) + 1e-300))
    for n in range(0, z.shape[2], DOUBLES):
        beam = 0j
        for m in range(z.shape[1]):
            beam += load(z, m, n)
        store(beam * turn, out, n)


@kernel
def run_levels(beam: Floats) -> Floats:
    """(scales, 3): a number of runs, and the level of each part of beam (2, snapshots) when summed in that many."""
    snapshots = beam.shape[1]
    out, scales, runs = np.zeros((16, 3)), 0, snapshots
    while runs >= 8:
        out[scales, 0] = runs
        for run in range(runs):
            in_phase = quadrature = 0.0
            for n in range(run * snapshots // runs, (run + 1) * snapshots // runs):
                in_phase, quadrature = in_phase + beam[0, n], quadrature + beam[1, n]
            out[scales, 1] += in_phase * in_phase / snapshots
            out[scales, 2] += quadrature * quadrature / snapshots
        scales, runs = scales + 1, runs // 4
    return out[:scales]


@kernel
def cells_beside(beam: Floats, height: float, bins: Ints, out: Floats) -> None:
    """Write to out (2, bins) the power in these Fourier bins of `own_beam`, and of what an envelope would leave of it.

    An envelope can explain whatever is in phase and leaves a source of this height positive: half of any noise.
    """
    for i in range(len(bins)):
        (t, step), whole, left = first_times(beam.shape[1]), 0j, 0j
        for n in range(0, beam.shape[1], DOUBLES):
            heard, tone = load(beam, n), phasor(-math.pi * bins[i] * t)
            whole, left = whole + heard * tone, left + joined(-larger(-heard.real - height, 0.0), heard.imag) * tone
            t += step
        out[0, i], out[1, i] = abs(total(whole)) ** 2 / beam.shape[1], 2 * abs(total(left)) ** 2 / beam.shape[1]
