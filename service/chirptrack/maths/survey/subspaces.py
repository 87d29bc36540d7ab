"""Radio waves: each region's covariance has an eigenvalue for each emitter, and MUSIC gives their directions."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from chirptrack.maths.model.manifold import BEARING, Floats, Manifold
from chirptrack.maths.survey.arrival import Arrival, Separator
from chirptrack.maths.survey.floor import Floor, noise_eigenvalue
from chirptrack.maths.survey.growth import grown, may_be_fragment
from chirptrack.maths.survey.kernels import CLEAR
from chirptrack.maths.survey.places import Complexes, Fix, Places
from chirptrack.maths.survey.regions import Region, RegionFinder
from chirptrack.maths.survey.spectrogram import REDUNDANCY, Box

_MAX_PLACES = 8192
_MAX_WAVES = 4
# So many regions of a block may be noise, if its floor has steps. Each is a chance for a false alarm.
_FALSE_REGIONS = 10
# Of several waves, each must lie this well in the signal's subspace, and no two may be more alike than the second.
_MIN_MATCH, _MAX_LIKENESS = 0.9, 0.98
_CLEAR_GAP = 1.1
# An eigenvalue under this share of the largest may come from the channels' own differences across the region.
_LEAKAGE = 1e-4
# A region that its waves do not explain is cut in two, if the halves' covariances are less alike than this.
_ALIKE_HALVES, _MIN_HALF = 0.9, 3
# Phase errors are put down to misfit once their variance is this many times what noise explains.
_MISFIT_RATIO = 5.0
# Another lobe is as good if it is this near in log likelihood, or in power, since channels are never matched exactly.
_LOBE_NATS, _LOBE_SHARE = 4.0, 0.02
# How far the noise in a region may be over the floor: at least, and at most.
_FLOOR_ERRORS = 1.1, 2.0
_MIN_COHERENCE = 0.15
_EQUAL_LEVELS = 1.15


class SubspaceSeparator(Separator):
    splits_by_frequency = True

    def __init__(
        self, manifold: Manifold, frequencies_hz: Floats, wanted: slice, finder: RegionFinder, false_alarm_rate: float
    ) -> None:
        self.places = Places(manifold, float(np.abs(frequencies_hz[wanted]).max()), _MAX_PLACES)
        self._frequencies_hz, self._finder = frequencies_hz, finder
        self._unwanted = np.full(len(frequencies_hz), np.inf, np.float32)
        self._unwanted[wanted] = 1
        # The grid is steered at the nearest multiple of this, which errs by a twentieth of a radian at most.
        self._grid_step_hz = 0.1 * manifold.speed_m_s / (math.tau * manifold.radius_m)
        self._false_rate = false_alarm_rate / (_FALSE_REGIONS * len(self.places.grid))

    def arrivals(self, floor: Floor, ours: slice) -> Iterator[Arrival | None]:
        taken = np.isinf(self._unwanted)[None].repeat(len(floor.power), 0)
        marks = self._finder.marks(floor.power, floor.noise * self._unwanted)
        marks[:, floor.shared_bins((marks.max(0) == CLEAR).repeat(2) | taken[0])[::2]] = CLEAR
        for whole in self._finder.regions(marks, ours):
            if may_be_fragment(whole, float(floor.spectrum(whole.box, whole.own).sum()) / np.count_nonzero(whole.own)):
                if taken[whole.box][whole.own].mean() > 0.5:
                    continue
                whole = self._grown(whole, floor, taken)
            waiting = deque([whole])
            while waiting:
                region = waiting.popleft()
                cells = floor.whitened(region.box, floor.noise)
                found, is_explained = self._separate(region, cells, floor)
                if not is_explained and (halves := _halves(region, cells)):
                    waiting += halves
                    found = []
                taken[region.box] |= region.own & bool(found)
                yield from found if found else (None,)

    def _grown(self, region: Region, floor: Floor, taken: NDArray[np.bool_]) -> Region:
        """Unless it is no wave, which growing could make it seem, or several."""
        values, vectors, samples = _eigenvalues(floor.whitened(region.box, floor.noise), region.own)
        steering = self._grid_steering(self._frequencies_hz[(region.box.bins.start + region.box.bins.stop) // 2])
        powers = np.abs(steering @ vectors.conj()) ** 2 @ values / len(values)
        if _count_waves(values, samples) > 1 or not self._has_direction(powers.max(), values, samples):
            return region
        return grown(region, partial(floor.beam_power, steering[powers.argmax()].conj() / len(values) ** 0.5), taken)

    def _grid_steering(self, frequency_hz: float) -> NDArray[np.complex64]:
        return self.places.grid_steering(self._grid_step_hz * round(frequency_hz / self._grid_step_hz))

    def _separate(self, region: Region, cells: NDArray[np.complex64], floor: Floor) -> tuple[list[Arrival], bool]:
        """Its waves, and whether they explain it."""
        sensors, bins = len(cells), region.box.bins
        values, vectors, samples = _eigenvalues(cells, region.own)
        waves = _count_waves(values, samples)
        spectrum = np.maximum(floor.spectrum(region.box, region.own) - region.own.sum(0, np.int32), 1e-6, dtype=float)
        frequency_hz = float(self._frequencies_hz[bins] @ spectrum / spectrum.sum())
        # A channel with more noise may have more gain too, or may not.
        levels = floor.levels[:, (bins.start + bins.stop) // 2].astype(float)
        gains = [levels**-0.5, *[np.ones(sensors)] * bool(levels.max() > _EQUAL_LEVELS * levels.min())]
        for kept in range(min(waves, _MAX_WAVES, sensors - len(self.places.manifold.free)), 1, -1):
            if values[kept - 1] < _CLEAR_GAP * noise_eigenvalue(sensors - kept + 1, samples) * values[kept:].mean():
                continue  # a burst of noise in every channel fills a subspace that any wave would match
            tries = [(*self._peaks(vectors[:, :kept], frequency_hz, each), each) for each in gains]
            match, places, gain = max(tries, key=lambda each: each[0])
            if match > _MIN_MATCH:
                break
        else:
            kept, gain = 1, gains[-1]
            places = self._peaks(vectors[:, :1], frequency_hz, gain)[1]
        steering = np.transpose([gain * self.places.steering(place, frequency_hz) for place in places])
        inverse = np.linalg.inv(steering.conj().T @ steering)
        weights, gains_of_noise = inverse @ steering.conj().T, inverse.diagonal().real
        powers = np.abs(weights @ vectors) ** 2 @ values
        if kept == 1 and not self._has_direction(powers[0] * (gain @ gain), values, samples):
            return [], waves < 2
        level = max(1.0, float(values[kept:].mean()))
        outside = np.eye(sensors, dtype=complex) - steering @ weights
        found = []
        for k, place in enumerate(places):
            snr = max(powers[k] / level - gains_of_noise[k], 1e-6)
            precision = samples * snr / (1 + gains_of_noise[k] / snr)
            fix = self._fix(place, steering[:, k], frequency_hz, vectors[:, :kept], outside, precision)
            beam = (weights[k] / gains_of_noise[k] ** 0.5).astype(np.complex64) @ cells.reshape(sensors, -1)
            beam = beam.reshape(region.own.shape)
            beam[region.foreign] = 0
            found.append(Arrival(fix, region.box, beam, floor.noise[bins] * np.float32(gains_of_noise[k])))
        return found, kept == waves

    def _peaks(self, subspace: Complexes, frequency_hz: float, gains: Floats) -> tuple[float, Floats]:
        """A place for each of its dimensions, and the worst of their matches. Each is sought outside those before."""
        grid = self._grid_steering(frequency_hz) * gains
        seen, band_hz = subspace * (gains / np.mean(gains**2) ** 0.5)[:, None], np.array([frequency_hz])
        projector, found, worst = (seen @ seen.conj().T)[None], np.zeros((0, 3)), 1.0
        for _ in range(subspace.shape[1]):
            rest, left = grid, subspace
            if len(found):
                known = (gains * self.places.steering(found, frequency_hz)).T
                outside = np.eye(len(gains)) - known @ np.linalg.pinv(known)
                rest, left = grid @ outside.T, np.linalg.svd(outside @ subspace)[0][:, : subspace.shape[1] - len(found)]
            along = rest @ left.conj()
            scores = np.vecdot(along, along).real / (np.vecdot(rest, rest).real + 1e-3)
            place, match = self.places.climb(projector, band_hz, self.places.grid[scores.argmax()])
            if len(found):
                new = gains * self.places.steering(place, frequency_hz)
                match *= np.linalg.norm(outside @ new) ** 2 > (1 - _MAX_LIKENESS) * (gains @ gains)
            found, worst = np.vstack([found, place]), min(worst, match)
        return worst, found

    def _has_direction(self, beam_power: float, values: Floats, samples: float) -> bool:
        """Whether a beam holds more of the power than it could of noise, however loud. That needs no floor.

        A click in one channel comes near to passing that, but most of it is in no beam.
        """
        sensors, total = len(values), float(values.sum())
        if (sensors * beam_power - total) / (sensors - 1) < _MIN_COHERENCE * (total - sensors):
            return False
        return bool(special.betaincc(samples, samples * (sensors - 1), min(beam_power / total, 1)) < self._false_rate)

    def _fix(
        self, place: Floats, steering: Complexes, hz: float, subspace: Complexes, outside: Complexes, precision: float
    ) -> Fix:
        """The stochastic Cramer-Rao bound, widened by any phase errors that noise does not explain.

        `precision` is one over twice the variance of a sensor's phase, and `outside` projects the waves out.
        """
        slopes = math.tau * hz * self.places.slopes_s(place) * steering
        shape = (slopes.conj() @ outside @ slopes.T).real
        seen = subspace @ (steering @ subspace.conj())
        errors_rad = np.angle(seen * steering.conj())
        spare = len(steering) - subspace.shape[1] - len(shape)
        noise, measured = 0.5 / precision, errors_rad @ errors_rad / spare if spare > 0 else 0.0
        misfit = measured - noise if measured > _MISFIT_RATIO * noise else 0.0
        variances = self.places.variances(shape / (noise + misfit))
        tolerance = max(_LOBE_SHARE, _LOBE_NATS * 2 * (noise + misfit) / len(steering))
        gap_rad = self._other_lobe_rad(place, steering, hz, tolerance)
        fit = float(np.abs(np.exp(1j * errors_rad).mean()) ** 2) if misfit else 1.0
        return Fix(place, variances, variances[BEARING] * misfit / (noise + misfit), fit, gap_rad)

    def _other_lobe_rad(self, place: Floats, steering: Complexes, frequency_hz: float, tolerance: float) -> float:
        places, unit = self.places, steering / np.abs(steering) / len(steering) ** 0.5
        is_far = places.are_apart(places.directions, place, frequency_hz)
        likeness = np.abs(self._grid_steering(frequency_hz) @ unit.conj()) ** 2 * is_far / len(unit)
        if likeness.max() < 0.8 * (1 - tolerance):
            return 0.0
        start = places.grid[likeness.argmax()]
        other, match = places.climb(np.outer(unit, unit.conj())[None], np.array([frequency_hz]), start)
        gap_rad = places.bearing_gap_rad(place, other)
        return gap_rad if match > 1 - tolerance and gap_rad > places.step_rad else 0.0


def _covariance(cells: NDArray[np.complex64]) -> Complexes:
    rows = cells.reshape(len(cells), -1)
    return np.asarray(np.vecdot(rows, rows[:, None]), complex)


def _eigenvalues(cells: NDArray[np.complex64], own: NDArray[np.bool_]) -> tuple[Floats, Complexes, float]:
    """Of a cell's covariance, falling; their vectors; and how many independent samples they come from."""
    count = np.count_nonzero(own)
    values, vectors = np.linalg.eigh(_covariance(cells if count == own.size else cells * own) / count)
    return values[::-1], vectors[:, ::-1], max(1.0, count / REDUNDANCY)


