"""What the echoes show to be wrong with `[platform]` or the antennas, in sentences for the user."""

import math

import numpy as np

from chirptrack.maths.detections import ElementValues, Table
from chirptrack.maths.model.dwell import Dwell
from chirptrack.tracking.objects.ego import OwnMotion, fit_velocity

SCENE_MOVES = (
    "the whole scene moves, as it does before a radar on a vehicle, so still things will get tracks: set "
    "platform.moving = true"
)
NO_GROUND = (
    "too few still echoes show the radar's own velocity, so velocities over the ground are stale or missing: check "
    "that dwell.min_speed_m_s is 0, and that waveform.max_speed_m_s covers the platform's speed"
)
BEARINGS_JUMP = (
    "the echoes fit no plane wave, so the tracks go by range and not by bearing: check the antennas' order and signs, "
    "and run `chirptrack calibrate`"
)

# The scene is looked at this often, and an answer stands once it has been given so many times more than the other.
_LOOK_S, _LOOKS = 0.25, 3
# More separate places than a few vehicles fill must agree on one velocity, and they must be most of the echoes.
_MOVING_PLACES, _MOVING_SHARE = 6, 0.5
# Leakage fills this many gates of the still profile, even on a vehicle.
_NEAR_GATES = 4
_GROUND_LOST_S = 2.0


class Doubts:
    def __init__(self, dwell: Dwell) -> None:
        self._dwell, self._looked_s, self._votes, self._scene_moves, self._groundless_s = dwell, 0.0, 0, False, 0.0

    def of_fixed_radar(self, points: Table, values: ElementValues | None, step_s: float) -> list[str]:
        self._looked_s += step_s
        if self._looked_s >= _LOOK_S:
            self._looked_s = 0.0
            self._votes = min(_LOOKS, max(0, self._votes + (1 if self._all_moves(points, values) else -1)))
            self._scene_moves = self._votes == _LOOKS or (self._scene_moves and self._votes > 0)
        return [SCENE_MOVES] * self._scene_moves

    def of_moving_radar(self, own: OwnMotion, step_s: float) -> list[str]:
        self._groundless_s = 0.0 if own.fit and not own.unseen_s else self._groundless_s + step_s
        return [NO_GROUND] * (self._groundless_s > _GROUND_LOST_S)

    def _all_moves(self, points: Table, values: ElementValues | None) -> bool:
        """A lane of traffic agrees on one velocity too, but the clutter then outshines it."""
        dwell = self._dwell
        if len(points) < _MOVING_PLACES or dwell.sweeps == 1 or not dwell.has_bearing:
            return False
        if values is not None:
            still = np.frombuffer(values.still, np.complex64)[_NEAR_GATES * len(dwell.virtual_positions_m) :]
            if np.vdot(still, still).real > len(dwell.virtual_positions_m) * (points["amplitude"] ** 2).sum():
                return False
        if not (fit := fit_velocity(points, dwell, None, math.inf)):
            return False
        return (
            fit.places >= _MOVING_PLACES
            and fit.share > _MOVING_SHARE
            and abs(fit.velocity_m_s) > dwell.velocity_cell_m_s
        )
