"""All the filters of all the tracks, as one table with a row for each.

Each step is one compiled call over the whole table: a call for each track would triple the cost of a block, which
comes a thousand times a second beside the workers.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel
from chirptrack.realtime.tracking import angle, kalman, phase
from chirptrack.realtime.tracking.kalman import Floats, Gaussian, Record
from chirptrack.realtime.tracking.phase import Dynamics

# A target's distance, as degrees(log(metres)), changes at the same rates as its angles do, so one filter serves all.
COORDINATES = BEARING, ELEVATION, LOG_DISTANCE = range(3)
MISSED = -1

_ROW = np.dtype([("place", angle.FILTER, len(COORDINATES)), ("phase", phase.FILTER)], align=True)
Table = NDArray[Any]
Integers = NDArray[np.int64]

# Sources that are this close in both bearing and frequency can spoil each other's fits.
_NEAR_DEG, _NEAR_BINS = 8.0, 8.0
# The elevations over which a new source may lie.
_ELEVATION_SPAN_DEG = 90.0


class Measurements(NamedTuple):
    """A block's sources. A coordinate that was not estimated is NaN."""

    place: Floats
    """(sources, COORDINATES)"""
    place_variance: Floats
    phase: Floats
    """(sources, order): the coefficients, less those of any transmitter."""
    phase_covariance: Floats
    """(sources, order, order)"""


class Model(NamedTuple):
    dynamics: Dynamics
    step_blocks: float
    """The hop, but at least 1."""
    view_deg: float
    """The bearings over which a new source may lie."""
    doa_noise_variance: float


class Estimates(NamedTuple):
    place: Floats
    """(tracks, COORDINATES, the fields of angle.Moments); NaN for a coordinate that is not known."""
    phase: Floats
    """(tracks, order), as in `Measurements`."""
    phase_covariance: Floats


class Filters:
    """For each block, call `predict`, `weigh` and `correct` in turn. Pairs are indexed [track][source]."""

    def __init__(self) -> None:
        self._table = np.zeros(0, _ROW)

    def predict(self, elapsed_blocks: float, measurements: Measurements, model: Model) -> list[list[bool]]:
        """Returns whether each source is so near each track that the estimator may have confused the two."""
        self._measurements, self._model = measurements, model
        return _predict(self._table, elapsed_blocks, measurements, model).tolist()

    def weigh(self, max_changes: Integers) -> Floats:
        """How much likelier each source is from each track than from a new target, with the changes allowed."""
        ratios, self._weights = _weigh(self._table, max_changes, self._measurements, self._model)
        return ratios

    def correct(self, pairing: Sequence[int]) -> None:
        """`pairing` has each track's source, or MISSED."""
        _correct(self._table, np.array(pairing, np.int64), self._weights, self._measurements, self._model)

    def add(self, source: int, state: Gaussian) -> None:
        """Start a track at this source, with this state of its phase filter."""
        self._table = np.concatenate([self._table, np.zeros(1, _ROW)])
        _start(self._table[-1], source, state, self._measurements, self._model)

    def keep(self, rows: Sequence[int]) -> None:
        self._table = self._table[list(rows)]

    def estimates(self) -> Estimates:
        return Estimates(*_estimates(self._table, self._measurements.phase.shape[1], self._model))

    def phase_state(self, row: int) -> Gaussian:
        return Gaussian(*_phase_state(self._table[row], self._model))


@kernel
def _looks(track: Record) -> float:
    """Blocks that share samples share noise, so each tells only this share of what its error bars claim."""
    return min(1.0, track.phase.current.age_blocks)


@kernel
def _measured_place(
    track: Record, coordinate: int, source: int, measurements: Measurements, model: Model
) -> tuple[float, float]:
    """The value and its variance. A bearing is unwrapped to lie near the track's."""
    value = measurements.place[source, coordinate]
    variance = measurements.place_variance[source, coordinate] / _looks(track)
    if coordinate == BEARING:
        value -= 360 * np.rint((value - angle.combined(track.place[BEARING].predicted).angle) / 360)
    return value, variance + model.doa_noise_variance * (coordinate != LOG_DISTANCE)


@kernel
def _measured_phase(track: Record, source: int, measurements: Measurements) -> Gaussian:
    measured = Gaussian(measurements.phase[source], measurements.phase_covariance[source])
    return measured if _looks(track) == 1 else kalman.widened(measured, 1 / _looks(track), 0.0)


