"""The maximum-likelihood fit of one echo to its patch: Gauss-Newton on the motion, with the gains solved at each step.

The patch's groups and segments, for one slot, are flattened into *cells* here.
"""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.jit import inline_kernel, vectorised_kernel
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Patch, Timing, middle_phase, middle_s, phase, phasor
from chirptrack.maths.dwells.kernels.envelope import gain_at, shapes, take_envelope

_ITERATIONS = 5
# Steps are in radians of RMS phase, in which a range or Doppler cell is 1.8. A peak is a parabola over about 0.6.
_LONGEST_STEP_RAD, _CONVERGED_RAD = 0.6, 2e-3
# For derivatives by differences, as a share of a cell.
_DIFFERENCE = 1e-4
# Misfit across the channels counts as noise up to this many standard deviations above its mean.
_NOISE_DEVIATIONS = 3.0


class Beams(NamedTuple):
    """Plane waves from a grid of directions."""

    wavefronts: Complexes
    """(beams, channels), each of unit norm."""
    delays_s: Floats
    """(beams, channels), after the centroid."""


class EchoFit(NamedTuple):
    """One echo. Energies are sums over the dwell, to be compared with the noise power of one sample."""

    motion: Floats
    gains: Complexes
    """(channels,): what is to be subtracted."""
    envelope: Complexes
    """(channels, terms): how they change along the sweep. A narrow sweep has no terms."""
    measured: Complexes
    """(channels,): the gains as measured, scaled so that their noise is that of one sample."""
    beam: int
    beam_energy: float
    """What a plane wave from the best beam explains."""
    energy: float
    """What the gains explain."""
    patch_energy: float
    """All that the patch held."""
    patch_cells: int
    """In range and Doppler."""
    misfit: float
    """What is left in the echo's beam, on average, in each of them."""
    tapered: float
    """Its amplitude under a Hann window, along range or Doppler, over that without. A sidelobe's is near 0."""
    samples: float
    """Of each channel."""
    change: float
    """The energy by which the echo differs from where the fit started."""
    covariance: Floats
    """(4, 4), of the motion, where the energy equals the noise power."""


