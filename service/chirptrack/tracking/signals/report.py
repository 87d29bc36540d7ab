"""Tracks in the terms of the output messages. A kernel works out the numbers, and Python names them."""

import math
from typing import Any

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.estimation.arrays import Ints
from chirptrack.tracking import life
from chirptrack.tracking.base import BLANK_TRACK
from chirptrack.tracking.signals import phase
from chirptrack.tracking.signals.filters import present_phase, present_place
from chirptrack.tracking.signals.fragments import WHOLE_FIT
from chirptrack.tracking.signals.kalman import Floats, Record
from chirptrack.tracking.signals.measurement import first_state, measure
from chirptrack.tracking.signals.model import dynamics_of
from chirptrack.tracking.signals.track import BEARING, ELEVATION, LOG_DISTANCE, MISSED, steady_std_deg

_NUMBERS = 12  # that `_describe` gives of each track
_UNKNOWN_PAIR = math.nan, math.nan


def describe(tracks: Table, models: Table, order: int) -> list[dict[str, Any]]:
    """As in the tracks message, but for the radar quantities."""
    count, described = len(tracks), []
    arrays = np.empty((count, 3), int), *(np.empty((count, *each)) for each in ([_NUMBERS], [2, 2], [1 + order, order]))
    _describe(tracks, models, *arrays)
    rows = zip(*[array.tolist() for array in arrays], strict=True)
    for (id, state, source), numbers, doa_covariance, (coefficients, *phase_covariance) in rows:
        track = BLANK_TRACK.copy()
        track["id"], track["state"], track["source"] = id, life.STATES[state], None if source == MISSED else source
        track["existence"], track["snr_db"], track["age_s"] = numbers[:3]
        track["doa_deg"], track["doa_std_deg"], track["doa_rate_deg_per_s"] = numbers[3:6]
        track["frequency_hz"], track["chirp_rate_hz_per_s"] = numbers[6:8]
        if not math.isnan(numbers[8]):
            track["elevation_deg"], track["elevation_std_deg"] = numbers[8:10]
        if not math.isnan(numbers[10]):
            track["distance_m"], track["distance_std_m"] = numbers[10:]
        track["doa_covariance"] = doa_covariance
        track["phase_coefficients"], track["phase_covariance"] = coefficients, phase_covariance
        described.append(track)
    return described


@kernel
def _describe(
    tracks: Table, models: Table, labels: Ints, numbers: Floats, doa_covariances: Floats, phases: Floats
) -> None:
    model = models[0]
    for row, track in enumerate(tracks):
        labels[row, 0], labels[row, 1], labels[row, 2] = track.life.id, life.state(track.life), track.source
        own = numbers[row]
        own[0], own[1], own[2] = life.existence(track.life), track.latest.snr_db, track.life.age_blocks * model.block_s
        own[3], own[4], own[5] = _bearing(track, model, doa_covariances[row])
        own[6], own[7] = _signal(track, model, phases[row])
        own[8], own[9] = _elevation(track)
        own[10], own[11] = _distance(track)


@kernel
def _bearing(track: Record, model: Record, covariance: Floats) -> tuple[float, float, float]:
    """With its error bar and its rate. Fills the covariance of the bearing and the rate."""
    moments, step_s = present_place(track, BEARING), model.step_blocks * model.block_s
    covariance[0, 0] = max(moments.angle_variance, steady_std_deg(track) ** 2)
    covariance[0, 1] = covariance[1, 0] = moments.covariance / step_s
    covariance[1, 1] = moments.rate_variance / step_s**2
    doa_deg = _in_view(moments.angle, model.view_deg[0], model.view_deg[1])
    return doa_deg, math.sqrt(covariance[0, 0]), moments.rate / step_s


@kernel
def _in_view(doa_deg: float, low_deg: float, high_deg: float) -> float:
    if low_deg <= doa_deg < high_deg:
        return doa_deg
    turns = np.rint((doa_deg - (low_deg + high_deg) / 2) / 360)
    return min(high_deg, max(low_deg, doa_deg - 360 * turns))


@kernel
def _signal(track: Record, model: Record, rows: Floats) -> tuple[float, float]:
    """The frequency and the chirp rate. Fills a row with the phase coefficients, and the rest with their covariance."""
    order, latest, expected = model.order, track.latest, present_phase(track, model)
    # If a pulse ended within its block, its polynomial would run on far out of the band.
    has_ended = track.source == MISSED and life.awaits_pulse(track.life) and latest.fit_quality < WHOLE_FIT
    for i in range(order):
        coefficient = (expected.mean[i] + model.undelayed[i]) / model.block_s ** (i + 1)
        rows[0, i] = latest.phase_coefficients[i] if has_ended else coefficient
        for j in range(order):
            covariance = expected.covariance[i, j] / model.block_s ** (i + j + 2)
            rows[1 + i, j] = latest.covariance[1 + i, 1 + j] if has_ended else covariance
    return model.carrier_hz + rows[0, 0] / (2 * math.pi), rows[0, 1] / math.pi if order > 1 else 0.0


@kernel
def _elevation(track: Record) -> tuple[float, float]:
    if not track.place[ELEVATION].is_started:
        return _UNKNOWN_PAIR
    moments = present_place(track, ELEVATION)
    std_deg = max(math.sqrt(moments.angle_variance), _steady_std(track.latest, track.latest.elevation_std_deg))
    return min(90.0, max(-90.0, moments.angle)), std_deg


@kernel
def _distance(track: Record) -> tuple[float, float]:
    """A track that coasts for long enough no longer knows its distance even to within that distance."""
    if not track.place[LOG_DISTANCE].is_started:
        return _UNKNOWN_PAIR
    moments = present_place(track, LOG_DISTANCE)
    distance_m, relative_std = math.exp(math.radians(moments.angle)), math.radians(math.sqrt(moments.angle_variance))
    if not relative_std < 1:
        return _UNKNOWN_PAIR
    return distance_m, max(distance_m * relative_std, _steady_std(track.latest, track.latest.distance_std_m))


@kernel
def _steady_std(latest: Record, std: float) -> float:
    """Misfit takes the same share of each of a source's error bars."""
    return std * latest.doa_misfit_std_deg / latest.doa_std_deg if latest.doa_misfit_std_deg else 0.0


@kernel
def phase_states(tracks: Table, detections: Table, models: Table, moments: Floats) -> None:
    """Fill `moments`, (tracks and then detections, 2, terms), with the means and variances of their phase's state."""
    model = models[0]
    measurements = measure(detections, model)
    for row in range(len(moments)):
        if row < len(tracks):
            state = phase.present_state(tracks[row].phase, dynamics_of(model))
        else:
            state = first_state(measurements[row - len(tracks)], model)
        for term in range(len(state.mean)):
            moments[row, 0, term], moments[row, 1, term] = state.mean[term], state.covariance[term, term]
