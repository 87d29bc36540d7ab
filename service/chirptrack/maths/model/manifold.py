"""Where a source can be, and the delays that each place gives the sensors.

A *place* is (..., 3): bearing and elevation in radians, and the wavefront's curvature, which is one over the distance
from the origin in metres. A far source in the x-y plane has (bearing, 0, 0).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chirptrack.maths.model.wavefront import extra_path

Floats = NDArray[np.float64]

BEARING, ELEVATION, CURVATURE = range(3)

# A layout thinner than this share of its length cannot tell its two sides apart.
THIN = 1e-4


def place(doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, distance_m: ArrayLike = math.inf) -> Floats:
    """(..., 3) places from the units that users see."""
    coordinates = np.radians(doa_deg), np.radians(elevation_deg), 1 / np.asarray(distance_m, float)
    return np.stack(np.broadcast_arrays(*coordinates), -1)


def direction(places: Floats) -> Floats:
    """(..., 3) unit vectors from the origin towards the places."""
    bearing, elevation = places[..., BEARING], places[..., ELEVATION]
    return np.stack([np.cos(elevation) * np.cos(bearing), -np.cos(elevation) * np.sin(bearing), np.sin(elevation)], -1)


def place_towards(vectors: Floats, curvature: ArrayLike = 0.0) -> Floats:
    """(..., 3) places in the direction of vectors (..., 3) of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack(np.broadcast_arrays(np.arctan2(-y, x), np.arctan2(z, np.hypot(x, y)), curvature), -1)


def within_view_deg(bearing_deg: float, slack_deg: float, view: tuple[float, float, float]) -> float:
    """`Manifold.bearing_in_view_deg`, with NaN for None, in a form that a kernel can be made of."""
    low_deg, high_deg, mirror_deg = view
    if low_deg <= bearing_deg <= high_deg:
        return bearing_deg
    middle_deg, reach_deg = (low_deg + high_deg) / 2, (high_deg - low_deg) / 2
    off_deg = (bearing_deg - middle_deg + 180) % 360 - 180
    if abs(off_deg) > reach_deg and abs(mirror_deg) < math.inf:
        mirrored_deg = (2 * mirror_deg - bearing_deg - middle_deg + 180) % 360 - 180
        off_deg = mirrored_deg if abs(mirrored_deg) < abs(off_deg) else off_deg
    if not abs(off_deg) <= reach_deg + slack_deg + 1e-9:
        return math.nan
    return middle_deg + min(max(off_deg, -reach_deg), reach_deg)


class Line(NamedTuple):
    axis: Floats
    """(3,), of unit length."""
    gap_m: float
    """The widest between neighbouring sensors."""


