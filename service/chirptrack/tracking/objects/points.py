"""Echoes as points on the ground, which is all that the tracker's kernels see of them."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.model.manifold import Floats
from chirptrack.tracking.objects.plane import dot
from chirptrack.tracking.objects.track import FREE, POINT

# Sitting down and getting up show in the radial velocity of a radar that looks down.
_VERTICAL_M_S = 0.3
# An echo is often missed until it is this far over the threshold.
_FAINT_DB = 2.0


def points_of(echoes: Table, rotation: Floats, doa_noise_deg: float) -> Table:
    """`rotation` turns the array's axes into the platform's. Velocities are still as the radar measured them."""
    points = np.zeros(len(echoes), POINT)
    _fill(points, echoes, rotation, doa_noise_deg)
    return points


@kernel
def _fill(points: Table, echoes: Table, rotation: Floats, doa_noise_deg: float) -> None:
    for row, echo in enumerate(echoes):
        point, has_elevation = points[row], not math.isnan(echo.elevation_deg)
        bearing, elevation = math.radians(echo.doa_deg), math.radians(echo.elevation_deg) if has_elevation else 0.0
        cos, sin, level, up = math.cos(bearing), math.sin(bearing), math.cos(elevation), math.sin(elevation)
        point.sight, rise = _turned(rotation, level * cos, -level * sin, up)
        point.place_m, point.height_m, point.range_m = echo.range_m * point.sight, echo.range_m * rise, echo.range_m
        # How far one error bar of each coordinate moves it.
        sideways = _turned(rotation, -level * sin, -level * cos, 0.0)[0]
        point.misfit = 1 - echo.wavefront_fit if echo.wavefront_fit < 1 else 0.0
        sideways *= echo.range_m * math.radians(math.hypot(echo.doa_std_deg, doa_noise_deg))
        upwards = _turned(rotation, -up * cos, up * sin, level)[0]
        upwards *= echo.range_m * math.radians(echo.elevation_std_deg) if has_elevation else 0.0
        outwards = echo.range_std_m * point.sight
        point.variance = dot(sideways, sideways) + dot(upwards, upwards) + dot(outwards, outwards)
        point.pseudo = sideways * sideways + upwards * upwards + outwards * outwards
        if math.isnan(echo.radial_velocity_m_s):
            point.velocity_variance = 1e12
        else:
            point.velocity_m_s = echo.radial_velocity_m_s
            point.velocity_variance = echo.radial_velocity_std_m_s**2 + (_VERTICAL_M_S * rise) ** 2
        point.amplitude, point.margin_db, point.owner = echo.amplitude, echo.margin_db - _FAINT_DB, FREE
        point.has_sure_fold = echo.velocity_ambiguous == 0


@kernel
def _turned(rotation: Floats, x: float, y: float, z: float) -> tuple[complex, float]:
    """Its part along the ground, and its part upwards."""
    return (
        complex(
            rotation[0, 0] * x + rotation[0, 1] * y + rotation[0, 2] * z,
            rotation[1, 0] * x + rotation[1, 1] * y + rotation[1, 2] * z,
        ),
        rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2] * z,
    )
