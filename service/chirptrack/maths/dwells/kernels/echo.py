"""The phase of an echo, and the two passes over a dwell that use it: correlating with it, and subtracting it.

A *cube* is (2, ramps, receivers, samples), float32: the real parts, then the imaginary ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel, vectorised_kernel
from chirptrack.maths.dwells.kernels.envelope import legendre

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]

# Least-squares series for sin and cos of pi x on [-1/2, 1/2], good to 1e-6. The C library's do not vectorise.
_S0, _S1, _S2, _S3 = np.array([3.141582, -5.1671414, 2.541887, -0.5546089], np.float32)
_C0, _C1, _C2, _C3, _C4 = np.array([0.99999994, -4.934793, 4.058411, -1.3318765, 0.2196896], np.float32)


class Timing(NamedTuple):
    """What is sent, what the receiver mixes it with, and when the cube's samples are taken."""

    start_hz: float
    slope_hz_per_s: float
    mixer_hz: float
    mixer_slope_hz_per_s: float
    sweep_s: float
    pattern_s: float
    starts_s: Floats
    """(slots,): of each ramp of the first sweep, after the start of a ramp in the middle of the dwell."""
    ramps: int
    slots: int
    first_sample_s: float
    """After the start of a ramp."""
    sample_rate_hz: float
    samples: int
    speed_m_s: float
    is_pulsed: bool
    is_real: bool
    envelope_share: float
    """The most of an echo's energy that the chip's response can put into its envelope (envelope.py)."""


class Patch(NamedTuple):
    """A dwell with one echo's phase taken out, summed over groups of sweeps and segments of each sweep.

    It holds the same as the few range and Doppler cells about the echo, which is all that a fit needs.
    """

    sums: Complexes
    """(slots, receivers, groups, segments)."""
    counts: Floats
    """(slots, groups, segments): the samples in each sum."""
    sweep: Floats
    """(groups,): the middle of each."""
    time_s: Floats
    """(segments,): the middle of each, after the start of a ramp."""


@inline_kernel
def phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """(cos, sin), by doubling the half angle."""
    x = turns - np.rint(turns)
    y = x * x
    s = x * (_S0 + y * (_S1 + y * (_S2 + y * _S3)))
    c = _C0 + y * (_C1 + y * (_C2 + y * (_C3 + y * _C4)))
    return c * c - s * s, (s + s) * c


@inline_kernel
def start_s(timing: Timing, ramp: int) -> float:
    return ramp // timing.slots * timing.pattern_s + timing.starts_s[ramp % timing.slots]


@inline_kernel
def _delay_s(timing: Timing, motion: Floats, ramp_s: float, time_s: float) -> float:
    t = ramp_s + time_s - timing.sweep_s / 2
    return 2 * (motion[0] + t * (motion[1] + t * (motion[2] / 2 + t * motion[3] / 6))) / timing.speed_m_s


@inline_kernel
def phase(timing: Timing, motion: Floats, ramp_s: float, time_s: float) -> float:
    """Of an echo, at this time into the ramp that starts at `ramp_s`: the sweep, delayed, less the mixer's phase."""
    delay_s, slope = _delay_s(timing, motion, ramp_s, time_s), timing.slope_hz_per_s
    unmixed_hz = timing.start_hz - timing.mixer_hz + (slope - timing.mixer_slope_hz_per_s) * time_s / 2
    return unmixed_hz * time_s - (timing.start_hz + slope * (time_s - delay_s / 2)) * delay_s


@vectorised_kernel
def middle_s(timing: Timing, motion: Floats) -> float:
    """The middle of an echo's samples, after the start of a ramp. Its gains hold there, in the middle ramp."""
    if timing.is_pulsed:
        return 2 * motion[0] / timing.speed_m_s + timing.sweep_s / 2
    return timing.first_sample_s + (timing.samples - 1) / 2 / timing.sample_rate_hz


@vectorised_kernel
def middle_phase(timing: Timing, motion: Floats) -> float:
    return phase(timing, motion, 0.0, middle_s(timing, motion))


@inline_kernel
def _span(timing: Timing, motion: Floats, ramp: int) -> tuple[int, int]:
    """The first sample of a ramp that holds the echo, and the one after its last."""
    if not timing.is_pulsed:
        return 0, timing.samples
    ramp_s, begins_s, ends_s = start_s(timing, ramp), 0.0, 0.0
    for _ in range(3):  # each step gains a factor of the target's speed over the wave's
        begins_s = _delay_s(timing, motion, ramp_s, begins_s)
        ends_s = _delay_s(timing, motion, ramp_s, ends_s) + timing.sweep_s
    first = math.ceil((begins_s - timing.first_sample_s) * timing.sample_rate_hz)
    stop = math.ceil((ends_s - timing.first_sample_s) * timing.sample_rate_hz)
    return min(max(first, 0), timing.samples), min(max(stop, 0), timing.samples)


