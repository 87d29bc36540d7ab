"""From sources, in the messages' units, to what the filters measure, whose unit of time is a block."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.signals import kalman
from chirptrack.tracking.signals.delay import TERMS, corrected_delay
from chirptrack.tracking.signals.kalman import Gaussian, Record
from chirptrack.tracking.signals.model import dynamics_of
from chirptrack.tracking.signals.track import BEARING, COORDINATES, ELEVATION, LOG_DISTANCE

MEASUREMENT = np.dtype(
    [
        ("place", float, len(COORDINATES)),  # NaN where it is not estimated
        ("place_variance", float, len(COORDINATES)),
        ("phase", kalman.STORED_GAUSSIAN),  # the coefficients, less those of any transmitter
    ],
    align=True,
)

# No error bar on the phase counts as finer than 0.1 mrad, which keeps the filters well conditioned.
_MIN_PHASE_VARIANCE = 1e-8


@kernel
def measure(detections: Table, model: Record) -> Table:
    """A row of MEASUREMENT for each."""
    measurements = np.empty(len(detections), MEASUREMENT)
    for index, detection in enumerate(detections):
        _measure_place(detection.source, measurements[index])
        _measure_phase(detection, measurements[index].phase, model)
    return measurements


@kernel
def _measure_place(source: Record, measured: Record) -> None:
    place, variance = measured.place, measured.place_variance
    place[BEARING], variance[BEARING] = source.doa_deg, source.doa_std_deg**2
    place[ELEVATION], variance[ELEVATION] = source.elevation_deg, source.elevation_std_deg**2
    place[LOG_DISTANCE] = math.degrees(math.log(source.distance_m))
    variance[LOG_DISTANCE] = math.degrees(source.distance_std_m / source.distance_m) ** 2
    for coordinate in range(len(place)):
        if not abs(place[coordinate] + variance[coordinate]) < math.inf:
            place[coordinate] = math.nan


@kernel
def _measure_phase(detection: Record, measured: Record, model: Record) -> None:
    source, order, measured.size = detection.source, model.order, model.order
    for i in range(order):
        measured.mean[i] = source.phase_coefficients[i] * model.block_s ** (i + 1) - model.undelayed[i]
        for j in range(order):
            covariance = source.covariance[1 + i, 1 + j] * model.block_s ** (i + j + 2)
            measured.covariance[i * order + j] = covariance + _MIN_PHASE_VARIANCE * (i == j)
    measured.mean[0] += dynamics_of(model).ramp.slope * detection.centre_delay_s / model.block_s


@kernel
def first_state(measured: Record, model: Record) -> Gaussian:
    """What one source says of a phase filter's state."""
    heard, ramp = kalman.stored(measured.phase), dynamics_of(model).ramp
    if not ramp.slope:
        return heard
    prior = Gaussian(np.zeros(TERMS), np.zeros((TERMS, TERMS)))
    for term in range(TERMS):
        prior.covariance[term, term] = model.delay_variances[term]
    return corrected_delay(prior, heard, ramp)
