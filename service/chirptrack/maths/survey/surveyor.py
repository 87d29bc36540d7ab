"""From a block to its sources."""

import math
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Detections, Table, blank_sources
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.survey import sizes
from chirptrack.maths.survey.arrival import Separator
from chirptrack.maths.survey.emissions import Emission, emissions_of
from chirptrack.maths.survey.floor import Floor
from chirptrack.maths.survey.joining import Joiner
from chirptrack.maths.survey.phase import shift_matrix
from chirptrack.maths.survey.regions import RegionFinder
from chirptrack.maths.survey.sizes import METHOD, Scope, is_sound
from chirptrack.maths.survey.spectrogram import HANN_POWER, Spectrogram
from chirptrack.maths.survey.subspaces import SubspaceSeparator
from chirptrack.maths.survey.votes import VoteSeparator

# A bearing with a wider error bar says nothing.
_MAX_STD_DEG = 30.0
_MIN_TRIES, _SLACK_SLICES = 16, 2
# What lies within so many bins of DC is a drifting offset if it lasts, or fits a wave less well than this.
_DC_BINS, _DC_FIT = 1.0, 0.95


class Surveyor:
    """For one array and tuning. Its buffers serve one block at a time."""

    def __init__(self, array: Array, scope: Scope, sample_rate_hz: float, carrier_hz: float, snapshots: int) -> None:
        options, length = scope.options, sizes.slice_snapshots(array, sample_rate_hz, snapshots)
        self._scope, self._snapshots, self._rate_hz, self._carrier_hz = scope, snapshots, sample_rate_hz, carrier_hz
        self._spectrogram, self._bin_hz = Spectrogram(array.sensors, snapshots, length), sample_rate_hz / length
        frequencies_hz = carrier_hz + self._bin_hz * (np.arange(length) - length / 2)
        self._lowest_hz = float(frequencies_hz[0])
        low_hz, high_hz = scope.band_hz or (0.0, math.inf)
        wanted = np.flatnonzero(
            (frequencies_hz > low_hz - self._bin_hz / 2) & (frequencies_hz < high_hz + self._bin_hz / 2)
        )
        self._wanted = slice(wanted[0], wanted[-1] + 1) if len(wanted) and frequencies_hz[wanted[-1]] > 0 else None
        manifold = array.manifold(options.elevation, options.near_field)
        self._has_elevation = manifold.elevation
        self._is_blind = manifold.elevation and manifold.is_line  # to one angle, so a wide error bar is no fault
        kind = VoteSeparator if is_sound(array) else SubspaceSeparator
        # A talker is seldom level with the microphones, so the elevation is fitted even where it is not wanted.
        if is_sound(array) and options.elevation is None and array.broadside_deg is None:
            manifold = array.manifold(True, options.near_field)
        finder = RegionFinder(array.sensors, self._spectrogram.shape)
        self._separator: Separator = kind(
            manifold, frequencies_hz, self._wanted or slice(None), finder, options.false_alarm_rate
        )
        self._faint = None
        if options.method == "coherent":
            from chirptrack.maths.survey.faint import FaintSearch  # which brings all the estimator's kernels

            self._faint = FaintSearch(array, options, sample_rate_hz, carrier_hz, snapshots)
        self._joiner = Joiner(snapshots, length, -self._lowest_hz / self._bin_hz, self._separator.splits_by_frequency)

    def survey(
        self, samples: NDArray[np.complex64], info: BlockInfo, rms: float, allow_refine: bool = True
    ) -> Detections:
        """`rms` is roughly that of the samples, and is not zero."""
        order, spectrogram = self._scope.options.order, self._spectrogram
        spectrogram.take(samples, 1 / rms)
        dc_hz = info.dc_hz if self._scope.options.reject_dc else None
        if dc_hz == 0:
            spectrogram.remove_dc()
        floor = Floor(spectrogram)
        noise_power = float(np.median(floor.noise[self._wanted or slice(None)])) / (HANN_POWER * spectrogram.length)
        is_first = info.sample_index * self._rate_hz / info.input_rate_hz < self._snapshots
        emissions, cut_short = self._emissions(floor, is_first) if self._wanted else ([], False)
        emissions = self._joiner.joined(emissions)
        if self._faint and self._wanted and allow_refine:
            room = self._scope.max_sources - len(emissions)
            faint = list(islice(self._faint.emissions(floor, emissions, self._wanted), room + 1))
            emissions, cut_short = self._joiner.joined(emissions + faint[:room]), cut_short or len(faint) > room
        found = [each for each in emissions if self._is_ours(each, is_first, dc_hz)]
        sources = self._table(found, info, is_first, noise_power, rms)
        powers = sources["amplitude"] ** 2
        quality = float(powers @ sources["wavefront_fit"] / powers.sum()) if len(sources) else 1.0
        return Detections(sources, order, noise_power * rms**2, METHOD, fit_quality=quality, cut_short=cut_short)

    def _emissions(self, floor: Floor, is_first: bool) -> tuple[list[Emission], bool]:
        """Also whether the limit left any out. One train of pulses may use only half of it."""
        emissions: list[Emission] = []
        limit, cut_short = self._scope.max_sources, False
        margin = len(floor.power) // sizes.OVERLAP // 2 - _SLACK_SLICES
        ours = slice(0 if is_first else margin, len(floor.power) - margin)
        for tries, arrival in enumerate(self._separator.arrivals(floor, ours)):
            if len(emissions) >= limit or tries >= max(limit, _MIN_TRIES):
                return emissions, True
            if arrival:
                found = emissions_of(arrival, self._spectrogram.length, self._scope.options.order)
                emissions += islice(found, min(-(-limit // 2), limit - len(emissions)))
                cut_short |= next(found, None) is not None
        return emissions, cut_short

    def _is_ours(self, emission: Emission, is_first: bool, dc_hz: float | None) -> bool:
        """Not if a neighbouring block has more of it, or if it is the drift of a receiver's offset."""
        margin = self._snapshots / sizes.OVERLAP / 2
        if not (0 if is_first else margin) <= emission.middle < self._snapshots - margin:
            return False
        if dc_hz is None or (emission.length < self._snapshots / 2 and emission.fix.fit > _DC_FIT):
            return True
        dc_bin = (self._carrier_hz + dc_hz - self._lowest_hz) / self._bin_hz
        return (
            max(emission.high - dc_bin, dc_bin - emission.low) > _DC_BINS
            or not emission.low - 0.1 < dc_bin < emission.high + 0.1
        )

    def _table(
        self, emissions: list[Emission], info: BlockInfo, is_first: bool, noise_power: float, rms: float
    ) -> Table:
        sources, count = blank_sources(len(emissions)), 0
        for emission in emissions:
            place = self._separator.places.fields(emission.fix, self._has_elevation)
            if place is None or not (self._is_blind or _says_something(place)):
                continue
            source, count, power = sources[count], count + 1, emission.energy / self._snapshots
            start, stop = self._reported_span(emission, is_first)
            fields = place | {
                "start_s": info.time_s + (start - self._snapshots // 2) / self._rate_hz,
                "duration_s": (stop - start) / self._rate_hz,
                "frequency_hz": self._lowest_hz + self._bin_hz * (emission.low + emission.high) / 2,
                "bandwidth_hz": self._bin_hz * (emission.high - emission.low),
                "amplitude": rms * math.sqrt(power),
                "snr_db": 10 * math.log10(power / noise_power),
                "duty": emission.length / self._snapshots,
            }
            for name, value in fields.items():
                source[name] = value
            source["covariance"][0, 0] = place["doa_std_deg"] ** 2
            self._fill_phase(source, emission)
        return sources[:count]

    def _reported_span(self, emission: Emission, is_first: bool) -> tuple[float, float]:
        """What runs off the block is cut in the middle of the overlap, where its neighbour's report takes over."""
        edge, margin = self._spectrogram.length, self._snapshots / sizes.OVERLAP / 2
        start = emission.start if emission.start > edge else 0 if is_first else margin
        return start, emission.stop if emission.stop < self._snapshots - edge else self._snapshots - margin

    def _fill_phase(self, source: np.void, emission: Emission) -> None:
        """About the block's time zero, as in every mode. With no fit it is a tone, as uncertain as the band is wide."""
        fit, covariance = emission.polynomial, source["covariance"][1:, 1:]
        source["chirp_rate_hz_per_s"] = source["phase_rad"] = source["fit_quality"] = 0
        if fit is None:
            source["phase_coefficients"][0] = math.tau * (source["frequency_hz"] - self._carrier_hz)
            covariance[0, 0] = (math.tau * source["bandwidth_hz"]) ** 2 / 12
        else:
            terms, later = np.arange(len(fit.coefficients)), self._snapshots // 2 - emission.middle
            shift = shift_matrix(len(terms), later) * np.power(self._rate_hz, terms[:, None])
            coefficients, order = shift @ fit.coefficients, len(terms) - 1
            source["phase_rad"] = (coefficients[0] + math.pi) % math.tau - math.pi
            source["phase_coefficients"][:order] = coefficients[1:]
            covariance[:order, :order] = shift[1:, 1:] @ fit.covariance @ shift[1:, 1:].T
            source["chirp_rate_hz_per_s"] = fit.coefficients[2] * self._rate_hz**2 / math.pi if order > 1 else 0
            source["fit_quality"] = fit.quality * source["duty"]
        source["phase_std"] = np.sqrt(covariance.diagonal())


def _says_something(place: dict[str, float]) -> bool:
    """Near the zenith, a wide error bar in bearing is a small angle."""
    foreshortening = math.cos(math.radians(place.get("elevation_deg", 0.0)))
    return place.get("lobe_std_deg", place["doa_std_deg"]) * foreshortening < _MAX_STD_DEG