@kernel
def _start(track: Record, source: int, state: Gaussian, measurements: Measurements, model: Model) -> None:
    phase.start(track.phase, state, model.dynamics)
    for coordinate in range(len(track.place)):
        value, variance = measurements.place[source, coordinate], measurements.place_variance[source, coordinate]
        if not math.isnan(value):
            noise_variance = model.doa_noise_variance * (coordinate != LOG_DISTANCE)
            angle.start(track.place[coordinate], value, variance + noise_variance)


@kernel
def _predict(table: Table, elapsed_blocks: float, measurements: Measurements, model: Model) -> NDArray[np.bool_]:
    is_near = np.zeros((len(table), len(measurements.place)), np.bool_)
    for row, track in enumerate(table):
        phase.advance(track.phase, elapsed_blocks)
        for coordinate in track.place:
            if coordinate.is_started:
                angle.predict(coordinate, track.phase.current.age_blocks / model.step_blocks)
        doa_deg = angle.combined(track.place[BEARING].predicted).angle
        state = phase.present_state(track.phase, model.dynamics)
        frequency = phase.expected_phase(state, model.dynamics.ramp, measurements.phase.shape[1]).mean[0]
        for source in range(len(measurements.place)):
            apart_deg = (measurements.place[source, BEARING] - doa_deg + 180) % 360 - 180
            apart_bins = (measurements.phase[source, 0] - frequency) / (2 * math.pi)
            is_near[row, source] = abs(apart_deg) < _NEAR_DEG and abs(apart_bins) < _NEAR_BINS
    return is_near


@kernel
def _weigh(table: Table, max_changes: Integers, measurements: Measurements, model: Model) -> tuple[Floats, Floats]:
    ratios = np.zeros(max_changes.shape)
    weights = np.zeros((len(table), len(measurements.place), 2, len(model.dynamics.hypotheses)))
    for row, track in enumerate(table):
        for source in range(len(measurements.place)):
            ratio = 1.0
            for coordinate, span_deg in ((BEARING, model.view_deg), (ELEVATION, _ELEVATION_SPAN_DEG)):
                if track.place[coordinate].is_started and not math.isnan(measurements.place[source, coordinate]):
                    value, variance = _measured_place(track, coordinate, source, measurements, model)
                    ratio *= span_deg * angle.density(track.place[coordinate], value, variance)
            if ratio > 0:
                measured, max_change = _measured_phase(track, source, measurements), max_changes[row, source]
                ratio *= phase.weigh(track.phase, measured, max_change, model.dynamics, weights[row, source])
            ratios[row, source] = ratio
    return ratios, weights


@kernel
def _correct(table: Table, pairing: Integers, weights: Floats, measurements: Measurements, model: Model) -> None:
    for row, track in enumerate(table):
        source = pairing[row]
        if source == MISSED:
            continue
        for coordinate, place in enumerate(track.place):
            value, variance = _measured_place(track, coordinate, source, measurements, model)
            if math.isnan(value):
                place.is_started = False  # the source has gone too far for a distance
            elif place.is_started:
                angle.correct(place, value, variance)
            else:
                angle.start(place, value, variance)
        measured = _measured_phase(track, source, measurements)
        phase.correct(track.phase, measured, weights[row, source], _looks(track), model.dynamics)


@kernel
def _estimates(table: Table, order: int, model: Model) -> tuple[Floats, Floats, Floats]:
    places = np.full((len(table), 3, 5), math.nan)
    means, covariances = np.zeros((len(table), order)), np.zeros((len(table), order, order))
    for row, track in enumerate(table):
        for coordinate, place in enumerate(track.place):
            if place.is_started:
                moments = angle.combined(place.predicted if track.phase.current.age_blocks else place.corrected)
                for field, value in enumerate(moments):
                    places[row, coordinate, field] = value
        expected = phase.expected_phase(phase.present_state(track.phase, model.dynamics), model.dynamics.ramp, order)
        for i in range(order):
            means[row, i] = expected.mean[i]
            for j in range(order):
                covariances[row, i, j] = expected.covariance[i, j]
    return places, means, covariances


@kernel
def _phase_state(track: Record, model: Model) -> tuple[Floats, Floats]:
    state = phase.present_state(track.phase, model.dynamics)
    return state.mean.copy(), state.covariance.copy()  # a view would not keep the table alive
