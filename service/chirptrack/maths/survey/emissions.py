"""When a wave is on, and which band it fills."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirptrack.maths.model.manifold import Floats
from chirptrack.maths.survey import kernels
from chirptrack.maths.survey.arrival import Arrival
from chirptrack.maths.survey.phase import Polynomial, fit_phase
from chirptrack.maths.survey.places import Fix
from chirptrack.maths.survey.spectrogram import HANN_POWER, series_of, usual_length

# What it costs, in log likelihood, to switch on or off.
_SWITCH_NATS = 8.0
# The SNRs that are tried for the time that it is on, as multiples of the mean.
_LEVELS = 1, 5, 25, 125, 625
# A gap that is shorter than this many times the longer of its neighbours is part of the modulation.
_GAP_RATIO = 2.0
# A burst with less than this share of the energy of another in its beam is ringing, or leaks from another wave.
_RINGING = 0.01
_OUTSIDE_SHARE = 0.005
"""Of the power, on each side of the band."""


@dataclass
class Emission:
    """A burst, or the part of a lasting signal that one block holds.

    Times are in snapshots from the block's first, and frequencies are in bins.
    """

    fix: Fix
    start: float
    stop: float
    low: float
    high: float
    energy: float
    """At one sensor: the power of a sample, summed over the snapshots."""
    polynomial: Polynomial | None = None
    """With t in snapshots from its middle."""

    @property
    def middle(self) -> float:
        return (self.start + self.stop) / 2

    @property
    def length(self) -> float:
        return self.stop - self.start


def emissions_of(arrival: Arrival, slice_snapshots: int, order: int) -> Iterator[Emission]:
    box, bins = arrival.box, arrival.beam.shape[1]
    if len(arrival.beam) < 2:
        return
    length = usual_length(1.1 * bins + 1)
    series, step = series_of(arrival.beam, box, length), slice_snapshots / length
    first, oversampling = (box.slices.start + 1) * slice_snapshots / 2, length / bins
    for start, stop in _spans((series.real**2 + series.imag**2).astype(float), oversampling):
        burst = series[start:stop]
        spectrum = fft.fft(burst, usual_length(max(len(burst), 32)))
        low, high, energy = _band(spectrum, len(burst), length, arrival.noise)
        if energy <= 0:
            continue
        times, band = (first + step * (n - 0.5) for n in (start, stop)), (box.bins.start + k for k in (low, high))
        emission = Emission(arrival.fix, *times, *band, energy * step / (HANN_POWER * slice_snapshots**2))  # type: ignore[call-arg]
        if polynomial := fit_phase(burst, spectrum, order, oversampling):
            scales = step ** -np.arange(len(polynomial.coefficients), dtype=float)
            coefficients = polynomial.coefficients * scales
            turn_rad = math.tau * (box.bins.start / slice_snapshots - 0.5)
            coefficients[:2] += turn_rad * (emission.middle % slice_snapshots), turn_rad
            covariance = polynomial.covariance * np.outer(scales[1:], scales[1:])
            emission.polynomial = Polynomial(coefficients, covariance, polynomial.quality)
        yield emission


def _spans(powers: Floats, oversampling: float) -> list[tuple[int, int]]:
    """Of the samples in which it is on."""
    mean, best, is_on = max(float(powers.mean()) - 1, 0.02), -math.inf, np.zeros(len(powers) + 2, bool)
    highest = powers.max()
    for level in (each for each in _LEVELS if each == 1 or 2 * each * mean < highest):
        tried = np.zeros(len(powers) + 2, bool)
        if (likelihood := kernels.switch(powers, level * mean, _SWITCH_NATS * oversampling, tried[1:-1])) > best:
            best, is_on = likelihood, tried
    spans: list[tuple[int, int]] = []
    for start, stop in np.flatnonzero(is_on[1:] != is_on[:-1]).reshape(-1, 2).tolist():
        # A strong pulse stands over the noise long before it is on, so its edges are taken at half its amplitude.
        part = powers[start:stop]
        head, tail = kernels.best_run(part - 1 - (part @ part / part.sum() - 2) / 8)
        start, stop = start + head * (start > 0), start + tail if stop < len(powers) else stop
        while spans and start - spans[-1][1] < _GAP_RATIO * max(stop - start, spans[-1][1] - spans[-1][0]):
            start = spans.pop()[0]
        spans.append((start, stop))
    energies = [powers[start:stop].sum() - (stop - start) for start, stop in spans]
    return [span for span, energy in zip(spans, energies, strict=True) if energy > _RINGING * max(energies)]


def _band(
    spectrum: NDArray[np.complex64], count: int, length: int, noise: NDArray[np.float32]
) -> tuple[float, float, float]:
    """The edges of 99 % of its power, in bins of the box, and its energy. It has `count` samples, at `length` bins."""
    size = len(spectrum)
    spectrum = spectrum[: math.ceil(size * (len(noise) - 0.5) / length)]
    excess = np.abs(spectrum) ** 2 * (len(noise) / length / count) - 1.0
    # The noise of the empty bins would swamp the last half per cent, so they are cut off first.
    low, high = kernels.best_run(excess.astype(float) - min(1.0, max(0.0, float(excess.mean())) / 2))
    sums = np.cumsum(excess[low:high] * noise[np.arange(low, high) * length // size], dtype=float)
    lower, upper = np.searchsorted(
        np.maximum.accumulate(sums), sums[-1] * np.array([_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE])
    )
    bins_per_line = length / size
    energy = float(sums[-1]) * bins_per_line * count
    return (low + lower - 0.5) * bins_per_line, (low + upper + 0.5) * bins_per_line, energy
