"""Which echoes belong to an object, and the one measurement that they make together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.radar.result import Echo
from chirptrack.realtime.tracking.objects.motion import (
    BEARING,
    RANGE,
    VELOCITY,
    Floats,
    Limits,
    Motion,
    polar_difference,
)

Mask = NDArray[np.bool_]

# A vehicle's width over its length.
_WIDTH_SHARE = 0.45
# A body's echoes share its radial velocity to this share, and to this many Doppler cells.
_BODY_SHARE, _BODY_CELLS = 0.1, 1.5
# Squared standard deviations beyond the extent: chi-squared with three degrees of freedom, at 99.9 %.
_GATE = 16.3
# Wheels and limbs move at up to twice a body's speed, and echo at least this much less. Far fainter echoes are an
# object's whatever their velocity: vibration, and what its subtraction left.
_LIMB_DB, _FAINT_DB = 3.0, 20.0


class Echoes(NamedTuple):
    polar: Floats
    """(echoes, 3)."""
    variances: Floats
    """(echoes, 3)."""
    amplitudes: Floats

    @classmethod
    def of(cls, echoes: Sequence[Echo], doa_noise_deg: float, limits: Limits) -> "Echoes":
        rows = [
            (
                *(echo.motion[0], echo.doa_deg, (*echo.motion, 0.0)[1]),
                *(
                    echo.motion_std[0],
                    np.hypot(echo.doa_std_deg, doa_noise_deg),
                    (*echo.motion_std, limits.speed_m_s)[1],
                ),
                echo.amplitude,
            )
            for echo in echoes
        ]
        table = np.reshape(rows, (-1, 7)) * [1, np.pi / 180, 1, 1, np.pi / 180, 1, 1]
        return cls(table[:, :3], table[:, 3:6] ** 2, table[:, 6])


class Fit(NamedTuple):
    """How each echo suits an object."""

    is_body: Mask
    is_limb: Mask
    """In its place, and faint enough for its velocity, if the object's strongest echo is as loud as given."""
    cost: Floats
    """Twice the negative log-likelihood, to choose between objects."""


class Extent:
    """An object is a box that points the way it moves. Its strongest echo may be at either end."""

    def __init__(self, size_m: float, velocity_cell_m_s: float, limits: Limits) -> None:
        self._size_m, self._velocity_cell_m_s, self._limits = size_m, velocity_cell_m_s, limits

    def fit(self, motion: Motion, amplitude: float, polar: Floats, variances: Floats, amplitudes: Floats) -> Fit:
        """Under whichever of the motion's folds suits each echo best."""
        offsets = np.abs(polar_difference(polar, motion.polar[:, None], self._limits.fold_m_s))
        reach, spread = self._reach(motion)[:, None], motion.polar_variances[:, None] + variances
        beyond = np.maximum(0, offsets - reach) ** 2 / spread
        is_placed = beyond[..., RANGE] + beyond[..., BEARING] < _GATE
        is_slow_enough = offsets[..., VELOCITY] < np.abs(motion.polar[:, None, VELOCITY]) + reach[..., VELOCITY]
        below_db = 20 * np.log10(amplitude / amplitudes)
        is_limb = is_placed & (below_db > np.where(is_slow_enough, _LIMB_DB, _FAINT_DB))
        spread = spread + (reach / 2) ** 2
        cost = (offsets**2 / spread + np.log(spread)).sum(2)
        return Fit((beyond.sum(2) < _GATE).any(0), is_limb.any(0), cost.min(0))

    def may_touch(self, one: Motion, other: Motion) -> bool:
        """Whether one body could reach both, whichever way it points. Its heading takes a few dwells to show."""
        return math.dist(one.means[0, :2], other.means[0, :2]) < self._size_m

    def coincide(self, one: Motion, other: Motion) -> bool:
        """Whether two motions are those of one body."""
        reach, offsets = self._reach(one)[0], polar_difference(other.polar[0], one.polar[0], self._limits.fold_m_s)
        difference = one.means[0, 2:] - other.means[0, 2:]
        spread = one.covariances[0, 2:, 2:] + other.covariances[0, 2:, 2:] + reach[VELOCITY] ** 2 * np.eye(2)
        return bool((np.abs(offsets) < reach).all() and difference @ np.linalg.solve(spread, difference) < 2)

    def _reach(self, motion: Motion) -> Floats:
        """(folds, 3): how far from its centre the body's echoes may lie."""
        ranges_m, radial_m_s = motion.polar[:, RANGE], np.abs(motion.polar[:, VELOCITY])
        sideways_m_s = np.sqrt(np.maximum(0, (motion.means[:, 2:] ** 2).sum(1) - radial_m_s**2))
        # An object at rest has no heading, and counts as end on.
        sine = sideways_m_s / np.hypot(radial_m_s + self._velocity_cell_m_s, sideways_m_s)
        depth_m = self._size_m * np.hypot(np.sqrt(1 - sine**2), _WIDTH_SHARE * sine)
        width_rad = np.arctan2(self._size_m * np.hypot(sine, _WIDTH_SHARE * np.sqrt(1 - sine**2)), ranges_m)
        speed_m_s = _BODY_CELLS * self._velocity_cell_m_s + _BODY_SHARE * radial_m_s + sideways_m_s * width_rad / 2
        return np.column_stack([depth_m, width_rad, speed_m_s])


def centre(echoes: Echoes, members: NDArray[np.intp], fold_m_s: float) -> tuple[Floats, Floats, Floats]:
    """The members' mean by power, its variance from their error bars, and their own variance about it. Each is (3,)."""
    weights = echoes.amplitudes[members] ** 2
    weights, strongest = weights / weights.sum(), echoes.polar[members[weights.argmax()]]
    offsets = polar_difference(echoes.polar[members], strongest, fold_m_s)
    mean = weights @ offsets
    return strongest + mean, weights**2 @ echoes.variances[members], weights @ (offsets - mean) ** 2
