"""An object's motion in the plane: an extended Kalman filter for each fold that its velocity may have.

A state is (x, y, vx, vy). What a radar sees of it is *polar*: (range, bearing in radians, radial velocity).
"""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.maths.model.manifold import Floats

RANGE, BEARING, VELOCITY = range(3)

# An acceleration is taken to last about this long.
_MANOEUVRE_S = 0.25
# Nothing goes from rest to the speed limit in less than this.
_RUN_UP_S = 0.5
# The log odds that each dwell gives to the fold which it measured itself, and those at which a fold is dropped.
_DWELL_ODDS, _DROPPED_ODDS = 0.5, 15.0
# A folded velocity is the exception, so it must be shown.
_PRIOR_ODDS = 2.0
_NEAREST_M = 1e-6


class Limits(NamedTuple):
    speed_m_s: float
    acceleration_m_s2: float
    fold_m_s: float
    """Velocities this far apart look alike; infinite if they are not measured."""
    folds: int
    """Each way."""
    wander_m: float
    """How far an object's centre of echoes may stray from dwell to dwell."""


def polar_difference(one: Floats, other: Floats, fold_m_s: float) -> Floats:
    """(..., 3), with the bearing and the velocity each the short way round."""
    difference = one - other
    difference[..., BEARING] -= math.tau * np.rint(difference[..., BEARING] / math.tau)
    if fold_m_s < math.inf:
        difference[..., VELOCITY] -= fold_m_s * np.rint(difference[..., VELOCITY] / fold_m_s)
    return difference


