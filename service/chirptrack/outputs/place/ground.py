"""From a tracks message to the ground. Offsets are from the platform's origin, as east + j north in metres."""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.earth import toward
from chirptrack_clients.messages import Platform, Track

Covariance = NDArray[np.float64]
"""(2, 2), of east and north."""

# The radius, in error bars, of the ellipse that holds 95 % of a Gaussian in two dimensions.
ELLIPSE_DEVIATIONS = 2.4477


def is_placed(platform: Platform | None) -> bool:
    return platform is not None and None not in (platform.latitude_deg, platform.longitude_deg, platform.heading_deg)


def array_offset_m(platform: Platform) -> complex:
    return complex(*platform.position_m[:2]) * toward(platform.heading_deg or 0.0)


def true_bearing_deg(track: Track, platform: Platform) -> float | None:
    if track.true_bearing_deg is not None or track.doa_deg is None or platform.heading_deg is None:
        return track.true_bearing_deg
    return (platform.heading_deg + track.doa_deg) % 360


def turned(covariance: Covariance, turn: complex) -> Covariance:
    """That of what has been multiplied by `turn`."""
    matrix = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    return matrix @ covariance @ matrix.T


def object_offset(track: Track, platform: Platform) -> tuple[complex, Covariance] | None:
    """Where a radar's track is, with the errors of the platform's place and heading. None for a mere bearing."""
    origin_m, bearing_deg = array_offset_m(platform), true_bearing_deg(track, platform)
    if track.x_m is not None and track.y_m is not None and track.xy_covariance is not None:
        ahead = toward(platform.heading_deg or 0.0)
        offset_m, covariance = complex(track.x_m, track.y_m) * ahead, turned(np.array(track.xy_covariance), ahead)
    elif track.radar and track.radar.range_m is not None and bearing_deg is not None:
        range_m, sight = track.radar.range_m * math.cos(math.radians(track.elevation_deg or 0)), toward(bearing_deg)
        stds_m = [track.radar.range_std_m or 0.0, range_m * math.radians(track.doa_std_deg or 0.0)]
        offset_m, covariance = origin_m + range_m * sight, turned(np.diag(np.square(stds_m)), sight)
    else:
        return None
    swing = turned(np.diag([0.0, math.radians(platform.heading_std_deg or 0.0) ** 2]), offset_m - origin_m)
    return offset_m, covariance + swing + (platform.position_std_m or 0.0) ** 2 * np.eye(2)


def ellipse_m(covariance: Covariance, corners: int = 36) -> NDArray[np.complex128]:
    """The outline that holds 95 %, anticlockwise from the end of its long axis, with the first corner again last."""
    variances, axes = np.linalg.eigh(covariance)
    short_m, long_m = ELLIPSE_DEVIATIONS * np.sqrt(np.maximum(variances, 0))
    turns = 2 * np.pi * (np.arange(corners + 1) % corners) / corners
    return complex(*axes[:, 1]) * (long_m * np.cos(turns) + 1j * short_m * np.sin(turns))
