"""A track's filters of place and phase together. For each block: `predict`, `weigh` and `correct`."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.estimation.arrays import Ints
from chirptrack.tracking.signals import angle, kalman, phase
from chirptrack.tracking.signals.fragments import degrees_apart
from chirptrack.tracking.signals.kalman import Flags, Floats, Gaussian, Record
from chirptrack.tracking.signals.measurement import first_state
from chirptrack.tracking.signals.model import dynamics_of
from chirptrack.tracking.signals.track import BEARING, ELEVATION, LOG_DISTANCE

# Sources that are this close in both bearing and frequency can spoil each other's fits.
_NEAR_DEG, _NEAR_BINS = 8.0, 8.0
# The elevations over which a new source may lie.
_ELEVATION_SPAN_DEG = 90.0


@kernel
def start(track: Record, measured: Record, model: Record) -> None:
    phase.start(track.phase, first_state(measured, model), dynamics_of(model))
    for coordinate, place in enumerate(track.place):
        place.is_started = False
        if not math.isnan(measured.place[coordinate]):
            noise_variance = model.doa_noise_variance * (coordinate != LOG_DISTANCE)
            angle.start(place, measured.place[coordinate], measured.place_variance[coordinate] + noise_variance)


@kernel
def predict(tracks: Table, elapsed_blocks: float, measurements: Table, model: Record) -> Flags:
    """Returns (tracks, sources): whether the two are so near that the estimator may have confused them."""
    is_near = np.empty((len(tracks), len(measurements)), np.bool_)
    for row, track in enumerate(tracks):
        phase.advance(track.phase, elapsed_blocks)
        for place in track.place:
            if place.is_started:
                angle.predict(place, track.phase.current.age_blocks / model.step_blocks)
        doa_deg, frequency = angle.combined(track.place[BEARING].predicted).angle, present_phase(track, model).mean[0]
        for source, measured in enumerate(measurements):
            apart_deg = degrees_apart(measured.place[BEARING], doa_deg)
            apart_bins = abs(measured.phase.mean[0] - frequency) / (2 * math.pi)
            is_near[row, source] = apart_deg < _NEAR_DEG and apart_bins < _NEAR_BINS
    return is_near


@kernel
def weigh(tracks: Table, measurements: Table, max_changes: Ints, model: Record) -> tuple[Floats, Floats]:
    """(tracks, sources): how much likelier each source is from each track than from a new target.

    Also each pair's weights, for `correct`.
    """
    ratios = np.zeros((len(tracks), len(measurements)))
    weights = np.zeros((len(tracks), len(measurements), 2, phase.MAX_HYPOTHESES))
    view_deg, dynamics = model.view_deg[1] - model.view_deg[0], dynamics_of(model)
    for row, track in enumerate(tracks):
        for source, measured in enumerate(measurements):
            ratio = 1.0
            for coordinate, span_deg in ((BEARING, view_deg), (ELEVATION, _ELEVATION_SPAN_DEG)):
                if track.place[coordinate].is_started and not math.isnan(measured.place[coordinate]):
                    value, variance = _measured_place(track, coordinate, measured, model)
                    ratio *= span_deg * angle.density(track.place[coordinate], value, variance)
            if ratio > 0:
                heard, max_change = _measured_phase(track, measured), max_changes[row, source]
                ratio *= phase.weigh(track.phase, heard, max_change, dynamics, weights[row, source])
            ratios[row, source] = ratio
    return ratios, weights


@kernel
def correct(track: Record, measured: Record, weights: Floats, model: Record) -> None:
    for coordinate, place in enumerate(track.place):
        value, variance = _measured_place(track, coordinate, measured, model)
        if math.isnan(value):
            place.is_started = False  # the source has gone too far for a distance
        elif place.is_started:
            angle.correct(place, value, variance)
        else:
            angle.start(place, value, variance)
    phase.correct(track.phase, _measured_phase(track, measured), weights, _looks(track), dynamics_of(model))


@kernel
def present_place(track: Record, coordinate: int) -> angle.Moments:
    place = track.place[coordinate]
    return angle.combined(place.predicted if track.phase.current.age_blocks else place.corrected)


@kernel
def present_phase(track: Record, model: Record) -> Gaussian:
    """As it would be measured."""
    dynamics = dynamics_of(model)
    return phase.expected_phase(phase.present_state(track.phase, dynamics), dynamics.ramp, model.order)


@kernel
def _looks(track: Record) -> float:
    """Blocks that share samples share noise, so each tells only this share of what its error bars claim."""
    return min(1.0, track.phase.current.age_blocks)


@kernel
def _measured_place(track: Record, coordinate: int, measured: Record, model: Record) -> tuple[float, float]:
    """The value and its variance. A bearing is unwrapped to lie near the track's."""
    value, variance = measured.place[coordinate], measured.place_variance[coordinate] / _looks(track)
    if coordinate == BEARING:
        value -= 360 * np.rint((value - angle.combined(track.place[BEARING].predicted).angle) / 360)
    return value, variance + model.doa_noise_variance * (coordinate != LOG_DISTANCE)


@kernel
def _measured_phase(track: Record, measured: Record) -> Gaussian:
    gaussian = kalman.stored(measured.phase)
    return gaussian if _looks(track) == 1 else kalman.widened(gaussian, 1 / _looks(track), 0.0)
