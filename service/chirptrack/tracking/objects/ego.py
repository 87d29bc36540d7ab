"""A moving radar's own motion. A still echo's radial velocity is minus the radar's along its line of sight."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Table
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Floats
from chirptrack.tracking.objects.site import Places

Mask = NDArray[np.bool_]

# Fewer still echoes than this, or from fewer places, could be one object.
_MIN_ECHOES = 5
# Echoes that lie within this many range cells of each other share one vote, so that a lorry cannot outvote the street.
_PLACE_CELLS = 10.0
# Velocities are tried for this many pairs of echoes.
_PAIRS = 24
# An uncalibrated board's bearings are off by about this, in a way that neighbouring echoes share.
_BIAS_RAD = math.radians(0.5)
# Real ground echoes scatter by this share of a Doppler cell.
_SCATTER_CELLS = 0.05
# An echo is still within these standard deviations, and this share of a cell, as two that share one disturb each other.
_GATE, _STILL_CELLS = 3.5, 0.3
# A velocity that the last one cannot have become keeps this share of its votes.
_JUMP_SHARE = 0.3
# An echo that is no plane wave, as at a wrong fold, may have its bearing this far off, whatever its error bar.
_ASTRAY_RAD = 0.25
_ITERATIONS = 3
_MAX_TURN_RAD_S = 2.0


class VelocityFit(NamedTuple):
    velocity_m_s: complex
    covariance: Floats
    """(2, 2)."""
    places: float
    """How many separate places agree with it."""
    share: float
    """Of all the places that have an echo."""


def fit_velocity(points: Table, dwell: Dwell, expected_m_s: complex | None, reach_m_s: float) -> VelocityFit | None:
    """The velocity that most places agree on. It is likely to be within this reach of the expected one."""
    if len(points) < _MIN_ECHOES:
        return None
    cells = np.floor(
        np.column_stack([points["place_m"].real, points["place_m"].imag]) / (_PLACE_CELLS * dwell.range_cell_m)
    )
    _, cell, counts = np.unique(cells @ [1, 1e6], return_inverse=True, return_counts=True)
    votes, trials = 1 / counts[cell], _trials(points, dwell, expected_m_s)
    if not len(trials):
        return None
    excess, variances = _excess(points, trials[:, None], dwell)
    # A wide error bar lets any echo agree, so agreement counts for less there.
    scores = (
        np.maximum(0, 1 - excess**2 / variances / _GATE**2) / np.sqrt(1 + variances / dwell.velocity_cell_m_s**2)
    ) @ votes
    if expected_m_s is not None:
        scores *= np.where(np.abs(trials - expected_m_s) < reach_m_s, 1, _JUMP_SHARE)
    velocity_m_s, sights = (
        complex(trials[scores.argmax()]),
        np.column_stack([points["sight"].real, points["sight"].imag]),
    )
    for _ in range(_ITERATIONS):
        excess, variances = _excess(points, velocity_m_s, dwell)
        trust = np.maximum(0, 1 - excess**2 / variances / _GATE**2) ** 2
        weighted = sights.T * (trust / variances)
        covariance = np.linalg.inv(weighted @ sights + np.eye(2) / dwell.max_speed_m_s**2)
        velocity_m_s -= complex(*covariance @ (weighted @ excess))
    if np.count_nonzero(trust) < _MIN_ECHOES:
        return None
    # The bias turns the velocity, and no number of echoes averages that out.
    sideways = _BIAS_RAD * np.array([-velocity_m_s.imag, velocity_m_s.real])
    places = float(votes @ (trust > 0))
    return VelocityFit(velocity_m_s, covariance + np.outer(sideways, sideways), places, places / len(counts))


def are_still(points: Table, velocity_m_s: complex, variance: float, dwell: Dwell) -> Mask:
    excess, variances = _excess(points, velocity_m_s, dwell)
    seen, astray = velocity_m_s * points["sight"].conj(), points["misfit"] * _ASTRAY_RAD**2
    variances += variance + seen.imag**2 * astray + (seen.real * astray) ** 2
    return excess**2 < _GATE**2 * variances + (_STILL_CELLS * dwell.velocity_cell_m_s) ** 2


def turn_rad(before: Table, now: Table, shift_m: complex, step_s: float, dwell: Dwell) -> float | None:
    """By how much the platform has turned to the left, from the still points of two dwells, if enough are the same.

    A turn leaves their ranges as they are, so those pair them.
    """
    moved = before["place_m"] - shift_m
    new, old = np.nonzero(np.abs(np.abs(now["place_m"])[:, None] - np.abs(moved)) < dwell.range_cell_m / 4)
    angles = np.angle(moved[old] * now["place_m"][new].conj())
    variances = (before["variance"][old] + now["variance"][new]) / now["range_m"][new] ** 2 + (_BIAS_RAD / 4) ** 2
    is_possible = np.abs(angles) < _MAX_TURN_RAD_S * step_s + _GATE * np.sqrt(variances)
    angles, variances = angles[is_possible], variances[is_possible]
    if len(angles) < _MIN_ECHOES:
        return None
    agree = (angles - angles[:: len(angles) // _PAIRS + 1, None]) ** 2 < 4 * variances
    best = agree[(agree @ variances**-0.5).argmax()]
    return (
        float(np.average(angles[best], 0, 1 / variances[best]))
        if best.sum() >= max(_MIN_ECHOES, len(angles) / 4)
        else None
    )


def _excess(points: Table, velocity_m_s: complex | Places, dwell: Dwell) -> tuple[Floats, Floats]:
    """Each one's radial velocity over the ground, at the slowest fold, and its variance if it is still."""
    seen, fold_m_s = velocity_m_s * points["sight"].conj(), 2 * dwell.unambiguous_velocity_m_s
    excess = points["velocity_m_s"] + seen.real
    bearing_variances = points["variance"] / points["range_m"] ** 2 + _BIAS_RAD**2
    floor = points["velocity_variance"] + (_SCATTER_CELLS * dwell.velocity_cell_m_s) ** 2
    return excess - fold_m_s * np.rint(excess / fold_m_s), floor + seen.imag**2 * bearing_variances


