"""The echo of a waveform that is known by its samples, and the two passes over a dwell that use it.

The waveform is interpolated at the echo's own delay in every sample. So the Doppler shift within a pulse, the stretch
of a ping and the walk through range are all in the model.
"""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.jit import inline_kernel, vectorised_kernel
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Singles, Timing, phasor, start_s

TAPS = 24
"""Of the interpolator, which is good to 55 dB over 85 % of the band."""
_KAISER_BETA = 5.6
# It has taps for so many parts of a sample. The waveform's slope makes up the rest, up to this many samples each way.
_PHASES, _MAX_SLIP = 64, 0.005
# Samples that share their taps stay in the first-level cache.
_MAX_RUN = 512


def _interpolators() -> Singles:
    """(phases, 2, taps): for the waveform, and for its change in a sample."""

    def taps(shift: float) -> Floats:
        lags = np.arange(_PHASES)[:, None] / _PHASES + shift + (TAPS // 2 - 1) - np.arange(TAPS)
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (2 * lags / TAPS) ** 2))) / np.i0(_KAISER_BETA)
        return np.asarray(np.sinc(lags) * window)

    return np.stack([taps(0), (taps(1e-4) - taps(-1e-4)) / 2e-4], 1).astype(np.float32)


INTERPOLATORS = _interpolators()


class Replica(NamedTuple):
    """What was sent, at the cube's rate and about its carrier."""

    samples: Singles
    """(2, count): the real parts, then the imaginary ones."""
    origin: int
    """The sample that is sent at the start of the first ramp."""
    stride: int
    """From that of one ramp to the next; 0 for a pulse that repeats."""
    interpolators: Singles = INTERPOLATORS


class Pieces(NamedTuple):
    """A dwell, summed over equal pieces of an echo in each ramp. The echo's *slope* is its change in a sample."""

    sums: Complexes
    """(receivers, 2, pieces): the products with the echo, and with its slope."""
    energies: Floats
    """(2, pieces): of those two. This and the rest are means over the receivers."""
    overlaps: Complexes
    """(pieces,): the slope's product with the echo."""
    time_s: Floats
    """(pieces,): the centre of the echo's energy, after time zero."""


@inline_kernel
def _time_s(timing: Timing, ramp: int, sample: float) -> float:
    return start_s(timing, ramp) + sample / timing.sample_rate_hz - timing.sweep_s / 2


@inline_kernel
def _walk_s(timing: Timing, motion: Floats, t: float) -> float:
    """How much longer the delay is than at time zero."""
    return 2 * t * (motion[1] + t * (motion[2] / 2 + t * motion[3] / 6)) / timing.speed_m_s


@inline_kernel
def _place(replica: Replica, timing: Timing, motion: Floats, late_s: float, ramp: int, sample: float) -> float:
    """Which of the replica's samples arrives at this one of the cube."""
    delay_s = 2 * motion[0] / timing.speed_m_s + late_s + _walk_s(timing, motion, _time_s(timing, ramp, sample))
    return replica.origin + ramp * replica.stride + sample - delay_s * timing.sample_rate_hz


@inline_kernel
def _extent(replica: Replica, timing: Timing, motion: Floats, late_s: float, ramp: int) -> tuple[int, int]:
    """The first sample of a ramp for which the replica reaches, and the one after the last."""
    begins, ends = 0.0, float(timing.samples)
    for _ in range(3):  # each step gains a factor of the target's speed over the wave's
        begins += TAPS / 2 + 1 - _place(replica, timing, motion, late_s, ramp, begins)
        ends += replica.samples.shape[1] - TAPS / 2 - 2 - _place(replica, timing, motion, late_s, ramp, ends)
        begins, ends = min(max(begins, 0.0), timing.samples), min(max(ends, 0.0), timing.samples)
    return math.ceil(begins), max(math.ceil(begins), int(ends))


