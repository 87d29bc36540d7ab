"""A client of gpsd."""

import contextlib
import math
import socket
import threading
import time
from collections import deque
from typing import NamedTuple

import msgspec

from chirptrack.config.core import host_and_port
from chirptrack.maths.earth import wrapped_deg
from chirptrack.outputs.place.heading import HeadingFollower

STALE_S = 3.0
_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_RETRY_S, _SILENCE_S = 1.0, 10.0
_MAX_LINE_BYTES = 1 << 16
_POSITIONS = 64
_EARTH_RADIUS_M = 6_371_000.0
# Above the first speed, the course is the way that the vehicle faces. Below the second, it stands and cannot turn.
_DRIVING_M_S, _STANDING_M_S = 2.0, 0.3
_CREEPING_DEG_PER_M = 3.0  # between them, it may turn unseen by about this much
_VELOCITY_STD_M_S = 0.1
# gpsd's eph is a radius that holds about 95 %. Without it, an ordinary receiver is assumed.
_EPH_DEVIATIONS, _USUAL_STD_M = 2.45, 3.0


class _Notice(msgspec.Struct):
    """The keys that we read, of a TPV or an ATT."""

    kind: str = msgspec.field(name="class")
    device: str = ""
    time: str | None = None
    mode: int = 0
    lat: float = math.nan
    lon: float = math.nan
    eph: float = _EPH_DEVIATIONS * _USUAL_STD_M
    track: float | None = None
    speed: float = 0.0
    heading: float | None = None


class Position(NamedTuple):
    time_s: float
    latitude_deg: float
    longitude_deg: float
    std_m: float
    speed_m_s: float
    course_deg: float

    def after(self, seconds: float) -> "Position":
        step_deg, course_rad = math.degrees(self.speed_m_s * seconds / _EARTH_RADIUS_M), math.radians(self.course_deg)
        east_deg = step_deg * math.sin(course_rad) / math.cos(math.radians(self.latitude_deg))
        latitude_deg = min(90.0, max(-90.0, self.latitude_deg + step_deg * math.cos(course_rad)))
        return self._replace(latitude_deg=latitude_deg, longitude_deg=wrapped_deg(self.longitude_deg + east_deg))


class Gpsd:
    """It listens in a thread from `start` to `close`, and connects again whenever it must.

    Times are on the monotonic clock.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self.trouble = "it has not answered yet"
        """Why there is no position, while there is none."""
        self._positions: deque[Position] = deque(maxlen=_POSITIONS)
        self._headings = HeadingFollower()
        self._compass_s = -math.inf
        self._course_deg: float | None = None
        self._course_std_deg = 0.0
        self._followed = _Notice("")
        self._closing = threading.Event()
        self._socket: socket.socket | None = None

    def start(self) -> None:
        threading.Thread(target=self._run, name="gpsd", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        if link := self._socket:
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def position(self, time_s: float) -> Position | None:
        """The last one before then, carried forward unless it is stale. Its `time_s` stays that of the report."""
        positions = self._positions.copy()
        found = next((each for each in reversed(positions) if each.time_s <= time_s), None)
        if found is None:
            return positions[0] if positions else None
        return found if time_s - found.time_s > STALE_S else found.after(time_s - found.time_s)

    def heading(self, time_s: float) -> tuple[float, float] | None:
        is_at_rest = self._positions[-1].speed_m_s < _STANDING_M_S if self._positions else False
        return self._headings.at(time_s, is_at_rest and time_s - self._compass_s > STALE_S)

    def take(self, line: bytes, now_s: float) -> None:
        try:
            notice = msgspec.json.decode(line, type=_Notice)
        except ValueError:
            self.trouble = "what answers there is not gpsd"
            return
        if notice.kind == "ATT" and notice.heading is not None:
            self._compass_s = now_s
            self._headings.add(now_s, notice.heading)
        elif notice.kind == "TPV" and notice.mode >= 2 and abs(notice.lat) <= 90 and abs(notice.lon) <= 180:
            self._take_position(notice, now_s)
        elif notice.kind in ("TPV", "VERSION"):
            self.trouble = "its receiver has no fix"

    def _take_position(self, notice: _Notice, now_s: float) -> None:
        """gpsd may have several receivers, and may tell of one instant several times as it learns more."""
        interval_s = now_s - self._positions[-1].time_s if self._positions else math.inf
        followed = self._followed
        is_repeat = notice.time is not None and notice.time == followed.time
        if interval_s <= STALE_S and notice.device != followed.device:
            return
        if is_repeat and (followed.track is not None or notice.track is None):
            return
        self._followed, self.trouble = notice, "it has fallen silent"
        speed_m_s = 0.0 if notice.track is None else notice.speed
        std_m = notice.eph / _EPH_DEVIATIONS
        self._positions.append(Position(now_s, notice.lat, notice.lon, std_m, speed_m_s, notice.track or 0.0))
        if notice.track is not None and speed_m_s >= _DRIVING_M_S:
            self._course_deg, self._course_std_deg = notice.track, math.degrees(_VELOCITY_STD_M_S / speed_m_s)
        elif interval_s > STALE_S:
            self._course_std_deg = 180.0  # it may have been driven meanwhile
        elif speed_m_s >= _STANDING_M_S:
            self._course_std_deg += _CREEPING_DEG_PER_M * speed_m_s * interval_s
        if now_s - self._compass_s > STALE_S:
            if self._course_deg is not None:
                self._headings.add(now_s, self._course_deg, self._course_std_deg)
            else:
                self._headings.add(now_s, 0.0, 180.0)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with socket.create_connection(host_and_port(self.address), _SILENCE_S) as self._socket:
                    self._socket.sendall(_WATCH)
                    with self._socket.makefile("rb") as lines:
                        while not self._closing.is_set() and (line := lines.readline(_MAX_LINE_BYTES)):
                            self.take(line, time.monotonic())
            except TimeoutError:
                continue
            except (OSError, UnicodeError) as error:
                self.trouble = f"it cannot be reached ({getattr(error, 'strerror', error)})"
            self._closing.wait(_RETRY_S)
