"""The platform's axes, in which objects are tracked, and the areas that users have drawn in them."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.platform import PlatformSettings
from chirptrack.config.tracking import Corners, TrackingSettings
from chirptrack.maths.model.manifold import Floats

Places = NDArray[np.complex128]
"""Points or vectors on the ground, as x + jy. The tracker's are from the radar, in the platform's axes."""


class Site:
    def __init__(self, platform: PlatformSettings, rules: TrackingSettings) -> None:
        self.origin_m, self.height_m = complex(*platform.position_m[:2]), platform.position_m[2]
        self.rotation: Floats = (
            _about(2, platform.yaw_deg) @ _about(1, platform.pitch_deg) @ _about(0, platform.roll_deg)
        )
        """(3, 3): from the array's axes to the platform's."""
        self._boundary = None if rules.boundary_m is None else self._from_radar(rules.boundary_m)
        self._zones = {name: self._from_radar(corners) for name, corners in rules.zones_m.items()}

    def is_within(self, places_m: Places) -> NDArray[np.bool_] | bool:
        return self._boundary is None or _encloses(self._boundary, places_m)

    def zones_of(self, places_m: Places) -> list[list[str]]:
        inside = {name: _encloses(corners, places_m).tolist() for name, corners in self._zones.items()}
        return [[name for name in inside if inside[name][row]] for row in range(len(places_m))]

    def _from_radar(self, corners: Corners) -> Places:
        """The first comes again at the end."""
        return np.array([*corners, corners[0]]) @ [1, 1j] - self.origin_m


def _about(axis: int, angle_deg: float) -> Floats:
    """A right-handed turn."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], axis, (0, 1))


def _encloses(corners: Places, places: Places) -> NDArray[np.bool_]:
    """Seen from inside, the corners go once round."""
    sights = corners - places[:, None]
    return np.abs(np.angle(sights[:, 1:] * sights[:, :-1].conj()).sum(1)) > np.pi