class Manifold:
    """The places that an estimator considers for one layout of sensors.

    Parameters
    ----------
    positions_m
        (sensors, 2 or 3). They may coincide, as those of a virtual array do.
    elevation, near_field
        Whether elevation and curvature are estimated, or held at zero.
    view_deg
        (low, high) bearings of interest. Of two sides that the layout cannot tell apart, it picks the one they face.
    """

    def __init__(
        self,
        positions_m: ArrayLike,
        speed_m_s: float,
        elevation: bool = False,
        near_field: bool = False,
        view_deg: tuple[float, float] = (-180.0, 180.0),
    ) -> None:
        positions = np.asarray(positions_m, float)
        self.positions_m = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        """(sensors, 3)."""
        self.speed_m_s, self.elevation, self.near_field, self.view_deg = speed_m_s, elevation, near_field, view_deg
        self.free = [BEARING, *[ELEVATION] * elevation, *[CURVATURE] * near_field]
        """The coordinates of a place that are estimated."""
        self.centroid_m: Floats = self.positions_m.mean(0)
        self.radius_m = float(np.linalg.norm(self.positions_m - self.centroid_m, axis=1).max())
        extents_m = np.linalg.svd(np.vstack([self.positions_m - self.centroid_m, np.zeros(3)]), compute_uv=False)
        self.is_line = bool(extents_m[1] <= THIN * extents_m[0])
        self.spread_m = float(extents_m[0]) / math.sqrt(len(positions))
        """The RMS extent of the sensors, in the direction where it is largest."""
        self._middle_rad = math.radians(sum(view_deg) / 2)
        self.front = self._front()
        """For a line or a plane of sensors, the unit normal on the side where sources are taken to be; else None."""
        self.limits = self._limits()
        """(3, 2): the lowest and highest value of each coordinate that the layout can tell apart."""

    def delays_s(self, places: Floats) -> Floats:
        """(..., sensors): how much later than the origin each sensor hears each place."""
        return self._paths(places)[0] / self.speed_m_s

    def jacobian_s(self, places: Floats) -> Floats:
        """(..., free coordinates, sensors): the derivatives of `delays_s`."""
        derivatives = self._paths(places)[1:]
        return np.stack([derivatives[coordinate] for coordinate in self.free], -2) / self.speed_m_s

    def centred(self) -> "Manifold":
        """The same sensors with the origin at their centroid, where a fit is best conditioned."""
        return Manifold(
            self.positions_m - self.centroid_m, self.speed_m_s, self.elevation, self.near_field, self.view_deg
        )

    def in_front(self, places: Floats) -> Floats:
        """The places, or their mirror images where they lie behind a line or a plane of sensors through the origin.

        Bearings come back within half a turn of the view's middle, and elevations within a quarter turn of level.
        """
        vectors = direction(places)
        if self.front is not None:
            vectors = vectors - 2 * np.minimum(vectors @ self.front, 0)[..., None] * self.front
        folded = place_towards(vectors, places[..., CURVATURE])
        folded[..., BEARING] = self._near_middle(folded[..., BEARING])
        return folded

    def bearing_in_view_deg(self, bearing_deg: float, slack_deg: float = 0.0) -> float | None:
        """The bearing, or its mirror image in a line or an upright panel, within the view; None if it is outside.

        A bearing that is at most slack_deg outside is put on the edge.
        """
        within_deg = within_view_deg(bearing_deg, slack_deg, self.view)
        return None if math.isnan(within_deg) else within_deg

    @functools.cached_property
    def view(self) -> tuple[float, float, float]:
        """In degrees: the ends of the field of view, and a bearing along the line or panel, which may be infinite."""
        return float(self.view_deg[0]), float(self.view_deg[1]), math.degrees(self.limits[BEARING, 0])

    @functools.cached_property
    def line(self) -> Line | None:
        """The one that the sensors are on, if any."""
        if not self.is_line:
            return None
        axis = np.linalg.svd(self.positions_m - self.centroid_m, full_matrices=False)[2][0]
        return Line(axis, float(np.diff(np.sort(self.positions_m @ axis)).max()))

    def _paths(self, places: Floats) -> tuple[Floats, ...]:
        x, y, z = self.positions_m.T
        return extra_path(x, y, z, *(places[..., coordinate, None] for coordinate in range(3)))

    def _near_middle(self, bearing_rad: Floats) -> Floats:
        return bearing_rad - 2 * np.pi * np.round((bearing_rad - self._middle_rad) / (2 * np.pi))

    def _front(self) -> Floats | None:
        size = 3 if self.elevation else 2
        _, extents_m, axes = np.linalg.svd(np.vstack([self.positions_m - self.centroid_m, np.zeros((2, 3))])[:, :size])
        blind = axes[extents_m <= THIN * extents_m[0]]
        if not len(blind):
            return None
        # Towards the view and upwards, and a little to the right to settle a tie.
        wanted = direction(np.array([self._middle_rad + 1e-6, math.pi / 4, 0.0]))[:size]
        normal = np.pad(blind.T @ (blind @ wanted), (0, 3 - size))
        return normal / np.linalg.norm(normal) if normal.any() else np.pad(blind[0], (0, 3 - size))

    def _limits(self) -> Floats:
        sharpest = 2 / max(self.radius_m, 1e-30)  # a source halfway to the centre; negative values keep a fit unbiased
        limits = np.array([[-np.inf, np.inf], [-np.inf, np.inf], [-sharpest, sharpest]])
        if self.front is not None and abs(self.front[2]) < THIN:
            facing_rad = self._near_middle(place_towards(self.front)[BEARING])
            limits[BEARING] = facing_rad - np.pi / 2, facing_rad + np.pi / 2
            limits[ELEVATION] = -np.pi / 2, np.pi / 2
        elif self.front is not None and self.front[2] > 1 - THIN**2:
            limits[ELEVATION] = 0, np.pi  # over the zenith and down the other side
        return limits
