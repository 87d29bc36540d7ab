"""A track's angle and its rate: interacting Kalman filters that learn how it manoeuvres and how its bearings scatter.

Time is in steps (a block, or a hop if that is longer), so one bank serves a sonar and a radar alike. A bank is
(MODES, 6) float64 with the columns below, as of the track's latest detection; its angles are not wrapped.
"""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.tracking.kalman import Floats

_ANGLE, _RATE, _ANGLE_VARIANCE, _COVARIANCE, _RATE_VARIANCE, _PROBABILITY = range(6)
COLUMNS = 6

# Each mode pairs a change of rate per step with a scatter beyond the error bar, both as standard deviations in degrees.
# Real bearings wander with frequency by far more than noise explains, hence the wide scatters.
_MANOEUVRE_VARIANCES = np.repeat([1e-3, 0.02, 0.12, 0.6], 4) ** 2
_SCATTER_VARIANCES = np.tile([0.0, 0.7, 3.0, 10.0], 4) ** 2
_PRIORS = np.outer([0.4, 0.25, 0.25, 0.1], [0.85, 0.08, 0.04, 0.03]).ravel()
MODES = len(_PRIORS)
# The chance, at each detection, that a track draws its mode afresh.
_SWITCH = 0.01
_FIRST_RATE_STD_DEG = 3.0
_GATE_STDS = 5.0
# Within this, the phase may vouch for a detection that the angle alone would refuse.
_MIN_GATE_DEG = 15.0


@kernel
def start(bank: Floats, doa_deg: float, variance: float) -> None:
    for mode in range(MODES):
        row = bank[mode]
        row[_ANGLE], row[_ANGLE_VARIANCE] = doa_deg, variance + _SCATTER_VARIANCES[mode]
        row[_RATE], row[_COVARIANCE], row[_RATE_VARIANCE] = 0.0, 0.0, _FIRST_RATE_STD_DEG**2
        row[_PROBABILITY] = _PRIORS[mode]


@kernel
def combined(bank: Floats) -> tuple[float, float, float, float, float]:
    """The bank's mean and covariance, in the order of the columns."""
    angle = rate = angle_variance = covariance = rate_variance = 0.0
    for mode in range(MODES):
        angle += bank[mode, _PROBABILITY] * bank[mode, _ANGLE]
        rate += bank[mode, _PROBABILITY] * bank[mode, _RATE]
    for mode in range(MODES):
        angle_off, rate_off = bank[mode, _ANGLE] - angle, bank[mode, _RATE] - rate
        angle_variance += bank[mode, _PROBABILITY] * (bank[mode, _ANGLE_VARIANCE] + angle_off * angle_off)
        covariance += bank[mode, _PROBABILITY] * (bank[mode, _COVARIANCE] + angle_off * rate_off)
        rate_variance += bank[mode, _PROBABILITY] * (bank[mode, _RATE_VARIANCE] + rate_off * rate_off)
    return angle, rate, angle_variance, covariance, rate_variance


@kernel
def predict(bank: Floats, steps: float, ahead: Floats) -> None:
    """Fill `ahead` with the bank after a chance to switch modes and this many steps."""
    angle, rate, angle_variance, covariance, rate_variance = combined(bank)
    for mode in range(MODES):
        probability = (1 - _SWITCH) * bank[mode, _PROBABILITY] + _SWITCH * _PRIORS[mode]
        fresh = _SWITCH * _PRIORS[mode] / probability
        angle_off, rate_off = angle - bank[mode, _ANGLE], rate - bank[mode, _RATE]
        aa = (1 - fresh) * (bank[mode, _ANGLE_VARIANCE] + fresh * angle_off * angle_off) + fresh * angle_variance
        ar = (1 - fresh) * (bank[mode, _COVARIANCE] + fresh * angle_off * rate_off) + fresh * covariance
        rr = (1 - fresh) * (bank[mode, _RATE_VARIANCE] + fresh * rate_off * rate_off) + fresh * rate_variance
        drift = _MANOEUVRE_VARIANCES[mode] * steps
        ahead[mode, _RATE] = bank[mode, _RATE] + fresh * rate_off
        ahead[mode, _ANGLE] = bank[mode, _ANGLE] + fresh * angle_off + steps * ahead[mode, _RATE]
        ahead[mode, _ANGLE_VARIANCE] = aa + steps * (2 * ar + steps * (rr + drift / 3))
        ahead[mode, _COVARIANCE] = ar + steps * (rr + drift / 2)
        ahead[mode, _RATE_VARIANCE] = rr + drift
        ahead[mode, _PROBABILITY] = probability


@kernel
def turn_deg(from_deg: float, to_deg: float) -> float:
    """The short way round."""
    return to_deg - from_deg - 360 * np.rint((to_deg - from_deg) / 360)


@kernel
def _mode_density(ahead: Floats, mode: int, innovation_deg: float, variance: float) -> float:
    total = ahead[mode, _ANGLE_VARIANCE] + variance + _SCATTER_VARIANCES[mode]
    exponent = max(-0.5 * innovation_deg * innovation_deg / total, -200.0)
    return ahead[mode, _PROBABILITY] * math.exp(exponent) / math.sqrt(2 * math.pi * total)


@kernel
def density(ahead: Floats, doa_deg: float, variance: float) -> float:
    """Of a measured angle, per degree; 0 outside the gate."""
    angle, _, spread, _, _ = combined(ahead)
    for mode in range(MODES):
        spread += ahead[mode, _PROBABILITY] * _SCATTER_VARIANCES[mode]
    off_deg = turn_deg(angle, doa_deg)
    total = 0.0
    if abs(off_deg) < max(_MIN_GATE_DEG, _GATE_STDS * math.sqrt(spread + variance)):
        for mode in range(MODES):
            total += _mode_density(ahead, mode, angle + off_deg - ahead[mode, _ANGLE], variance)
    return total


@kernel
def correct(ahead: Floats, doa_deg: float, variance: float, bank: Floats) -> None:
    """Fill `bank` with the prediction, updated by a measured angle."""
    angle = combined(ahead)[0]
    unwrapped_deg = angle + turn_deg(angle, doa_deg)
    total = 0.0
    for mode in range(MODES):
        innovation_deg, noise = unwrapped_deg - ahead[mode, _ANGLE], variance + _SCATTER_VARIANCES[mode]
        aa, ar = ahead[mode, _ANGLE_VARIANCE], ahead[mode, _COVARIANCE]
        weight = 1 / (aa + noise)
        bank[mode, _ANGLE] = ahead[mode, _ANGLE] + aa * weight * innovation_deg
        bank[mode, _RATE] = ahead[mode, _RATE] + ar * weight * innovation_deg
        bank[mode, _ANGLE_VARIANCE] = aa * noise * weight
        bank[mode, _COVARIANCE] = ar * noise * weight
        bank[mode, _RATE_VARIANCE] = ahead[mode, _RATE_VARIANCE] - ar * ar * weight
        bank[mode, _PROBABILITY] = _mode_density(ahead, mode, innovation_deg, variance)
        total += bank[mode, _PROBABILITY]
    for mode in range(MODES):
        bank[mode, _PROBABILITY] /= total
