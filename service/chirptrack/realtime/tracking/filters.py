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
from chirptrack.realtime.tracking.delay import Ramp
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


Measurements = Floats
"""A row for each source: its coordinates, which are NaN if not estimated, and their variances; then its phase
coefficients, less those of any transmitter, and their covariance."""
PHASE = 2 * len(COORDINATES)


class Model(NamedTuple):
    dynamics: Dynamics
    order: int
    step_blocks: float
    """The hop, but at least 1."""
    view_deg: float
    """The bearings over which a new source may lie."""
    doa_noise_variance: float

    def flat(self) -> tuple[Any, ...]:
        """As Python hands it to a kernel, which would take ten times as long over named tuples."""
        return *self.dynamics[:-1], *self.dynamics.ramp, *self[1:]


@kernel
def _model_from(flat: tuple[Any, ...]) -> Model:
    hypotheses, process_noise, band, frequency, slope, order, step_blocks, view_deg, variance = flat
    return Model(
        Dynamics(hypotheses, process_noise, band, Ramp(frequency, slope)), order, step_blocks, view_deg, variance
    )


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
        self._measurements, self._model, self._order = measurements, model.flat(), model.order
        is_near = np.empty((len(self._table), len(measurements)), np.bool_)
        _predict(self._table, elapsed_blocks, measurements, self._model, is_near)
        return is_near.tolist()

    def weigh(self, max_changes: Integers) -> Floats:
        """How much likelier each source is from each track than from a new target, with the changes allowed."""
        ratios, self._weights = np.empty(max_changes.shape), np.zeros((*max_changes.shape, 2, phase.MAX_HYPOTHESES))
        _weigh(self._table, max_changes, self._measurements, self._model, ratios, self._weights)
        return ratios

    def correct(self, pairing: Sequence[int]) -> None:
        """`pairing` has each track's source, or MISSED."""
        _correct(self._table, np.array(pairing, np.int64), self._weights, self._measurements, self._model)

    def add(self, source: int, state: Gaussian) -> None:
        """Start a track at this source, with this state of its phase filter."""
        self._table = np.concatenate([self._table, np.zeros(1, _ROW)])
        _start(self._table[-1], state, self._measurements[source], self._model)

    def keep(self, rows: Sequence[int]) -> None:
        self._table = self._table[list(rows)]

    def estimates(self) -> Estimates:
        count, order = len(self._table), self._order
        arrays = np.empty((count, len(COORDINATES), 5)), np.empty((count, order)), np.empty((count, order, order))
        _estimates(self._table, self._model, *arrays)
        return Estimates(*arrays)

    def phase_state(self, row: int) -> Gaussian:
        return Gaussian(*_phase_state(self._table[row], self._model))


@kernel
def _looks(track: Record) -> float:
    """Blocks that share samples share noise, so each tells only this share of what its error bars claim."""
    return min(1.0, track.phase.current.age_blocks)


@kernel
def _measured_place(track: Record, coordinate: int, measured: Floats, model: Model) -> tuple[float, float]:
    """The value and its variance. A bearing is unwrapped to lie near the track's."""
    value, variance = measured[coordinate], measured[len(track.place) + coordinate] / _looks(track)
    if coordinate == BEARING:
        value -= 360 * np.rint((value - angle.combined(track.place[BEARING].predicted).angle) / 360)
    return value, variance + model.doa_noise_variance * (coordinate != LOG_DISTANCE)


def phase_of(measured: Floats, order: int) -> Gaussian:
    """From a row of the measurements."""
    return Gaussian(measured[PHASE : PHASE + order], measured[PHASE + order :].reshape(order, order))


_phase_of = kernel(phase_of)


@kernel
def _measured_phase(track: Record, measured: Floats, model: Model) -> Gaussian:
    gaussian = _phase_of(measured, model.order)
    return gaussian if _looks(track) == 1 else kalman.widened(gaussian, 1 / _looks(track), 0.0)


