"""Tones and chirps that are too faint for their energy to show, by the paper's estimator with its coherent search.

It is given the whitened samples in pieces, without the emissions that are known. Each find is then followed beyond its
piece for as long as its phase holds, and subtracted.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from chirptrack.maths.estimation.estimator import Estimator
from chirptrack.maths.estimation.options import MIN_FALSE_ALARM_RATE, Options
from chirptrack.maths.estimation.result import Source
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.manifold import Floats, place
from chirptrack.maths.survey import kernels
from chirptrack.maths.survey.emissions import Emission
from chirptrack.maths.survey.floor import Floor
from chirptrack.maths.survey.phase import Polynomial, refined, shift_matrix
from chirptrack.maths.survey.places import Fix, phasors
from chirptrack.maths.survey.spectrogram import HANN_POWER, Box, series_of

_PIECE_SNAPSHOTS, _PIECE_SOURCES = 2048, 2
_TURNS = 12
# A known emission is blanked with this margin, in slices and in bins.
_MARGIN = 2


class FaintSearch:
    def __init__(
        self, array: Array, options: Options, sample_rate_hz: float, carrier_hz: float, snapshots: int
    ) -> None:
        self._array, self._rate_hz, self._carrier_hz = array, sample_rate_hz, carrier_hz
        self._piece = min(_PIECE_SNAPSHOTS, snapshots // 2)
        rate = max(MIN_FALSE_ALARM_RATE, options.false_alarm_rate * self._piece / (2 * snapshots))
        space = {"elevation": options.elevation, "near_field": options.near_field}
        search = options.order, "coherent", "off", "auto", _PIECE_SOURCES, rate
        self._estimator = Estimator(array, sample_rate_hz, carrier_hz, *search, **space)  # type: ignore[arg-type]

    def emissions(self, floor: Floor, known: list[Emission], wanted: slice) -> Iterator[Emission]:
        samples, length = self._without(floor, known, wanted), floor.power.shape[1]
        last = samples.shape[1] - self._piece
        for first in [*range(0, last, self._piece // 2), last]:
            for source in self._estimator.estimate(samples[:, first : first + self._piece]).sources:
                yield self._followed(samples, source, first, floor.noise / (HANN_POWER * length))

    def _without(self, floor: Floor, known: list[Emission], wanted: slice) -> NDArray[np.complex64]:
        """From half a slice into the block. What is blanked gets noise, since the estimator expects that everywhere."""
        (slices, length), is_blank = floor.power.shape, np.ones(floor.power.shape, bool)
        is_blank[:, wanted] = False
        for each in known:
            times = slice(int(2 * each.start / length), int(2 * each.stop / length))
            is_blank[
                Box(times, slice(int(each.low), math.ceil(each.high))).padded(_MARGIN, _MARGIN, is_blank.shape)
            ] = 1
        whole = Box(slice(0, slices), slice(0, length))
        cells = floor.whitened(whole, floor.noise)
        noise = np.random.default_rng(0).standard_normal((len(cells), 2 * np.count_nonzero(is_blank)), np.float32)
        # Cells drawn one by one do not agree as a signal's do, so they need more power to come out as strong.
        cells[:, is_blank] = noise.view(np.complex64) * np.float32((0.25 / HANN_POWER) ** 0.5)
        samples = series_of(cells, whole, length)
        samples[:, 1::2] *= -1
        return samples

    def _followed(self, samples: NDArray[np.complex64], source: Source, first: int, noise: NDArray) -> Emission:
        """`noise` is the power of a sample, were every bin like this one."""
        where = source.doa_deg, source.elevation_deg or 0.0, source.distance_m or math.inf
        delays_s, terms = self._array.delays_s(*where), np.arange(1 + len(source.phase_coefficients))
        coefficients = np.r_[source.phase_rad, source.phase_coefficients] / self._rate_hz ** terms.astype(float)
        start, stop, middle = first, first + self._piece, float(first + self._piece // 2)
        reach = 0
        for _ in range(_TURNS):
            low, high = max(0, start - reach), min(stop + reach, samples.shape[1])
            wave = self._wave(coefficients, np.arange(low, high, dtype=float) - middle, delays_s)
            beam = np.vecdot(wave.T, samples[:, low:high].T) / len(delays_s)
            level = complex(beam[start - low : stop - low].mean())
            head, tail = kernels.best_run((beam / level).real.astype(float) - 0.5)
            tail = min(max(tail, head + 2 * len(terms)), high - low)
            head = min(head, tail - 2 * len(terms))
            has_settled = reach and abs(tail - head - stop + start) < 0.02 * (stop - start)
            start, stop, reach = low + head, low + tail, (tail - head) // 2
            times = np.linspace(-1, 1, stop - start)
            change, amplitude, inverse = refined(
                beam[head:tail], np.vander(times, len(terms), True), np.zeros(len(terms))
            )
            scales = ((stop - start - 1) / 2) ** -terms.astype(float)
            coefficients = shift_matrix(len(terms), (start + stop - 1) / 2 - middle) @ coefficients + change * scales
            middle = (start + stop - 1) / 2
            if has_settled:
                break
        times = np.arange(start, stop, dtype=float) - middle
        samples[:, start:stop] -= amplitude * self._wave(coefficients, times, delays_s)
        bins = len(noise) * (polynomial.polyval(times, polynomial.polyder(coefficients)) / math.tau + 0.5)
        band = np.clip([bins.min() - len(noise) / len(times), bins.max() + len(noise) / len(times)], 0, len(noise) - 1)
        covariance = inverse * np.outer(scales, scales) / (2 * len(delays_s) * amplitude**2)
        energy = amplitude**2 * len(times) * float(noise[int(band.mean())])
        span = start + len(noise) / 2 - 0.5, stop + len(noise) / 2 - 0.5
        return Emission(
            _fix(source, place(*where)), *span, *band, energy, Polynomial(coefficients, covariance[1:, 1:], 1.0)
        )  # type: ignore[call-arg]

    def _wave(self, coefficients: Floats, times: Floats, delays_s: Floats) -> NDArray[np.complex64]:
        """(sensors, times)."""
        radians = polynomial.polyval(times - delays_s[:, None] * self._rate_hz, coefficients)
        return phasors(radians / math.tau - self._carrier_hz * delays_s[:, None])


def _fix(source: Source, where: Floats) -> Fix:
    curvature_std = (source.distance_std_m or 0.0) * where[2] ** 2
    stds = np.array([math.radians(source.doa_std_deg), math.radians(source.elevation_std_deg or 0.0), curvature_std])
    return Fix(where, stds**2, math.radians(source.doa_misfit_std_deg) ** 2, 1.0)