class Motion:
    """`means` is (folds, 4) and `covariances` (folds, 4, 4), with the likeliest fold first."""

    def __init__(self, measured: Floats, variances: Floats, limits: Limits) -> None:
        self._limits = limits
        range_m, bearing, velocity_m_s = measured
        steps = [k * limits.fold_m_s for k in range(-limits.folds, limits.folds + 1) if k]
        velocities_m_s = [
            velocity_m_s,
            *(velocity_m_s + step for step in steps if abs(velocity_m_s + step) <= limits.speed_m_s),
        ]
        along, across = np.array([[math.cos(bearing), -math.sin(bearing)], [math.sin(bearing), math.cos(bearing)]])
        self.means = np.array([[*range_m * along, *each * along] for each in velocities_m_s])
        covariance, radial, sideways = np.zeros((4, 4)), np.outer(along, along), np.outer(across, across)
        covariance[:2, :2] = variances[RANGE] * radial + range_m**2 * variances[BEARING] * sideways
        covariance[2:, 2:] = variances[VELOCITY] * radial + (limits.speed_m_s / 2) ** 2 * sideways
        self.covariances = np.repeat(covariance[None], len(self.means), 0)
        self._log_weights = -_PRIOR_ODDS * (np.arange(len(self.means)) > 0)
        self._project()

    def predict(self, step_s: float) -> None:
        """Constant velocity, with white acceleration. Each limit stands at two standard deviations."""
        transition, speed_m_s = np.eye(4) + step_s * np.eye(4, k=2), self._limits.speed_m_s
        density = (min(self._limits.acceleration_m_s2, speed_m_s / _RUN_UP_S) / 2) ** 2 * max(step_s, _MANOEUVRE_S)
        noise = density * (
            np.diag([step_s**3 / 3] * 2 + [step_s] * 2) + step_s**2 / 2 * (np.eye(4, k=2) + np.eye(4, k=-2))
        )
        self.means = self.means @ transition.T
        self.covariances = transition @ self.covariances @ transition.T + noise
        self._project()

    def update(self, measured: Floats, variances: Floats) -> None:
        """The place comes first, as the radial velocity is all but linear in the state once the bearing is known."""
        # Only the range tells the folds apart, as all explain the Doppler shift alike.
        spread = self.polar_variances[:, RANGE] + variances[RANGE] + self._limits.wander_m**2
        is_as_measured = np.abs(measured[VELOCITY] - self.polar[:, VELOCITY]) < self._limits.fold_m_s / 2
        log_weights = self._log_weights - (measured[RANGE] - self.polar[:, RANGE]) ** 2 / spread / 2
        log_weights += _DWELL_ODDS * is_as_measured
        self._correct(polar_difference(measured, self.polar, math.inf), variances, slice(RANGE, VELOCITY))
        self._project()
        self._correct(self._unfolded(measured) - self.polar, variances, slice(VELOCITY, None))
        log_weights -= log_weights.max()
        kept = np.argsort(-log_weights, kind="stable")[: (log_weights > -_DROPPED_ODDS).sum()]
        self.means, self.covariances, self._log_weights = self.means[kept], self.covariances[kept], log_weights[kept]
        # A jump to another echo must not become a speed that nothing has. What was measured is believed, though.
        fastest_m_s = max(self._limits.speed_m_s, abs(measured[VELOCITY]))
        self.means[:, 2:] *= fastest_m_s / np.maximum(np.hypot(*self.means[:, 2:].T), fastest_m_s)[:, None]
        self._project()

    def _unfolded(self, measured: Floats) -> Floats:
        """(folds, 3): the measurement at the velocity nearest to each filter's that the speed limit allows."""
        unfolded = np.tile(measured, (len(self.means), 1))
        speed_m_s, fold_m_s = self._limits.speed_m_s, self._limits.fold_m_s
        if fold_m_s < math.inf:
            least, most = np.trunc((np.array([-speed_m_s, speed_m_s]) - measured[VELOCITY]) / fold_m_s)
            nearest = np.rint((self.polar[:, VELOCITY] - measured[VELOCITY]) / fold_m_s)
            unfolded[:, VELOCITY] += fold_m_s * nearest.clip(least, most)
        return unfolded

    def _correct(self, innovations: Floats, variances: Floats, part: slice) -> None:
        """A Kalman update by part of the measurement, in Joseph's form."""
        jacobians, innovations = self._jacobians[:, part], innovations[:, part]
        noise = ((variances + self._curvature)[:, None] * np.eye(3))[:, part, part]
        gains = np.linalg.solve(jacobians @ self.covariances @ jacobians.mT + noise, jacobians @ self.covariances).mT
        keep = np.eye(4) - gains @ jacobians
        self.means = self.means + (gains @ innovations[..., None])[..., 0]
        self.covariances = keep @ self.covariances @ keep.mT + gains @ noise @ gains.mT

    def bearing_gaussian(self) -> tuple[float, Floats]:
        """Of the likeliest fold: the bearing's rate, and the covariance of the bearing and its rate, in radians."""
        range_m, _, velocity_m_s = self.polar[0]
        by_bearing, by_range = self._jacobians[0, BEARING, :2], self._jacobians[0, RANGE, :2]
        rate = float(by_bearing @ self.means[0, 2:])
        jacobian = np.array(
            [[*by_bearing, 0, 0], [*-(velocity_m_s * by_bearing + rate * by_range) / range_m, *by_bearing]]
        )
        return rate, jacobian @ self.covariances[0] @ jacobian.T

    def _project(self) -> None:
        """Set `polar` and `polar_variances`, each (folds, 3)."""
        polar, jacobians, curvature = [], [], []
        for (x, y, vx, vy), covariance in zip(self.means.tolist(), self.covariances, strict=True):
            range_m = max(math.hypot(x, y), _NEAREST_M)
            cos, sin = x / range_m, -y / range_m
            radial, sideways = vx * cos - vy * sin, (vx * sin + vy * cos) / range_m
            polar.append((range_m, math.atan2(sin, cos), radial))
            jacobians.append(
                ((cos, -sin, 0, 0), (-sin / range_m, -cos / range_m, 0, 0), (sideways * sin, sideways * cos, cos, -sin))
            )
            # While the sideways motion is unknown, range and radial velocity are far from linear in the state.
            across = np.array([[sin, cos, 0, 0], [0, 0, sin, cos]])
            place, pace = (across @ covariance @ across.T).diagonal()
            curvature.append((place**2 / (2 * range_m**2), 0, 2 * place * pace / range_m**2))
        self.polar, self._jacobians, self._curvature = np.array(polar), np.array(jacobians), np.array(curvature)
        self.polar_variances = (self._jacobians @ self.covariances * self._jacobians).sum(2)