@inline_kernel
def _fill_ramp(timing: Timing, motion: Floats, ramp: int, zero: float, kept: Singles, row: Singles) -> tuple[int, int]:
    """Put the echo's (cos, sin) in `row`, (2, samples), over its span. Within a ramp its phase is a parabola."""
    first, stop = _span(timing, motion, ramp)
    half, ramp_s = max(1, (stop - first) // 2), start_s(timing, ramp)
    time_s, reach_s = timing.first_sample_s + (first + half) / timing.sample_rate_hz, half / timing.sample_rate_hz
    before, here = phase(timing, motion, ramp_s, time_s - reach_s), phase(timing, motion, ramp_s, time_s)
    after = phase(timing, motion, ramp_s, time_s + reach_s)
    constant, linear = here - zero, (after - before) / (2 * half)
    c0, c1 = np.float32(constant - np.rint(constant)), np.float32(linear - np.rint(linear))
    c2, mask = np.float32((after + before - 2 * here) / (2 * half * half)), np.uint64(ramp % len(kept))
    for i in range(stop - first):
        n, x = np.uint64(first + i), np.float32(np.int32(i - half))
        cos, sin = phasor(c0 + x * (c1 + x * c2))
        row[0, n], row[1, n] = cos * kept[mask, n], sin * kept[mask, n]
    return first, stop


@vectorised_kernel
def correlate(cube: Singles, kept: Singles, timing: Timing, motion: Floats, groups: int, segments: int) -> Patch:
    """`kept` is (ramps or 1, samples): 1 for a sample that counts, and 0 for one that is blanked."""
    slots, receivers, samples = timing.slots, cube.shape[2], timing.samples
    sweeps, zero = timing.ramps // slots, middle_phase(timing, motion)
    (early, early_stop), (late, late_stop) = _span(timing, motion, 0), _span(timing, motion, timing.ramps - 1)
    start, length = min(early, late), max(early_stop, late_stop) - min(early, late)
    sums = np.zeros((slots, receivers, groups, segments), np.complex128)
    patch = Patch(sums, np.zeros((slots, groups, segments)), np.zeros(groups), np.zeros(segments))
    row, totals = np.zeros((2, samples), np.float32), np.zeros((2, receivers, samples), np.float32)
    counts = np.zeros(samples, np.float32)
    for group in range(groups):
        first_sweep, stop_sweep = group * sweeps // groups, (group + 1) * sweeps // groups
        patch.sweep[group] = (first_sweep + stop_sweep - 1) / 2
        for slot in range(slots):
            for sweep in range(first_sweep, stop_sweep):
                ramp = sweep * slots + slot
                first, stop = _fill_ramp(timing, motion, ramp, zero, kept, row)
                _accumulate(cube, ramp, first, stop, row, totals, counts)
            for segment in range(segments):
                low, high = start + segment * length // segments, start + (segment + 1) * length // segments
                patch.time_s[segment] = timing.first_sample_s + (low + high - 1) / 2 / timing.sample_rate_hz
                patch.counts[slot, group, segment] = _drain(counts[low:high])
                for receiver in range(receivers):
                    real, imaginary = _drain(totals[0, receiver, low:high]), _drain(totals[1, receiver, low:high])
                    sums[slot, receiver, group, segment] = complex(real, imaginary)
    return patch


@inline_kernel
def _accumulate(
    cube: Singles, ramp: int, first: int, stop: int, row: Singles, totals: Singles, counts: Singles
) -> None:
    for i in range(stop - first):
        n = np.uint64(first + i)
        counts[n] += row[0, n] * row[0, n] + row[1, n] * row[1, n]
    for receiver in range(cube.shape[2]):
        for i in range(stop - first):
            n = np.uint64(first + i)
            real, imaginary = cube[0, ramp, receiver, n], cube[1, ramp, receiver, n]
            totals[0, receiver, n] += real * row[0, n] + imaginary * row[1, n]
            totals[1, receiver, n] += imaginary * row[0, n] - real * row[1, n]


@inline_kernel
def _drain(values: Singles) -> np.float32:
    """Their sum, leaving them at zero."""
    total = np.float32(0)
    for n in range(len(values)):
        total += values[n]
        values[n] = 0
    return total


@vectorised_kernel
def subtract(
    cube: Singles,
    kept: Singles,
    timing: Timing,
    motion: Floats,
    gains: Complexes,
    envelope: Complexes,
    delays_s: Floats,
) -> None:
    """`gains` and `delays_s` are (channels,), and `envelope` is (channels, terms).

    A channel's delay tilts the echo's phase along each sweep.
    """
    receivers, samples, zero = cube.shape[2], timing.samples, middle_phase(timing, motion)
    middle = np.float32((middle_s(timing, motion) - timing.first_sample_s) * timing.sample_rate_hz)
    shapes, row = np.empty((2, len(gains), samples), np.float32), np.zeros((2, samples), np.float32)
    for channel in range(len(gains)):
        # A real echo is the complex one and its mirror image: twice the real part.
        mirror = 2 if timing.is_real else 1
        mean, slope, bow, twist = (
            np.complex64(gains[channel] * mirror),
            np.complex64(0),
            np.complex64(0),
            np.complex64(0),
        )
        if envelope.shape[1]:
            slope, bow = np.complex64(envelope[channel, 0] * mirror), np.complex64(envelope[channel, 1] * mirror)
            twist = np.complex64(envelope[channel, 2] * mirror)
        tilt = np.float32(-timing.slope_hz_per_s * delays_s[channel] / timing.sample_rate_hz)
        for i in range(samples):
            cos, sin = phasor(tilt * (np.float32(np.int32(i)) - middle))
            line, parabola, cubic = legendre(
                (np.float32(np.int32(i)) - middle) * np.float32(2 / samples), np.float32(0)
            )
            gain = mean + slope * line + bow * parabola + twist * cubic
            shapes[0, channel, i] = gain.real * cos - gain.imag * sin
            shapes[1, channel, i] = gain.real * sin + gain.imag * cos
    quadrature = np.float32(0 if timing.is_real else 1)
    for ramp in range(timing.ramps):
        first, stop = _fill_ramp(timing, motion, ramp, zero, kept, row)
        for receiver in range(receivers):
            at = np.uint64(ramp % timing.slots * receivers + receiver)
            for i in range(stop - first):
                n = np.uint64(first + i)
                real, imaginary, cos, sin = shapes[0, at, n], shapes[1, at, n], row[0, n], row[1, n]
                cube[0, ramp, receiver, n] -= real * cos - imaginary * sin
                cube[1, ramp, receiver, n] -= quadrature * (real * sin + imaginary * cos)
