"""Range-Doppler maps: their power, their peaks, and the noise about a cell.

A *spectrum* is (range bins, channels, Doppler bins), complex64, in FFT order along Doppler.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import vectorised_kernel
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Singles, phasor

Spectrum = NDArray[np.complex64]
Indices = NDArray[np.int64]

# A training cell this many times the level holds an echo. Noise gets there once in 400 cells, and the mean of the rest
# is then this share of the whole.
_CENSORED, _CENSORED_MEAN = 6.0, 0.985
_CENSORING_PASSES = 4
# Logarithms are slow, and a start needs few.
_SKIP = 3
# An echo's own Doppler cells, each way, which are no guide to the noise.
_GUARD_CELLS = 2.5
# A cell's own range bin sets the level where it is above the wider one by this many standard deviations.
_RIDGE_DEVIATIONS = 3.5


@vectorised_kernel
def keep_strongest(spectrum: Spectrum, hypothesis: int, power: Singles, hypotheses: NDArray[np.int32]) -> None:
    """Raise `power`, (range bins, 2 Doppler bins), to the spectrum's, summed over the channels; note who raised it.

    Odd columns lie halfway between bins, where the difference of the two holds most of an echo and no more noise.
    """
    _, channels, bins = spectrum.shape
    values = spectrum.view(np.float32)
    squares, products = np.empty(2 * bins + 2, np.float32), np.empty(2 * bins, np.float32)
    for gate in range(len(power)):
        for n in range(2 * bins):
            squares[n] = products[n] = 0
        for channel in range(channels):
            for n in range(2 * bins - 2):
                squares[n] += values[gate, channel, n] * values[gate, channel, n]
                products[n] += values[gate, channel, n] * values[gate, channel, np.uint64(n + 2)]
            for part in range(2):  # the last bin's neighbour is the first
                last = values[gate, channel, 2 * bins - 2 + part]
                squares[2 * bins - 2 + part] += last * last
                products[2 * bins - 2 + part] += last * values[gate, channel, part]
        squares[-2], squares[-1] = squares[0], squares[1]
        for doppler in range(bins):
            real, one, two = np.uint64(2 * doppler), np.uint64(1), np.uint64(2)
            here, following = squares[real] + squares[real + one], squares[real + two] + squares[real + two + one]
            between = np.float32(0.5) * (here + following) - products[real] - products[real + one]
            products[real], products[real + one] = here, between
        for n in range(2 * bins):
            hypotheses[gate, n] = hypothesis if products[n] > power[gate, n] else hypotheses[gate, n]
            power[gate, n] = max(power[gate, n], products[n])


@vectorised_kernel
def peaks(power: Singles, thresholds: Floats) -> tuple[Indices, Floats]:
    """The (range bin, column) of the local maxima above their range's threshold, and the same between the bins."""
    gates, columns = power.shape
    cells, places, count = np.empty((power.size // 2 + 1, 2), np.int64), np.empty((power.size // 2 + 1, 2)), 0
    for gate in range(gates):
        for n in range(columns):
            here = power[gate, n]
            if here <= thresholds[gate] or count == len(cells):
                continue
            nearer, farther, before, after = max(gate - 1, 0), min(gate + 1, gates - 1), n - 1, (n + 1) % columns
            is_peak = True
            for other in (nearer, gate, farther):
                is_peak &= max(power[other, before], power[other, n], power[other, after]) <= here
            if is_peak:
                cells[count, 0], cells[count, 1] = gate, n
                places[count, 0] = gate + _vertex(power[nearer, n], here, power[farther, n])
                places[count, 1] = n + _vertex(power[gate, before], here, power[gate, after])
                count += 1
    return cells[:count], places[:count]


@vectorised_kernel
def _vertex(before: float, here: float, after: float) -> float:
    """Of the parabola through three amplitudes."""
    before, here, after = np.sqrt(abs(before)), np.sqrt(here), np.sqrt(abs(after))
    return (after - before) / (2 * (2 * here - before - after) + 1e-30)


class Training(NamedTuple):
    """Which cells about an echo say how strong the noise is."""

    clutter_cells: float
    """Each way from no Doppler shift, which are left out, as are the echo's own."""
    reach: int
    """Range bins each way."""


@vectorised_kernel
def beam_level(
    spectrum: Spectrum, gains: Complexes, slots: int, gate: float, doppler: float, training: Training
) -> float:
    """The noise power in an echo's beam about its bins: a censored mean, as in a CFAR detector."""
    gates, channels, bins = spectrum.shape
    centre, width = min(max(0, round(gate)), gates - 1), min(2 * training.reach + 1, gates)
    first, norm = max(0, min(centre - training.reach, gates - width)), 0.0
    beams = np.zeros((2, width, bins), np.float32)
    for channel in range(channels):
        # The spectrum has not allowed for the time between one slot and the next.
        cos, sin = phasor(np.float32(doppler / bins * (channel * slots // channels) / slots))
        weight = np.complex64(gains[channel] * complex(cos, sin))
        norm += abs(gains[channel]) ** 2
        for row in range(width):
            for n in range(bins):
                value = spectrum[np.uint64(first + row), channel, n]
                beams[0, row, n] += weight.real * value.real + weight.imag * value.imag
                beams[1, row, n] += weight.real * value.imag - weight.imag * value.real
    power, own, count = np.empty(bins * width), np.empty(bins), 0
    guard = _GUARD_CELLS if bins - 2 * training.clutter_cells > 4 * _GUARD_CELLS else -1.0
    for n in range(bins):
        if min(n, bins - n) >= training.clutter_cells and abs((n - doppler + bins / 2) % bins - bins / 2) > guard:
            for row in range(width):
                power[count * width + row] = (beams[0, row, n] ** 2 + beams[1, row, n] ** 2) / norm
            own[count] = power[count * width + centre - first]
            count += 1
    level, ridge = _censored_mean(power[: count * width]), _censored_mean(own[:count])
    return ridge if count > _RIDGE_DEVIATIONS**2 and ridge > level * (1 + _RIDGE_DEVIATIONS / np.sqrt(count)) else level


@vectorised_kernel
def _censored_mean(power: Floats) -> float:
    """It starts from the geometric mean, which a few echoes hardly move; for noise that is 0.56 of the mean."""
    level = 0.0
    for n in range(0, len(power), _SKIP):
        level += np.log(power[n] + 1e-300)
    level = np.exp(level / ((len(power) + _SKIP - 1) // _SKIP)) / 0.56
    for _ in range(_CENSORING_PASSES):
        total, count = 0.0, 1e-30
        for value in power:
            total += value if value <= _CENSORED * level else 0.0
            count += 1.0 if value <= _CENSORED * level else 0.0
        level = total / count / _CENSORED_MEAN
    return level