@vectorised_kernel
def _phase_change_rad(timing: Timing, patch: Patch, start: Floats, moved: Floats) -> Floats:
    """(slots, cells): how the echo's phase differs between two motions."""
    slots, groups, segments = patch.counts.shape
    change, middle = (
        np.empty((slots, groups * segments)),
        middle_phase(timing, moved) - middle_phase(timing, start),
    )
    for slot in range(slots):
        for cell in range(groups * segments):
            ramp_s = patch.sweep[cell // segments] * timing.pattern_s + timing.starts_s[slot]
            time_s = patch.time_s[cell % segments]
            turns = phase(timing, moved, ramp_s, time_s) - phase(timing, start, ramp_s, time_s) - middle
            change[slot, cell] = 2 * math.pi * turns
    return change


@vectorised_kernel
def _orthonormal_basis(timing: Timing, patch: Patch, start: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """Changes of phase, (terms, slots, cells), that no gain can absorb, and the motion, (terms, 4), of each.

    They are the derivatives by the motion's terms after Gram-Schmidt, so the normal matrix is a multiple of one.
    """
    counts = patch.counts.reshape(timing.slots, -1)
    basis, motions = np.zeros((len(cells), counts.shape[0], counts.shape[1])), np.zeros((len(cells), 4))
    for term in range(len(cells)):
        moved = start.copy()
        motions[term, term] = _DIFFERENCE * cells[term]
        moved[term] += motions[term, term]
        change = _phase_change_rad(timing, patch, start, moved)
        for slot in range(len(counts)):
            total, weighted = 1e-30, 0.0
            for cell in range(counts.shape[1]):
                total += counts[slot, cell]
                weighted += counts[slot, cell] * change[slot, cell]
            for cell in range(counts.shape[1]):
                basis[term, slot, cell] = change[slot, cell] - weighted / total
        for earlier in range(term + 1):
            overlap = _mean_product(basis[term], basis[earlier], counts)
            # Last of all comes the term itself, which is scaled to one.
            share = overlap if earlier < term else 1 - 1 / math.sqrt(overlap + 1e-300)
            _take(basis[term].reshape(-1), share, basis[earlier].reshape(-1))
            _take(motions[term], share, motions[earlier])
    return basis, motions


@vectorised_kernel
def _mean_product(one: Floats, other: Floats, counts: Floats) -> float:
    total, weighted = 1e-30, 0.0
    for row in range(counts.shape[0]):
        for cell in range(counts.shape[1]):
            total += counts[row, cell]
            weighted += counts[row, cell] * one[row, cell] * other[row, cell]
    return weighted / total


@inline_kernel
def _take(values: Floats, share: float, other: Floats) -> None:
    for n in range(len(values)):
        values[n] -= share * other[n]


@vectorised_kernel
def _tilts(timing: Timing, patch: Patch, motion: Floats, delays_s: Floats) -> Complexes:
    """(channels, segments): what each channel's delay does to the phase along a sweep."""
    tilts, middle = np.empty((len(delays_s), len(patch.time_s)), np.complex128), middle_s(timing, motion)
    for channel in range(len(delays_s)):
        for segment in range(len(patch.time_s)):
            turns = -timing.slope_hz_per_s * (patch.time_s[segment] - middle) * delays_s[channel]
            cos, sin = phasor(np.float32(turns))
            tilts[channel, segment] = complex(cos, sin)
    return tilts


@vectorised_kernel
def restore(
    timing: Timing, patch: Patch, motion: Floats, gains: Complexes, envelope: Complexes, delays_s: Floats
) -> None:
    """Put an echo that was subtracted from the cube back into its own patch."""
    slots, receivers, groups, segments = patch.sums.shape
    tilts, basis = _tilts(timing, patch, motion, delays_s), shapes(segments)
    for slot in range(slots):
        for receiver in range(receivers):
            channel = slot * receivers + receiver
            for segment in range(segments):
                gain = (gains[channel] + gain_at(envelope, channel, basis, segment)) * tilts[channel, segment]
                for group in range(groups):
                    patch.sums[slot, receiver, group, segment] += gain * patch.counts[slot, group, segment]


@vectorised_kernel
def _sum_channels(values: Complexes, turns: Complexes, totals: Complexes) -> None:
    """Of `values`, (channels, cells), each turned by its slot's row of `turns`."""
    receivers = len(values) // len(turns)
    for channel in range(len(values)):
        row, total = np.uint64(channel // receivers), 0j
        for cell in range(values.shape[1]):
            total += values[channel, cell] * turns[row, cell]
        totals[channel] = total


@vectorised_kernel
def _form_beam(values: Complexes, gains: Complexes, slots: int) -> Complexes:
    """(slots, cells)."""
    beam, receivers = np.zeros((slots, values.shape[1]), np.complex128), len(values) // slots
    for channel in range(len(values)):
        row, weight = np.uint64(channel // receivers), gains[channel].conjugate()
        for cell in range(values.shape[1]):
            beam[row, cell] += weight * values[channel, cell]
    return beam


@vectorised_kernel
def _undo(change_rad: Floats, turns: Complexes) -> None:
    for row in range(len(turns)):
        for cell in range(turns.shape[1]):
            cos, sin = phasor(np.float32(change_rad[row, cell] * (1 / math.tau)))
            turns[row, cell] = complex(cos, -sin)


@inline_kernel
def _along(wavefronts: Complexes, beam: int, values: Complexes) -> complex:
    total = 0j
    for channel in range(len(values)):
        total += wavefronts[beam, channel].conjugate() * values[channel]
    return total


@inline_kernel
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@vectorised_kernel
def _best_beam(wavefronts: Complexes, values: Complexes) -> int:
    best, most = 0, -1.0
    for beam in range(len(wavefronts)):
        power = _power(_along(wavefronts, beam, values))
        if power > most:
            best, most = beam, power
    return best


@vectorised_kernel
def _solve_gains(totals: Complexes, samples: float, beams: Beams, beam: int, noise: float, gains: Complexes) -> float:
    """The beam's plane wave, and as much of what differs from it as noise does not account for. Returns their energy.

    So a weak echo has the plane wave's sensitivity, and a strong one on an uncalibrated board leaves nothing behind.
    """
    along, misfit, spare = _along(beams.wavefronts, beam, totals), 1e-300, len(totals) - 1
    for channel in range(len(totals)):
        misfit += _power(totals[channel] - along * beams.wavefronts[beam, channel]) / samples
    freedom, energy = max(0.0, 1 - noise * (spare + _NOISE_DEVIATIONS * math.sqrt(spare)) / misfit), 1e-300
    for channel in range(len(totals)):
        plane = along * beams.wavefronts[beam, channel]
        gains[channel] = (plane + freedom * (totals[channel] - plane)) * (1 / samples)
        energy += _power(gains[channel]) * samples
    return energy


@vectorised_kernel
def fit_gains(totals: Complexes, samples: float, beams: Beams, noise: float) -> tuple[int, Complexes, float]:
    """The best beam, the gains and their energy, from each channel's product with an echo of so many samples."""
    beam, gains = _best_beam(beams.wavefronts, totals), np.empty_like(totals)
    return beam, gains, _solve_gains(totals, samples, beams, beam, noise, gains)


@vectorised_kernel
def _climb(beam: Complexes, basis: Floats, turns: Complexes) -> Floats:
    """Gauss-Newton up the beam's summed power. Returns the steps along the basis."""
    terms, slots, cells = basis.shape
    steps_rad, change_rad = np.zeros(terms), np.zeros((slots, cells))
    for _ in range(_ITERATIONS):
        _undo(change_rad, turns)
        total, longest_rad = 0j, 0.0
        for row in range(slots):
            for cell in range(cells):
                turns[row, cell] *= beam[row, cell]
                total += turns[row, cell]
        for term in range(terms):
            slope = 0.0
            for row in range(slots):
                for cell in range(cells):
                    slope += basis[term, row, cell] * (turns[row, cell] * total.conjugate()).imag
            step_rad = min(max(slope / (_power(total) + 1e-300), -_LONGEST_STEP_RAD), _LONGEST_STEP_RAD)
            _take(change_rad.reshape(-1), -step_rad, basis[term].reshape(-1))
            steps_rad[term] += step_rad
            longest_rad = max(longest_rad, abs(step_rad))
        if longest_rad < _CONVERGED_RAD:
            break
    return steps_rad


@vectorised_kernel
def fit_patch(
    timing: Timing, patch: Patch, start: Floats, before: Complexes, resolutions: Floats, beams: Beams, noise: float
) -> EchoFit:
    """It uses the patch up. `resolutions` has one for each term to fit; `before` is the gains subtracted at `start`.

    The gains and the motion hardly affect each other, so each is fitted with the other held: gains, motion, gains.
    """
    slots, receivers, groups, segments = patch.sums.shape
    channels, size = slots * receivers, groups * segments
    values, counts = patch.sums.reshape(channels, size), patch.counts.reshape(slots, size)
    turns = np.ones((slots, size), np.complex128)
    totals, gains = np.empty(channels, np.complex128), np.empty(channels, np.complex128)
    _sum_channels(values, turns, totals)
    beam, samples, patch_energy = _best_beam(beams.wavefronts, totals), 1e-30, 0.0
    tilts = _tilts(timing, patch, start, beams.delays_s[beam])
    for channel in range(channels):
        for group in range(groups):
            for segment in range(segments):
                cell = np.uint64(group * segments + segment)
                values[channel, cell] *= tilts[channel, segment].conjugate()
                samples += counts[channel // receivers, cell] / channels
                patch_energy += _power(values[channel, cell]) / max(counts[channel // receivers, cell], 1.0)
    _solve_gains(totals, samples, beams, beam, noise, gains)

    basis, motions = _orthonormal_basis(timing, patch, start, resolutions)
    steps_rad = _climb(_form_beam(values, gains, slots), basis, turns)
    motion, moved_rad2, covariance = start.copy(), 0.0, np.zeros((4, 4))
    for term in range(len(basis)):
        _take(motion, -steps_rad[term], motions[term])
        moved_rad2 += steps_rad[term] ** 2
        for row in range(4):
            _take(covariance[row], -motions[term, row] / 2, motions[term])

    _undo(_phase_change_rad(timing, patch, start, motion), turns)
    _sum_channels(values, turns, totals)
    beam = _best_beam(beams.wavefronts, totals)
    energy = _solve_gains(totals, samples, beams, beam, noise, gains)
    envelope = np.zeros((channels, 0), np.complex128)
    if timing.envelope_share:
        envelope = take_envelope(values, turns, patch.counts, gains, timing.envelope_share * energy, noise)
    misfit, tapered = _assess(_form_beam(values, gains, slots), turns, patch.counts)
    change = energy * moved_rad2
    for channel in range(channels):
        change += _power(gains[channel] - before[channel]) * samples
        totals[channel] *= 1 / math.sqrt(samples)
    beam_energy, misfit = _power(_along(beams.wavefronts, beam, totals)), misfit * samples / energy
    return EchoFit(
        motion,
        gains,
        envelope,
        totals,
        beam,
        beam_energy,
        energy,
        patch_energy,
        size,
        misfit,
        tapered,
        samples,
        change,
        covariance,
    )


@vectorised_kernel
def _assess(beam: Complexes, turns: Complexes, counts: Floats) -> tuple[float, float]:
    """`EchoFit.misfit`, times the gains' summed power, and `EchoFit.tapered`."""
    slots, groups, segments = counts.shape
    in_beam, mean = 0.0, 0j
    sums, weights = np.zeros(3), np.zeros(3)  # with no window, with one along Doppler, and with one along range
    for group in range(groups):
        for segment in range(segments):
            value, count = 0j, 1e-30
            for row in range(slots):
                value += beam[row, group * segments + segment] * turns[row, group * segments + segment]
                count += counts[row, group, segment] / slots
            in_beam, mean = in_beam + _power(value) / count, mean + value
            for kind, window in enumerate((1.0, _hann(group, groups), _hann(segment, segments))):
                sums[kind] += window * value.real
                weights[kind] += window * count
    misfit = max(0.0, in_beam - _power(mean) / weights[0]) / max(1, groups * segments - 1)
    return misfit, min(sums[1] / weights[1], sums[2] / weights[2]) * weights[0] / (sums[0] + 1e-300)


@inline_kernel
def _hann(index: int, count: int) -> float:
    return 1.0 - np.float64(phasor(np.float32((index + 0.5) / count))[0])
