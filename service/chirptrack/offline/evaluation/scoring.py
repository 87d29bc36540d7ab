"""Errors against the truth, beside the Cramér-Rao bound."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from chirptrack.maths.model.bound import cramer_rao_bound
from chirptrack.offline.evaluation.scenario import Parameters, Scenario

OUTLIER_STDS = 5
"""A trial is an outlier if any parameter of any source is further than this many of the bound's deviations."""


@dataclass(frozen=True)
class Score:
    """One method at one point. The arrays are (parameters,), as root mean squares over sources and trials."""

    trials: int
    outliers: int
    short_trials: int
    """Outliers in which too few sources were reported."""
    median_time_s: float
    rmse: Parameters
    """Of every trial."""
    inlier_rmse: Parameters
    """Without the outliers; NaN if nothing is left."""
    bound: Parameters


def bound(scenario: Scenario) -> Parameters:
    """(sources, parameters) standard deviations."""
    receiver = scenario.receiver
    found = cramer_rao_bound(
        receiver.array,
        sample_rate_hz=receiver.sample_rate_hz,
        carrier_hz=receiver.carrier_hz,
        snapshots=receiver.snapshots,
        doa_deg=scenario.sources[:, 0],
        phase_coefficients=scenario.sources[:, 1 : 1 + receiver.order],
        elevation_deg=scenario.sources[:, -1] if receiver.elevation else None,
        snr_db=scenario.snr_db + 20 * np.log10(np.abs(scenario.amplitudes)),
        phase_rad=np.angle(scenario.amplitudes),
    )
    stds = found.doa_std_deg, found.phase_std, found.elevation_std_deg
    return np.column_stack([each for each in stds if each is not None])


def matched_errors(truth: Parameters, stds: Parameters, found: Parameters) -> Parameters:
    """(sources, parameters) errors under the best pairing.

    A source left over is charged its distance to the nearest estimate, or with no estimate at all, to zero.
    """
    errors = (found if len(found) else np.zeros_like(truth[:1]))[None] - truth[:, None]
    errors[..., 0] = (errors[..., 0] + 180) % 360 - 180
    # The logarithm keeps one wild estimate from pulling the good ones away from their sources.
    costs = np.log1p(((errors / stds[:, None]) ** 2).sum(axis=2))
    partners = costs.argmin(axis=1)
    rows, columns = linear_sum_assignment(costs)
    partners[rows] = columns
    return errors[np.arange(len(truth)), partners]


def score(scenario: Scenario, answers: list[Parameters], times_s: list[float]) -> Score:
    stds = bound(scenario)
    errors = np.array([matched_errors(scenario.sources, stds, found) for found in answers])
    short = np.array([len(found) < len(stds) for found in answers])
    outlying = short | (np.abs(errors) > OUTLIER_STDS * stds).any(axis=(1, 2))
    counts = len(answers), int(outlying.sum()), int(short.sum())
    return Score(*counts, float(np.median(times_s)), _rms(errors), _rms(errors[~outlying]), _rms(stds[None]))


def _rms(values: NDArray[np.float64]) -> Parameters:
    return np.sqrt((values**2).mean(axis=(0, 1))) if len(values) else np.full(values.shape[2], np.nan)
