"""One table of [[targets]] in a scene file."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from chirptrack.config.section import Section

MAX_STOPS = MAX_HOPS = 256

_EMITTER_KEYS = (
    *("frequency_hz", "chirp_rate_hz_per_s", "phase_coefficients", "repeat_s", "zero_s", "distance_m"),
    *("bandwidth_hz", "on_s", "hops_hz"),
)
_ECHO_KEYS = ("radial_velocity_m_s", "radial_acceleration_m_s2", "radial_jerk_m_s3", "range_swing_m")
_OBJECT_KEYS = ("speed_m_s", "heading_deg", "loop_s", "length_m", "scatterers", "limbs", "route_m")
_STRAIGHT_KEYS = ("radial_velocity_m_s", "radial_acceleration_m_s2", "radial_jerk_m_s3", "doa_rate_deg_per_s")

Stop = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]

Snr = Annotated[float, Field(ge=-100, le=120)]


class Target(Section):
    """An emitter, or with `range_m` an echo of the scene's transmitter. Its own clock starts at `start_s`."""

    name: str = Field("", max_length=40)
    snr_db: Snr = 10.0
    phase_rad: float = 0.0
    start_s: float = 0.0
    stop_s: float | None = None

    doa_deg: float = Field(ge=-360, le=360)
    doa_rate_deg_per_s: float = 0.0
    doa_swing_deg: float = 0.0
    swing_s: float | None = Field(None, gt=0)
    elevation_deg: float = Field(0.0, ge=-90, le=90)

    frequency_hz: float | None = None
    chirp_rate_hz_per_s: float = 0.0
    phase_coefficients: tuple[float, ...] | None = Field(None, min_length=1, max_length=12)
    repeat_s: float | None = Field(None, gt=0)
    zero_s: float = 0.0
    distance_m: float | None = Field(None, gt=0)
    """From the origin, which curves its wavefront. Far away by default."""
    bandwidth_hz: float = Field(0.0, ge=0)
    """Over which its frequency wanders, as that of a voice or data does."""
    on_s: float | None = Field(None, gt=0)
    """It is silent for the rest of each `repeat_s`."""
    hops_hz: tuple[float, ...] | None = Field(None, min_length=1, max_length=MAX_HOPS)
    """Each repeat adds the next of these to its frequency."""

    range_m: float | None = Field(None, gt=0)
    radial_velocity_m_s: float = 0.0
    radial_acceleration_m_s2: float = 0.0
    radial_jerk_m_s3: float = 0.0
    range_swing_m: float = 0.0

    speed_m_s: float = Field(0.0, ge=0)
    """Along a straight line towards `heading_deg`, on top of any other motion. This and the rest need a [dwell]."""
    heading_deg: float = Field(0.0, ge=-360, le=360)
    loop_s: float | None = Field(None, gt=0)
    """After so long it starts again."""
    length_m: float = Field(0.0, ge=0)
    scatterers: int = Field(1, ge=1, le=64)
    """Along its length. `snr_db` is that of the strongest."""
    limbs: int = Field(0, ge=0, le=16)
    """Fainter echoes, like wheels or legs, at from none to twice its velocity."""
    route_m: tuple[Stop, ...] | None = Field(None, min_length=1, max_length=MAX_STOPS)
    """Places that it goes round at `speed_m_s`, each as x, y and any seconds for which it waits there."""

    @model_validator(mode="before")
    @classmethod
    def _starts_on_its_route(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not keys.get("route_m"):
            return keys
        try:
            start = complex(*keys["route_m"][0][:2])
        except (TypeError, LookupError, ValueError):
            raise ValueError("route_m is a list of places, such as [[2, 0], [5, 1]]") from None
        return {"range_m": max(abs(start), 1e-3), "doa_deg": -math.degrees(math.atan2(start.imag, start.real))} | keys

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.route_m is None:
            return self
        if key := self._first_given(_STRAIGHT_KEYS):
            raise ValueError(f"route_m and {key} each say where it goes: keep one")
        if not self.speed_m_s and len({stop[:2] for stop in self.route_m}) > 1:
            raise ValueError("route_m has several places: add speed_m_s")
        if any(stop[2] < 0 for stop in self.route_m if len(stop) > 2):
            raise ValueError("route_m has a negative wait: give [x, y] or [x, y, seconds]")
        return self

    @model_validator(mode="after")
    def _one_signal(self) -> Self:
        if self.range_m is not None and (key := self._first_given(_EMITTER_KEYS)):
            raise ValueError(f"range_m makes an echo, whose signal is the [waveform]: remove range_m or {key}")
        if self.range_m is None and (key := self._first_given(_ECHO_KEYS)):
            raise ValueError(f"{key} describes an echo: add range_m")
        if self.phase_coefficients is not None and (key := self._first_given(_EMITTER_KEYS[:2])):
            raise ValueError(f"phase_coefficients and {key} each describe the signal: keep one")
        if self.range_m is None and self.frequency_hz is None and self.phase_coefficients is None:
            raise ValueError("give frequency_hz or phase_coefficients for an emitter, or range_m for an echo")
        if self.repeat_s is None and (key := self._first_given(("on_s", "hops_hz"))):
            raise ValueError(f"{key} describes each repeat: add repeat_s")
        if (self.doa_swing_deg or self.range_swing_m) and self.swing_s is None:
            raise ValueError("a swing needs its period: add swing_s")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s = {self.stop_s:g} is not after start_s = {self.start_s:g}: raise it")
        return self

    def first_object_key(self) -> str | None:
        """Of those given, the first that only a dwell can show."""
        return self._first_given(_OBJECT_KEYS)

    def _first_given(self, keys: tuple[str, ...]) -> str | None:
        return next((key for key in keys if getattr(self, key) != type(self).model_fields[key].default), None)