@vectorised_kernel
def _fill_echo(
    replica: Replica, timing: Timing, motion: Floats, late_s: float, ramp: int, kept: Singles, rows: Singles
) -> tuple[int, int]:
    """Put the echo and its slope in `rows`, (4, samples), over the extent that is returned."""
    first, stop = _extent(replica, timing, motion, late_s, ramp)
    slip = _place(replica, timing, motion, late_s, ramp, stop) - _place(replica, timing, motion, late_s, ramp, first)
    runs = math.ceil(max((stop - first) / _MAX_RUN, min(abs(slip - stop + first) / (2 * _MAX_SLIP), stop - first)))
    for run in range(runs):
        low, high = first + run * (stop - first) // runs, first + (run + 1) * (stop - first) // runs
        _fill_run(replica, timing, motion, late_s, ramp, low, high, kept[ramp % len(kept)], rows)
    return first, stop


@vectorised_kernel
def _fill_run(
    replica: Replica,
    timing: Timing,
    motion: Floats,
    late_s: float,
    ramp: int,
    low: int,
    high: int,
    kept: Singles,
    rows: Singles,
) -> None:
    """Over a run, the delay grows steadily and hardly at all, and the carrier's phase is a parabola."""
    count, half = high - low, (high - low) // 2
    place = _place(replica, timing, motion, late_s, ramp, low + half)
    whole, phase = divmod(round(place * _PHASES), _PHASES)
    start = min(max(whole - half - (TAPS // 2 - 1), 0), replica.samples.shape[1] - count - TAPS + 1)
    for part in range(2):
        values, slopes = rows[part, low:high], rows[2 + part, low:high]
        _interpolate(replica.samples[part, start:], replica.interpolators[phase], values, slopes)

    rest = np.float32(place - whole - phase / _PHASES)
    slip = np.float32(_place(replica, timing, motion, late_s, ramp, low + half + 1) - place - 1)
    t, step_s = _time_s(timing, ramp, low + half), 1 / timing.sample_rate_hz
    before, here = _walk_s(timing, motion, t - step_s), _walk_s(timing, motion, t)
    after = _walk_s(timing, motion, t + step_s)
    # A channel's gain holds the phase of its own delay, at the middle of the band.
    turns = (timing.start_hz - timing.mixer_hz) * late_s - timing.mixer_hz * here
    c0, c1 = np.float32(turns - np.rint(turns)), np.float32(-timing.mixer_hz * (after - before) / 2)
    c2 = np.float32(-timing.mixer_hz * (after + before - 2 * here) / 2)
    for i in range(count):
        n, x = np.uint64(low + i), np.float32(np.int32(i - half))
        cos, sin = phasor(c0 + x * (c1 + x * c2))
        cos, sin, ahead = cos * kept[n], sin * kept[n], rest + slip * x
        real, imaginary = rows[0, n] + ahead * rows[2, n], rows[1, n] + ahead * rows[3, n]
        rows[0, n], rows[1, n] = real * cos - imaginary * sin, real * sin + imaginary * cos
        rows[2, n], rows[3, n] = rows[2, n] * cos - rows[3, n] * sin, rows[2, n] * sin + rows[3, n] * cos


@vectorised_kernel
def _interpolate(samples: Singles, taps: Singles, values: Singles, slopes: Singles) -> None:
    """Four taps at a time, which spares three quarters of the stores."""
    for i in range(len(values)):
        values[i] = slopes[i] = 0
    for tap in range(0, TAPS, 4):
        v0, v1, v2, v3 = taps[0, tap], taps[0, tap + 1], taps[0, tap + 2], taps[0, tap + 3]
        s0, s1, s2, s3 = taps[1, tap], taps[1, tap + 1], taps[1, tap + 2], taps[1, tap + 3]
        for i in range(len(values)):
            a, b = samples[np.uint64(tap + i)], samples[np.uint64(tap + i + 1)]
            c, d = samples[np.uint64(tap + i + 2)], samples[np.uint64(tap + i + 3)]
            values[i] += v0 * a + v1 * b + v2 * c + v3 * d
            slopes[i] += s0 * a + s1 * b + s2 * c + s3 * d


@inline_kernel
def _product(x: Singles, y: Singles, rows: Singles, row: int, low: int, high: int) -> complex:
    """Of x + iy with the conjugate of the complex values that start at this row."""
    real, imaginary = np.float32(0), np.float32(0)
    for n in range(np.uint64(low), np.uint64(high)):
        real += x[n] * rows[row, n] + y[n] * rows[row + 1, n]
        imaginary += y[n] * rows[row, n] - x[n] * rows[row + 1, n]
    return complex(real, imaginary)


@vectorised_kernel
def correlate_replica(
    cube: Singles, kept: Singles, timing: Timing, replica: Replica, motion: Floats, delays_s: Floats, parts: int
) -> Pieces:
    """`delays_s` has one for each receiver, or one that all share. Each ramp gives `parts` pieces."""
    count, receivers = timing.ramps * parts, cube.shape[2]
    sums, overlaps = np.zeros((receivers, 2, count), np.complex128), np.zeros(count, np.complex128)
    pieces, sharing = Pieces(sums, np.zeros((2, count)), overlaps, np.zeros(count)), receivers // len(delays_s)
    rows = np.zeros((4, timing.samples), np.float32)
    for ramp in range(timing.ramps):
        for number in range(len(delays_s)):
            first, stop = _fill_echo(replica, timing, motion, delays_s[number], ramp, kept, rows)
            for part in range(parts):
                low, high = first + part * (stop - first) // parts, first + (part + 1) * (stop - first) // parts
                for receiver in range(number * sharing, (number + 1) * sharing):
                    for kind in range(2):
                        product = _product(cube[0, ramp, receiver], cube[1, ramp, receiver], rows, 2 * kind, low, high)
                        sums[receiver, kind, ramp * parts + part] = product
                _describe(timing, rows, ramp, low, high, 1 / len(delays_s), pieces, ramp * parts + part)
    for piece in range(count):
        pieces.time_s[piece] /= pieces.energies[0, piece] + 1e-300
    return pieces


@vectorised_kernel
def _describe(
    timing: Timing, rows: Singles, ramp: int, low: int, high: int, share: float, pieces: Pieces, piece: int
) -> None:
    """Add a share of this echo's figures to the piece's. Its time is weighted by its energy."""
    energy, moment = np.float32(0), np.float32(0)
    for i in range(high - low):
        n = np.uint64(low + i)
        power = rows[0, n] * rows[0, n] + rows[1, n] * rows[1, n]
        energy, moment = energy + power, moment + power * np.float32(np.int32(i))
    pieces.energies[0, piece] += share * energy
    pieces.energies[1, piece] += share * _product(rows[2], rows[3], rows, 2, low, high).real
    pieces.overlaps[piece] += share * _product(rows[2], rows[3], rows, 0, low, high)
    pieces.time_s[piece] += share * (energy * _time_s(timing, ramp, low) + moment / timing.sample_rate_hz)


@vectorised_kernel
def subtract_replica(
    cube: Singles, kept: Singles, timing: Timing, replica: Replica, motion: Floats, delays_s: Floats, gains: Complexes
) -> None:
    rows, sharing = np.zeros((4, timing.samples), np.float32), len(gains) // len(delays_s)
    for ramp in range(timing.ramps):
        for number in range(len(delays_s)):
            first, stop = _fill_echo(replica, timing, motion, delays_s[number], ramp, kept, rows)
            for receiver in range(number * sharing, (number + 1) * sharing):
                real, imaginary = np.float32(gains[receiver].real), np.float32(gains[receiver].imag)
                for n in range(np.uint64(first), np.uint64(stop)):
                    cube[0, ramp, receiver, n] -= real * rows[0, n] - imaginary * rows[1, n]
                    cube[1, ramp, receiver, n] -= real * rows[1, n] + imaginary * rows[0, n]