def _trials(points: Table, dwell: Dwell, expected_m_s: complex | None) -> Places:
    """What pairs of echoes that are far apart in bearing would mean, at each fold that the two may share."""
    order = np.argsort(np.angle(points["sight"]))
    first = np.linspace(0, len(order) // 2 - 1, min(_PAIRS, len(order) // 2)).astype(int)
    one, other = points[order[first]], points[order[first + (len(order) + 1) // 2]]
    steps = 2 * dwell.unambiguous_velocity_m_s * np.arange(-dwell.folds, dwell.folds + 1)[:, None]
    crossing = (one["sight"].conj() * other["sight"]).imag
    trials = 1j * ((one["velocity_m_s"] + steps) * other["sight"] - (other["velocity_m_s"] + steps) * one["sight"])
    trials = (trials / np.where(np.abs(crossing) > 1e-3, crossing, np.nan)).ravel()
    return np.append(trials[np.abs(trials) <= dwell.max_speed_m_s], [] if expected_m_s is None else expected_m_s)


class OwnMotion:
    """Follows the fits from dwell to dwell, and carries the last one over those that have too few still echoes."""

    def __init__(self, dwell: Dwell) -> None:
        self._dwell = dwell
        self.forget()

    def forget(self) -> None:
        self.fit: VelocityFit | None = None
        self.unseen_s, self.turn_rad_s = 0.0, 0.0
        self._still: Table | None = None

    def update(self, points: Table, step_s: float) -> None:
        """Marks the points that are still."""
        dwell, last = self._dwell, self.fit
        self.unseen_s += step_s
        reach_m_s = dwell.max_acceleration_m_s2 * self.unseen_s + dwell.velocity_cell_m_s
        if fit := fit_velocity(points[~points["is_multipath"]], dwell, last and last.velocity_m_s, reach_m_s):
            self.fit, self.unseen_s = fit, 0.0
        points["is_still"] = are_still(points, self.velocity_m_s, self.covariance[0, 0], dwell)
        before, self._still = self._still, points[points["is_still"]]
        if before is not None and last and step_s:
            turn = turn_rad(before, self._still, (last.velocity_m_s + self.velocity_m_s) / 2 * step_s, step_s, dwell)
            self.turn_rad_s = self.turn_rad_s / 2 if turn is None else turn / step_s

    @property
    def velocity_m_s(self) -> complex:
        return self.fit.velocity_m_s if self.fit else 0j

    @property
    def covariance(self) -> Floats:
        """(2, 2)."""
        drift_m_s = self._dwell.max_acceleration_m_s2 / 5 * self.unseen_s
        return self.fit.covariance + drift_m_s**2 * np.eye(2) if self.fit else np.zeros((2, 2))
