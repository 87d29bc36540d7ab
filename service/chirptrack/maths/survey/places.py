"""Where a wave comes from: a grid of places, the climb to a peak, and the error bars."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.manifold import BEARING, CURVATURE, ELEVATION, Floats, Manifold, direction
from chirptrack.maths.survey import kernels

Complexes = NDArray[np.complex128]

# From one place of a grid to the next, the phase at a typical sensor changes by this much.
_STEP_RAD = 0.5
_COARSEST_RAD = math.radians(10)
# An angle that the array cannot measure gets about this error bar.
_UNKNOWN_RAD = math.pi / 2
# A distance is given if the curvature is this many error bars from none.
_CURVED_STDS = 2


class Fix(NamedTuple):
    """A place, with the variances of its three coordinates."""

    place: Floats
    variances: Floats
    misfit_variance: float
    """The part of the bearing's that is not caused by noise."""
    fit: float
    """The share of the signal that a wave from there explains."""
    lobe_gap_rad: float = 0.0
    """To another bearing that fits as well, if there is one."""

    def agrees_with(self, other: "Fix", stds: float, slack_rad: float) -> bool:
        for axis in (BEARING, ELEVATION):
            gap_rad = abs((self.place.item(axis) - other.place.item(axis) + math.pi) % math.tau - math.pi)
            if gap_rad > stds * math.sqrt(self.variances.item(axis) + other.variances.item(axis)) + slack_rad:
                return False
        return True


class Places:
    """Those of a manifold, on a grid that is fine enough for the highest frequency unless it would exceed `most`."""

    def __init__(self, manifold: Manifold, highest_hz: float, most: int, step: float = _STEP_RAD) -> None:
        self.manifold = manifold
        self.width_rad = manifold.speed_m_s / (math.tau * highest_hz * manifold.spread_m)
        """The turn that changes a typical sensor's phase by a radian."""
        step_rad = min(_COARSEST_RAD, step * self.width_rad)
        self.is_fine = True
        while (grid := _grid(manifold, step_rad, most)) is None:
            step_rad, self.is_fine = 1.2 * step_rad, False
        self.grid, self.step_rad = grid, step_rad
        self.delays_s = manifold.delays_s(grid)
        """(places, sensors)."""
        self.directions = direction(grid)
        self._steps = np.zeros(3)
        self._steps[manifold.free] = min(step_rad, _STEP_RAD * self.width_rad)
        self._steps[CURVATURE] /= manifold.radius_m
        self._priors = np.array([_UNKNOWN_RAD, _UNKNOWN_RAD, 1 / manifold.radius_m])[manifold.free] ** -2.0
        self.grid_steering = functools.lru_cache(16)(self._grid_steering)

    def _grid_steering(self, frequency_hz: float) -> NDArray[np.complex64]:
        return phasors(-frequency_hz * self.delays_s)

    def steering(self, place: Floats, frequencies_hz: Floats | float) -> Complexes:
        """(..., sensors)."""
        delays_s = self.manifold.delays_s(place) if place.ndim > 1 else self._paths_s(place)[0]
        return np.exp(-1j * math.tau * np.multiply.outer(frequencies_hz, delays_s))

    def slopes_s(self, place: Floats) -> Floats:
        """The manifold's `jacobian_s`."""
        return self._paths_s(place)[1:][self.manifold.free]

    def _paths_s(self, place: Floats) -> Floats:
        """For one place, NumPy's calls would take ten times as long."""
        paths_m = np.empty((4, len(self.manifold.positions_m)))
        kernels.fill_paths(self.manifold.positions_m, place, paths_m)
        return paths_m / self.manifold.speed_m_s

    def climb(self, matrices: Complexes, frequencies_hz: Floats, start: Floats) -> tuple[Floats, float]:
        """The nearest peak of a beam's power, summed over (bands, sensors, sensors), and that power."""
        place, wavenumbers = start.copy(), math.tau / self.manifold.speed_m_s * frequencies_hz
        matrices = np.ascontiguousarray(matrices, complex)
        return place, kernels.climb(matrices, wavenumbers, self.manifold.positions_m, place, self._steps)

    def variances(self, information: Floats) -> Floats:
        """Of the three coordinates, from the Fisher information of the free ones."""
        variances = np.zeros(3)
        variances[self.manifold.free] = np.linalg.inv(information + np.diag(self._priors)).diagonal()
        return variances

    def fields(self, fix: Fix, has_elevation: bool) -> dict[str, float] | None:
        """A source's, or None if it is outside the field of view."""
        place, stds = self.manifold.in_front(fix.place), np.sqrt(fix.variances)
        std_deg = math.degrees(stds[BEARING])
        if (doa_deg := self.manifold.bearing_in_view_deg(math.degrees(place[BEARING]), 2 * std_deg)) is None:
            return None
        gap_deg = math.degrees(fix.lobe_gap_rad)
        fields = {"doa_deg": doa_deg, "doa_std_deg": math.hypot(std_deg, gap_deg), "wavefront_fit": fix.fit}
        fields |= {"doa_misfit_std_deg": math.degrees(math.sqrt(fix.misfit_variance)), "doa_ambiguous": gap_deg > 0}
        if gap_deg:
            fields |= {"lobe_std_deg": std_deg, "lobe_gap_deg": gap_deg}
        if has_elevation:
            fields["elevation_deg"], fields["elevation_std_deg"] = np.degrees([place[ELEVATION], stds[ELEVATION]])
        if (curvature := place[CURVATURE]) > _CURVED_STDS * stds[CURVATURE] > 0:
            fields["distance_m"], fields["distance_std_m"] = 1 / curvature, stds[CURVATURE] / curvature**2
        return fields

    def are_apart(self, directions: Floats, place: Floats, frequency_hz: float) -> NDArray[np.bool_]:
        """Which of these unit vectors are outside the main lobe of a beam at the place."""
        lobe_rad = 2 * self.manifold.speed_m_s / (math.tau * abs(frequency_hz) * self.manifold.spread_m + 1e-30)
        return np.asarray(directions @ direction(place) < math.cos(min(lobe_rad, 2.0)))

    def bearing_gap_rad(self, place: Floats, other: Floats) -> float:
        """Zero if the other is out of view, or is the same place seen in the mirror of a line or a plane."""
        one, two = self.manifold.in_front(np.array([place, other]))[:, BEARING]
        if self.manifold.bearing_in_view_deg(math.degrees(two)) is None:
            return 0.0
        return float(abs((one - two + math.pi) % math.tau - math.pi))


