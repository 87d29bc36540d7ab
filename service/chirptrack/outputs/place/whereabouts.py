"""What the messages say of the array's place, and its bearings from true north."""

import math
import time
from typing import Any

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.earth import Angles
from chirptrack.maths.model.block import BlockInfo
from chirptrack.outputs.place.gpsd import STALE_S, Gpsd
from chirptrack_clients import messages

BLANK_PLATFORM = messages.Platform().model_dump()
_MAX_HEADING_STD_DEG = 30.0  # beyond it, the heading counts as unknown
_MAX_DELAY_S = 0.5  # from a block's end to its arrival, should the sender's clock run slow
_DRIVING_M_S = 2.0


class Whereabouts:
    """Without a client, as for a recording, `platform.gpsd` gives no place."""

    def __init__(self, settings: Settings, gpsd: Gpsd | None = None) -> None:
        self._platform = platform = settings.platform
        self._is_mapped = settings.output.tak is not None
        self._gpsd, self._epoch, self._clock_s = gpsd, -1, math.inf
        boresight_deg = settings.array.heading_deg
        self.turns = gpsd is not None and boresight_deg is None
        """Whether the heading can change."""
        known: dict[str, Any] = {} if platform.name is None else {"name": platform.name}
        if platform.latitude_deg is not None:
            known |= platform.model_dump(include={"latitude_deg", "longitude_deg"}) | {"position_std_m": 0.0}
        if boresight_deg is not None:
            known["heading_deg"] = (boresight_deg + platform.yaw_deg) % 360
            known["heading_std_deg"] = platform.heading_std_deg
        self.blank = BLANK_PLATFORM | {"position_m": platform.position_m}
        self._fixed = self.blank | known if known or gpsd else None

    def during(self, info: BlockInfo) -> dict[str, Any] | None:
        """The messages' `platform`, at a block's time zero."""
        if self._gpsd is None:
            return self._fixed
        # Blocks arrive late and in bunches, so the least delay yet seen ties the stream's clock to ours.
        latest_s = info.arrival_s - info.duration_s / 2 - info.time_s
        earliest_s = latest_s - _MAX_DELAY_S
        self._clock_s = max(earliest_s, min(latest_s, self._clock_s if info.epoch == self._epoch else math.inf))
        self._epoch = info.epoch
        return self.at(self._clock_s + info.time_s)

    def at(self, time_s: float) -> dict[str, Any] | None:
        """The same, at a time on the monotonic clock."""
        if self._gpsd is None or self._fixed is None or (position := self._gpsd.position(time_s)) is None:
            return self._fixed
        fields = self._fixed | {
            "latitude_deg": position.latitude_deg,
            "longitude_deg": position.longitude_deg,
            "position_std_m": position.std_m,
            "stale": time_s - position.time_s > STALE_S,
        }
        heading = self._gpsd.heading(time_s) if self.turns and not fields["stale"] else None
        if heading and heading[1] <= _MAX_HEADING_STD_DEG:
            fields["heading_deg"] = heading[0] % 360
            fields["heading_std_deg"] = math.hypot(heading[1], self._platform.heading_std_deg)
        return fields

    def turn(self, fields: dict[str, Any] | None) -> tuple[float | None, float]:
        """A `platform`'s heading in the sense of the array's own bearings, and the part of its error that passes."""
        if not fields or fields["heading_deg"] is None:
            return None, 0.0
        sense = 1 if abs(self._platform.roll_deg) <= 90 else -1
        variance = max(0.0, fields["heading_std_deg"] ** 2 - self._platform.heading_std_deg**2)
        return sense * fields["heading_deg"], math.sqrt(variance)

    def from_ahead_deg(self, doa_deg: Angles, elevation_deg: Angles) -> Angles:
        """A direction in the array's axes, as a bearing clockwise from the platform's x axis."""
        platform = self._platform
        if not platform.pitch_deg and not platform.roll_deg:
            return doa_deg - platform.yaw_deg
        doa, elevation = np.radians(doa_deg), np.radians(np.nan_to_num(elevation_deg))
        ahead, left, up = np.cos(doa) * np.cos(elevation), -np.sin(doa) * np.cos(elevation), np.sin(elevation)
        rolled = (left + 1j * up) * np.exp(1j * math.radians(platform.roll_deg))
        pitched = (ahead + 1j * rolled.imag) * np.exp(-1j * math.radians(platform.pitch_deg))
        return -np.degrees(np.arctan2(rolled.real, pitched.real)) - platform.yaw_deg

    @property
    def warnings(self) -> list[str]:
        gpsd, now_s = self._gpsd, time.monotonic()
        fields = self.at(now_s) or self.blank
        if gpsd is None:
            if self._platform.gpsd:
                return ["only `serve` asks platform.gpsd, so these messages have no place: give latitude_deg instead"]
            if self._is_mapped and fields["latitude_deg"] is None:
                return ["output.tak gets nothing while the array has no place: set platform.latitude_deg or gpsd"]
            is_unturned = fields["latitude_deg"] is not None and fields["heading_deg"] is None
            return ["the array has a place but no heading, so no true bearings: set array.heading_deg"] * is_unturned
        if (position := gpsd.position(now_s)) is None:
            return [f"there is no position from gpsd at {gpsd.address}, as {gpsd.trouble}"]
        if fields["stale"]:
            return [f"the position from gpsd at {gpsd.address} is stale, as {gpsd.trouble}"]
        if fields["heading_deg"] is None:
            return ["gpsd gives no heading: drive faster than 2 m/s, add a compass, or set array.heading_deg on a mast"]
        is_driven = not self.turns and position.speed_m_s > _DRIVING_M_S
        return ["the array is moving, but array.heading_deg fixes its heading: remove that key"] * is_driven
