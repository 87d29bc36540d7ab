"""The section that says where the array is, and whether it moves (docs/radar.md, docs/maps.md)."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from chirptrack.config.core import HostPort
from chirptrack.config.section import Section

MAX_NAME = 64
NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
"""What would break a line, or XML."""


def _printable(name: str) -> str:
    if found := NOT_TEXT.search(name):
        raise ValueError(f"remove the control character U+{ord(found[0]):04X}")
    return name


class PlatformSettings(Section):
    """The site or vehicle that carries the array. Its x is ahead, y to the left and z up."""

    moving: bool = False
    """Finds a radar's own velocity from its still echoes (docs/radar.md#on-a-robot)."""
    position_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Where the array is mounted."""
    yaw_deg: float = Field(0.0, ge=-360, le=360)
    """How far the array is turned to the left."""
    pitch_deg: float = Field(0.0, ge=-180, le=180)
    """How far it is then tilted downwards."""
    roll_deg: float = Field(0.0, ge=-180, le=180)
    """How far it is then rolled, with its left side rising."""
    name: Annotated[str, Field(min_length=1, max_length=MAX_NAME), AfterValidator(_printable)] | None = None
    """The station's name on maps."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The platform's latitude, on WGS 84."""
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    """Its longitude."""
    gpsd: HostPort | None = None
    """The `host:port` of a gpsd that gives the position, and the heading unless `array.heading_deg` does."""
    heading_std_deg: float = Field(1.0, ge=0, le=30)
    """The error that all true bearings share, from the compass and the calibration."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("a place needs latitude_deg and longitude_deg: give both")
        if self.gpsd and self.latitude_deg is not None:
            raise ValueError("gpsd and latitude_deg each say where the array is: keep one")
        return self