def phasors(cycles: Floats) -> NDArray[np.complex64]:
    """exp(2 pi j cycles), several times as fast as in double precision."""
    phases = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(phases.shape, np.complex64)
    values.real, values.imag = np.cos(phases), np.sin(phases)
    return values


def _grid(manifold: Manifold, step_rad: float, most: int) -> Floats | None:
    """(places, 3), in rings of one elevation, on the side that the array faces. None if there would be too many."""
    elevations, curvatures = np.zeros(1), np.zeros(1)
    if manifold.elevation:
        rings = math.ceil(math.pi / 2 / step_rad)
        elevations = (np.arange(-rings, rings) + 0.5) * math.pi / 2 / rings
    if manifold.near_field:  # the phase grows half as fast with the curvature, in units of the radius, as with a turn
        curvatures = np.arange(0, 1, 2.5 * step_rad) / manifold.radius_m
    counts = np.ceil(math.tau * np.cos(elevations) / step_rad).astype(int)
    if counts.sum() * len(curvatures) > most * (1 if manifold.front is None else 2):
        return None
    bearings = np.concatenate([(np.arange(count) + 0.5) * math.tau / count - math.pi for count in counts])
    far = np.column_stack([bearings, elevations.repeat(counts), np.zeros(len(bearings))])
    if manifold.front is not None:
        far = far[direction(far) @ manifold.front >= 0]
    return np.concatenate([far + np.array([0, 0, curvature]) for curvature in curvatures])