@kernel
def _start(track: Record, state: Gaussian, measured: Floats, flat: tuple[Any, ...]) -> None:
    model = _model_from(flat)
    phase.start(track.phase, state, model.dynamics)
    for coordinate in range(len(track.place)):
        value, variance = measured[coordinate], measured[len(track.place) + coordinate]
        if not math.isnan(value):
            noise_variance = model.doa_noise_variance * (coordinate != LOG_DISTANCE)
            angle.start(track.place[coordinate], value, variance + noise_variance)


@kernel
def _predict(
    table: Table, elapsed_blocks: float, measurements: Measurements, flat: tuple[Any, ...], is_near: NDArray[np.bool_]
) -> None:
    model = _model_from(flat)
    for row, track in enumerate(table):
        phase.advance(track.phase, elapsed_blocks)
        for coordinate in track.place:
            if coordinate.is_started:
                angle.predict(coordinate, track.phase.current.age_blocks / model.step_blocks)
        doa_deg = angle.combined(track.place[BEARING].predicted).angle
        state = phase.present_state(track.phase, model.dynamics)
        frequency = phase.expected_phase(state, model.dynamics.ramp, model.order).mean[0]
        for source in range(len(measurements)):
            apart_deg = (measurements[source, BEARING] - doa_deg + 180) % 360 - 180
            apart_bins = (measurements[source, PHASE] - frequency) / (2 * math.pi)
            is_near[row, source] = abs(apart_deg) < _NEAR_DEG and abs(apart_bins) < _NEAR_BINS


@kernel
def _weigh(
    table: Table,
    max_changes: Integers,
    measurements: Measurements,
    flat: tuple[Any, ...],
    ratios: Floats,
    weights: Floats,
) -> None:
    model = _model_from(flat)
    for row, track in enumerate(table):
        for source in range(len(measurements)):
            ratio, measured = 1.0, measurements[source]
            for coordinate, span_deg in ((BEARING, model.view_deg), (ELEVATION, _ELEVATION_SPAN_DEG)):
                if track.place[coordinate].is_started and not math.isnan(measured[coordinate]):
                    value, variance = _measured_place(track, coordinate, measured, model)
                    ratio *= span_deg * angle.density(track.place[coordinate], value, variance)
            if ratio > 0:
                heard, max_change = _measured_phase(track, measured, model), max_changes[row, source]
                ratio *= phase.weigh(track.phase, heard, max_change, model.dynamics, weights[row, source])
            ratios[row, source] = ratio


@kernel
def _correct(
    table: Table, pairing: Integers, weights: Floats, measurements: Measurements, flat: tuple[Any, ...]
) -> None:
    model = _model_from(flat)
    for row, track in enumerate(table):
        source = pairing[row]
        if source == MISSED:
            continue
        for coordinate, place in enumerate(track.place):
            value, variance = _measured_place(track, coordinate, measurements[source], model)
            if math.isnan(value):
                place.is_started = False  # the source has gone too far for a distance
            elif place.is_started:
                angle.correct(place, value, variance)
            else:
                angle.start(place, value, variance)
        heard = _measured_phase(track, measurements[source], model)
        phase.correct(track.phase, heard, weights[row, source], _looks(track), model.dynamics)


@kernel
def _estimates(table: Table, flat: tuple[Any, ...], places: Floats, means: Floats, covariances: Floats) -> None:
    model = _model_from(flat)
    for row, track in enumerate(table):
        for coordinate, place in enumerate(track.place):
            moments = angle.combined(place.predicted if track.phase.current.age_blocks else place.corrected)
            for field, value in enumerate(moments):
                places[row, coordinate, field] = value if place.is_started else math.nan
        state = phase.present_state(track.phase, model.dynamics)
        expected = phase.expected_phase(state, model.dynamics.ramp, model.order)
        for i in range(model.order):
            means[row, i] = expected.mean[i]
            for j in range(model.order):
                covariances[row, i, j] = expected.covariance[i, j]


@kernel
def _phase_state(track: Record, flat: tuple[Any, ...]) -> tuple[Floats, Floats]:
    state = phase.present_state(track.phase, _model_from(flat).dynamics)
    return state.mean.copy(), state.covariance.copy()  # a view would not keep the table alive
