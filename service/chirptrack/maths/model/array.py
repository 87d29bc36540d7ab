"""Sensor positions and the delays that they give a plane wave."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.manifold import THIN, Manifold, place

SPEED_OF_LIGHT_M_S = 299_792_458.0
MAX_SENSORS = 128

# Beam power, relative to the main lobe, from which another lobe is as good an answer.
_GRATING_POWER = 0.95
# Gains and shadowing differ by far less than this.
_DEAD_POWER = 1e-3


class Array:
    """Omnidirectional sensors. +x is boresight, +y is left, +z is up, and bearings grow clockwise.

    Parameters
    ----------
    positions_m
        (x, y) or (x, y, z) of each sensor, in the order of the channels.
    speed_m_s
        Speed of the wave.
    field_of_view_deg
        (low, high) limits of the reported bearings. The default is the full circle, or for sensors on a line or an
        upright panel, which cannot tell its two sides apart, the half that faces boresight.
    """

    def __init__(
        self,
        positions_m: ArrayLike,
        speed_m_s: float = SPEED_OF_LIGHT_M_S,
        field_of_view_deg: Sequence[float] | None = None,
    ) -> None:
        self._positions_m = _checked_positions(positions_m)
        if not _is_positive(speed_m_s):
            raise InputError(f"speed_m_s = {speed_m_s}: give a positive speed, such as 343 in air or 1500 in water")
        self._speed_m_s = float(speed_m_s)
        self._normal_deg = _line_normal_deg(self._positions_m[:, :2])
        self._field_of_view_deg = self._checked_view(field_of_view_deg)
        self._manifold = self.manifold()

    @classmethod
    def uniform_linear(
        cls,
        sensors: int,
        spacing_m: float,
        speed_m_s: float = SPEED_OF_LIGHT_M_S,
        field_of_view_deg: Sequence[float] | None = None,
    ) -> "Array":
        """A line with sensor m at (0, m * spacing_m)."""
        _check_count(sensors)
        if not _is_positive(spacing_m):
            raise InputError(f"spacing_m = {spacing_m}: give the positive distance between neighbouring sensors")
        return cls([(0.0, m * spacing_m) for m in range(sensors)], speed_m_s, field_of_view_deg)

    @classmethod
    def uniform_circular(
        cls,
        sensors: int,
        radius_m: float,
        speed_m_s: float = SPEED_OF_LIGHT_M_S,
        field_of_view_deg: Sequence[float] | None = None,
    ) -> "Array":
        """A circle about the origin, with sensor 0 on boresight and the others clockwise from it."""
        _check_count(sensors)
        if not _is_positive(radius_m):
            raise InputError(f"radius_m = {radius_m}: give the positive distance from the centre to each sensor")
        turn_rad = 2 * np.pi * np.arange(sensors) / sensors
        return cls(radius_m * np.column_stack([np.cos(turn_rad), -np.sin(turn_rad)]), speed_m_s, field_of_view_deg)

    @property
    def positions_m(self) -> NDArray[np.float64]:
        """(sensors, 2), or (sensors, 3) if any height is not zero. Read-only."""
        return self._positions_m

    @property
    def sensors(self) -> int:
        return len(self._positions_m)

    @property
    def is_level(self) -> bool:
        """Whether all the sensors are at one height."""
        extents_m = np.ptp(self._positions_m, axis=0)
        return len(extents_m) == 2 or bool(extents_m[2] <= THIN * extents_m.max())

    @property
    def speed_m_s(self) -> float:
        return self._speed_m_s

    @property
    def field_of_view_deg(self) -> tuple[float, float]:
        return self._field_of_view_deg

    @property
    def broadside_deg(self) -> float | None:
        """For sensors on a line as seen from above, the angle square to it that is nearer boresight; otherwise None."""
        return self._normal_deg

    @property
    def is_full_circle(self) -> bool:
        """Whether the field of view has no edge, so that angles wrap."""
        return self._field_of_view_deg[1] - self._field_of_view_deg[0] >= 360

    def require_bearings(self) -> None:
        if self.sensors < 2:
            raise InputError("sensors = 1: a bearing needs 2 or more. Only a radar with a [dwell] can do without one")

    def manifold(self, elevation: bool | None = None, near_field: bool = False) -> Manifold:
        """The places where sources are sought. By default they have an elevation if the sensors differ in height."""
        elevation = not self.is_level if elevation is None else elevation
        return Manifold(self._positions_m, self._speed_m_s, elevation, near_field, self._field_of_view_deg)

    def delays_s(
        self, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, distance_m: ArrayLike = math.inf
    ) -> NDArray[np.float64]:
        """(..., sensors): how much later than the origin each sensor hears a wave from each place."""
        return self._manifold.delays_s(place(doa_deg, elevation_deg, distance_m))

    def ambiguities(self, frequency_hz: float) -> list[str]:
        """One warning for each way in which two angles in the field of view look alike at this absolute frequency."""
        low_deg, high_deg = self._field_of_view_deg
        if self._normal_deg is not None:
            past_edge_deg = (low_deg - self._normal_deg + 90) % 180
            if past_edge_deg % (180 - 1e-6) + high_deg - low_deg > 180 + 1e-3:
                return [
                    f"field_of_view_deg = [{low_deg:g}, {high_deg:g}] covers both sides of a line of sensors, which "
                    "cannot tell a source from its mirror image: keep it to one side"
                ]
        if self._manifold.elevation and self._manifold.is_line:
            return [
                "the sensors are on one line, which measures only the angle from that line: the error bars of bearing "
                "and elevation show what is left unknown; add a sensor beside the line"
            ]
        lobe = self._grating_lobe_deg(abs(frequency_hz))
        if lobe is None:
            return []
        return [
            f"grating lobes at {abs(frequency_hz):g} Hz: sources at {lobe[0]:.0f} and {lobe[1]:.0f} degrees look "
            "alike; move the sensors closer together or narrow field_of_view_deg"
        ]

    def _grating_lobe_deg(self, frequency_hz: float) -> tuple[float, float] | None:
        wavelengths = math.hypot(*np.ptp(self._positions_m, axis=0)) * frequency_hz / self._speed_m_s
        low_deg, high_deg = self._field_of_view_deg
        angles_deg = np.linspace(low_deg, high_deg, int(np.clip(60 * wavelengths, 181, 8001)))
        steering = np.exp(2j * np.pi * frequency_hz * self.delays_s(angles_deg))
        for look in np.linspace(0, len(angles_deg) - 1, 37).astype(int):
            alike = np.abs(steering @ steering[look].conj()) ** 2 > _GRATING_POWER * self.sensors**2
            lobe = np.cumsum(~alike)  # constant along each run of alike angles
            other = alike & (lobe != lobe[look])
            if self.is_full_circle and alike[0] and lobe[look] in (lobe[0], lobe[-1]):
                other &= (lobe != lobe[0]) & (lobe != lobe[-1])
            if other.any():
                return float(angles_deg[look]), float(angles_deg[other][other.sum() // 2])
        return None

    def _checked_view(self, view_deg: Sequence[float] | None) -> tuple[float, float]:
        if view_deg is None:
            return (-180.0, 180.0) if self._normal_deg is None else (self._normal_deg - 90, self._normal_deg + 90)
        view = _numbers(view_deg)
        if view.shape != (2,) or not -360 <= view[0] < view[1] <= min(360, view[0] + 360):
            shown = list(view_deg) if isinstance(view_deg, tuple) else view_deg
            raise InputError(f"field_of_view_deg = {shown}: give [low, high] between -360 and 360, at most 360 apart")
        return float(view[0]), float(view[1])

    def __repr__(self) -> str:
        return (
            f"Array(positions_m={self._positions_m.tolist()}, speed_m_s={self._speed_m_s}, "
            f"field_of_view_deg={self._field_of_view_deg})"
        )


def _check_count(sensors: int) -> None:
    if not isinstance(sensors, Integral) or not 1 <= sensors <= MAX_SENSORS:
        raise InputError(f"sensors = {sensors}: use a whole number from 1 to {MAX_SENSORS}")


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _numbers(values: ArrayLike) -> NDArray[np.float64]:
    """An array of floats, which is empty if the values make none."""
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        return np.empty(0)


def _checked_positions(positions_m: ArrayLike) -> NDArray[np.float64]:
    positions = _numbers(positions_m)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not np.isfinite(positions).all():
        raise InputError("positions_m: give a finite [x, y] in metres for every sensor, or [x, y, z] for every sensor")
    if not positions[:, 2:].any():
        positions = positions[:, :2].copy()
    _check_count(len(positions))
    if len(np.unique(positions, axis=0)) < len(positions):
        raise InputError("positions_m: two sensors stand in the same place; give each its own position")
    positions.flags.writeable = False
    return positions


def _line_normal_deg(positions_m: NDArray[np.float64]) -> float | None:
    """Broadside of a line of sensors, on the side nearer boresight; None for a layout with some width."""
    if not np.ptp(positions_m, axis=0).any():
        return 0.0  # a mast, or a lone sensor
    _, extent_m, axes = np.linalg.svd(positions_m - positions_m.mean(0), full_matrices=False)
    if extent_m[1] > THIN * extent_m[0]:
        return None
    normal_deg = round(math.degrees(math.atan2(-axes[1, 1], axes[1, 0])), 9)
    return 90 - (90 - normal_deg) % 180


def live_channels(powers: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Those that have noise of their own, to judge by the upper quartile, which several dead ones do not move."""
    ordered = sorted(powers.tolist())
    return powers >= _DEAD_POWER * (ordered[round(0.75 * (len(ordered) - 1))] or ordered[-1])
