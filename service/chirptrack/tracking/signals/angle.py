"""An angle and its rate: an interacting multiple model filter, which learns how it manoeuvres and how it scatters.

Angles are in degrees and are not wrapped. Time is in steps (a block, or a hop if that is longer), so one set of modes
serves a sonar and a radar alike.
"""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.jit import kernel
from chirptrack.tracking.signals.kalman import Record

# Each mode pairs a change of rate per step with a scatter beyond the error bar, both as standard deviations in degrees.
# Real bearings wander with frequency by far more than noise explains, hence the wide scatters.
_MANOEUVRE_VARIANCES = np.repeat([1e-3, 0.02, 0.12, 0.6], 4) ** 2
_SCATTER_VARIANCES = np.tile([0.0, 0.7, 3.0, 10.0], 4) ** 2
_PRIORS = np.outer([0.4, 0.25, 0.25, 0.1], [0.85, 0.08, 0.04, 0.03]).ravel()
_MODES = len(_PRIORS)
# The chance, at each detection, that a track draws its mode afresh.
_SWITCH = 0.01
# A third of the fastest turn that tracks are meant to follow.
_FIRST_RATE_STD_DEG = 3.0
# The gate, which is never narrower than the angle within which the phase may vouch for a detection.
_GATE_STDS, _MIN_GATE_DEG = 5.0, 15.0
# Keeps the modes' probabilities from all rounding to 0.
_MIN_EXPONENT = -200.0


class Moments(NamedTuple):
    angle: float
    rate: float
    angle_variance: float
    covariance: float
    rate_variance: float


_MODE = np.dtype([(name, float) for name in (*Moments._fields, "probability")], align=True)
FILTER = np.dtype([("corrected", _MODE, _MODES), ("predicted", _MODE, _MODES), ("is_started", bool)], align=True)
"""Its modes as of the latest measurement, and as `predict` has moved them on."""


@kernel
def start(angle: Record, angle_deg: float, variance: float) -> None:
    angle.is_started = True
    for number, mode in enumerate(angle.corrected):
        mode.angle, mode.angle_variance = angle_deg, variance + _SCATTER_VARIANCES[number]
        mode.rate, mode.covariance, mode.rate_variance = 0.0, 0.0, _FIRST_RATE_STD_DEG**2
        mode.probability = _PRIORS[number]


@kernel
def combined(modes: Record) -> Moments:
    """Of the mixture."""
    angle = rate = angle_variance = covariance = rate_variance = 0.0
    for mode in modes:
        angle += mode.probability * mode.angle
        rate += mode.probability * mode.rate
    for mode in modes:
        angle_off, rate_off = mode.angle - angle, mode.rate - rate
        angle_variance += mode.probability * (mode.angle_variance + angle_off * angle_off)
        covariance += mode.probability * (mode.covariance + angle_off * rate_off)
        rate_variance += mode.probability * (mode.rate_variance + rate_off * rate_off)
    return Moments(angle, rate, angle_variance, covariance, rate_variance)


@kernel
def predict(angle: Record, steps: float) -> None:
    """Mix the modes, and move each on by the steps since the latest measurement."""
    mixture = combined(angle.corrected)
    for number in range(_MODES):
        old, new = angle.corrected[number], angle.predicted[number]
        new.probability = (1 - _SWITCH) * old.probability + _SWITCH * _PRIORS[number]
        fresh = _SWITCH * _PRIORS[number] / new.probability
        angle_off, rate_off = mixture.angle - old.angle, mixture.rate - old.rate
        aa = (1 - fresh) * (old.angle_variance + fresh * angle_off * angle_off) + fresh * mixture.angle_variance
        ar = (1 - fresh) * (old.covariance + fresh * angle_off * rate_off) + fresh * mixture.covariance
        rr = (1 - fresh) * (old.rate_variance + fresh * rate_off * rate_off) + fresh * mixture.rate_variance
        process_noise = _MANOEUVRE_VARIANCES[number] * steps
        new.rate = old.rate + fresh * rate_off
        new.angle = old.angle + fresh * angle_off + steps * new.rate
        new.angle_variance = aa + steps * (2 * ar + steps * (rr + process_noise / 3))
        new.covariance = ar + steps * (rr + process_noise / 2)
        new.rate_variance = rr + process_noise


@kernel
def _mode_density(angle: Record, number: int, angle_deg: float, variance: float) -> float:
    mode = angle.predicted[number]
    innovation, total = angle_deg - mode.angle, mode.angle_variance + variance + _SCATTER_VARIANCES[number]
    exponent = max(-0.5 * innovation * innovation / total, _MIN_EXPONENT)
    return mode.probability * math.exp(exponent) / math.sqrt(2 * math.pi * total)


@kernel
def density(angle: Record, angle_deg: float, variance: float) -> float:
    """Of a measurement, per degree; 0 outside the gate."""
    mixture = combined(angle.predicted)
    spread, total = mixture.angle_variance + variance, 0.0
    for number in range(_MODES):
        spread += angle.predicted[number].probability * _SCATTER_VARIANCES[number]
    if abs(angle_deg - mixture.angle) < max(_MIN_GATE_DEG, _GATE_STDS * math.sqrt(spread)):
        for number in range(_MODES):
            total += _mode_density(angle, number, angle_deg, variance)
    return total


@kernel
def correct(angle: Record, angle_deg: float, variance: float) -> None:
    """The Kalman update of each predicted mode, and Bayes' rule between them."""
    total = 0.0
    for number in range(_MODES):
        old, new = angle.predicted[number], angle.corrected[number]
        noise = variance + _SCATTER_VARIANCES[number]
        angle_gain = old.angle_variance / (old.angle_variance + noise)
        rate_gain = old.covariance / (old.angle_variance + noise)
        new.angle = old.angle + angle_gain * (angle_deg - old.angle)
        new.rate = old.rate + rate_gain * (angle_deg - old.angle)
        new.angle_variance, new.covariance = angle_gain * noise, rate_gain * noise
        new.rate_variance = old.rate_variance - rate_gain * old.covariance
        new.probability = _mode_density(angle, number, angle_deg, variance)
        total += new.probability
    for mode in angle.corrected:
        mode.probability /= total