def _count_waves(values: Floats, samples: float) -> int:
    """At least one. The rest must stand over the floor, and over the eigenvalues below them."""
    sizes = values.tolist()
    for count in range(1, len(sizes)):
        below = sum(sizes[count + 1 :]) / max(1, len(sizes) - count - 1)
        noise = noise_eigenvalue(len(sizes) - count, samples) * min(max(below, _FLOOR_ERRORS[0]), _FLOOR_ERRORS[1])
        if sizes[count] < max(noise, _LEAKAGE * sizes[0]):
            return count
    return len(sizes)


def _halves(region: Region, cells: NDArray[np.complex64]) -> list[Region]:
    """Cut at a valley, across time or frequency, whichever leaves them less alike. None if neither helps."""
    own, best, least = cells * region.own, [], _ALIKE_HALVES
    power = (own.real**2 + own.imag**2).sum(0)
    for axis, size in enumerate(power.shape):
        if size < 2 * _MIN_HALF:
            continue
        margin = max(_MIN_HALF, size // 4)
        cut = margin + int(power.sum(1 - axis)[margin : size - margin + 1].argmin())
        parts = [(slice(None),) * axis + (part,) for part in (slice(cut), slice(cut, None))]
        one, other = (_covariance(own[:, *part] / np.sqrt(power[part] + 1)) for part in parts)
        likeness = np.vdot(one, other).real / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30)
        if 0 < likeness < least:
            span = region.box[axis]
            spans = slice(span.start, span.start + cut), slice(span.start + cut, span.stop)
            boxes = [region.box._replace(**{Box._fields[axis]: each}) for each in spans]
            best = [Region(box, region.own[part], region.foreign[part]) for box, part in zip(boxes, parts, strict=True)]
            least = likeness
    return best
