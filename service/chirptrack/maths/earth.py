"""Compass angles, and a flat map of a part of the earth."""

import cmath
import math
from typing import TypeVar

import numpy as np
from geographiclib.geodesic import Geodesic

Angles = TypeVar("Angles", float, np.ndarray)


def wrapped_deg(angle_deg: Angles) -> Angles:
    """From -180 up to 180."""
    return (angle_deg + 180) % 360 - 180


def toward(bearing_deg: float) -> complex:
    """The unit vector along a compass bearing, as east + j north."""
    return cmath.rect(1, math.radians(90 - bearing_deg))


class Chart:
    """WGS 84 in the azimuthal equidistant projection. A place on it is east + j north, in metres from its centre.

    Within 300 km of the centre, it bends no bearing by more than 0.02 degrees.
    """

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self._centre_deg = latitude_deg, longitude_deg

    def place(self, latitude_deg: float, longitude_deg: float) -> tuple[complex, float]:
        """The place, and what to add to a true bearing there to have it on the chart."""
        line = Geodesic.WGS84.Inverse(*self._centre_deg, latitude_deg, longitude_deg)
        return line["s12"] * toward(line["azi1"]), wrapped_deg(line["azi1"] - line["azi2"])

    def coordinates(self, place_m: complex) -> tuple[float, float, float]:
        """The latitude, the longitude, and that same angle."""
        line = Geodesic.WGS84.Direct(*self._centre_deg, 90 - math.degrees(cmath.phase(place_m)), abs(place_m))
        return line["lat2"], line["lon2"], wrapped_deg(line["azi1"] - line["azi2"])
