"""One station's latest message, as evidence."""

import cmath
import math
from typing import Literal

import numpy as np

from chirptrack.config.platform import MAX_NAME, NOT_TEXT
from chirptrack.fusion.evidence import Placement, Ray, Signal
from chirptrack.fusion.triangulation import MAX_RANGE_M
from chirptrack.maths.earth import Chart, toward
from chirptrack.outputs.place import ground
from chirptrack.text import one_line
from chirptrack_clients.messages import Platform, Track, Tracks

State = Literal["ok", "silent", "unplaced", "stale"]

# A station is silent after this long, or this many of its own steps.
_SILENCE_S, _SILENCE_STEPS = 5.0, 3
_PAUSE_S, _PAUSE_STEPS = 1.0, 2.5
_USUAL_HEADING_STD_DEG, _MIN_STD_DEG = 1.0, 0.01
# Each radar sees its own side of an object, so the centre is uncertain by this, and by this share of its length.
_SIDE_M, _SIDE_SHARE = 0.2, 0.3
_ACCELERATION_M_S2 = 3.0
_LARGEST = 1e12
_NEVER = -math.inf  # which is at the same time as nothing, not even itself


class Feed:
    """`label` names the input until its messages give a name."""

    def __init__(self, number: int, label: str) -> None:
        self.number, self.label = number, label
        self.name = one_line(label)[-MAX_NAME:]
        self.platform = Platform()
        self.messages = 0
        self.unsound = 0
        """Messages passed over, since no service could have sent them."""
        self._message: Tracks | None = None
        self._time_s, self._step_s = -math.inf, 0.0
        self._heard_s: dict[int, float] = {}

    def take(self, message: Tracks, time_s: float) -> None:
        if not _is_sound(message):
            self.unsound += 1
            return
        is_same_run = self._message is not None and self._message.run_id == message.run_id
        if is_same_run and time_s > self._time_s:
            self._step_s = min(time_s - self._time_s, 2 * self._step_s or _SILENCE_S)
        heard_s = self._heard_s if is_same_run else {}
        self._heard_s = {
            track.id: time_s
            if track.state == "confirmed" or track.source is not None
            else heard_s.get(track.id, _NEVER)
            for track in message.tracks
        }
        self._message, self._time_s, self.messages = message, time_s, self.messages + 1
        self.platform = platform = message.platform or Platform()
        self.name = NOT_TEXT.sub("?", platform.name[:MAX_NAME]) if platform.name else self.name

    def state(self, time_s: float, chart: Chart | None) -> State:
        if time_s - self._time_s > max(_SILENCE_S, _SILENCE_STEPS * self._step_s):
            return "silent"
        if self.platform.stale:
            return "stale"
        is_placed = chart and ground.is_placed(self.platform) and abs(self.place_on(chart)[0]) < MAX_RANGE_M
        return "ok" if is_placed else "unplaced"

    def place_on(self, chart: Chart) -> tuple[complex, float]:
        return chart.place(self.platform.latitude_deg or 0.0, self.platform.longitude_deg or 0.0)

    def evidence(self, time_s: float, chart: Chart) -> tuple[list[Ray], list[Placement]]:
        """A ray for each track that has no range, and a place for each confirmed one that has."""
        assert self._message
        platform, age_s, rays, objects = self.platform, time_s - self._time_s, [], []
        origin_m, twist_deg = self.place_on(chart)
        twist = cmath.rect(1, -math.radians(twist_deg))
        heading_std_deg = _USUAL_HEADING_STD_DEG if platform.heading_std_deg is None else platform.heading_std_deg
        for track in self._message.tracks:
            key = self.number, self._message.run_id, track.id
            if found := ground.object_offset(track, platform):
                if track.state != "tentative":
                    moved_m, variance_m2 = _motion(track, platform, age_s)
                    covariance = ground.turned(found[1], twist) + variance_m2 * np.eye(2)
                    place_m = origin_m + twist * (found[0] + moved_m)
                    objects.append(Placement(place_m, covariance, frozenset([key]), None, is_checked=True))
            elif (bearing_deg := ground.true_bearing_deg(track, platform)) is not None:
                drift_deg = (track.doa_rate_deg_per_s or 0.0) * age_s
                stds_deg = track.doa_std_deg or 0.0, heading_std_deg, drift_deg, _MIN_STD_DEG
                ray = Ray(
                    key,
                    origin_m=origin_m + twist * ground.array_offset_m(platform),
                    angle_rad=cmath.phase(twist * toward(bearing_deg)),
                    variance_rad2=math.radians(math.hypot(*stds_deg)) ** 2,
                    heading_variance_rad2=math.radians(heading_std_deg) ** 2,
                    origin_variance_m2=(platform.position_std_m or 0.0) ** 2,
                    signal=Signal.of(track),
                    is_confirmed=track.state != "tentative",
                    heard_s=self._heard_s[track.id],
                    pause_s=max(_PAUSE_S, _PAUSE_STEPS * max(self._step_s, track.interval_s or 0.0)),
                )
                rays.append(ray)
        return rays, objects

    def bearings(self) -> dict[tuple[int, str, int], dict[str, float | None]]:
        """The messages' `bearings`, without their fixes."""
        assert self._message
        return {
            (self.number, self._message.run_id, track.id): {
                "track": track.id,
                "true_bearing_deg": bearing_deg,
                "std_deg": math.hypot(track.doa_std_deg or 0.0, self.platform.heading_std_deg or 0.0),
                "frequency_hz": None if track.radar and track.radar.range_m is not None else track.frequency_hz,
            }
            for track in self._message.tracks
            if track.state != "tentative" and (bearing_deg := ground.true_bearing_deg(track, self.platform)) is not None
        }


def _is_sound(message: Tracks) -> bool:
    platform = message.platform or Platform()
    numbers = [platform.longitude_deg, platform.position_std_m, platform.heading_std_deg, *platform.position_m]
    for track in message.tracks:
        numbers += [track.doa_std_deg, track.doa_rate_deg_per_s, track.length_m, track.x_m, track.y_m]
        numbers += [track.vx_m_s, track.vy_m_s]
        if radar := track.radar:
            numbers += [radar.range_m, radar.range_std_m, radar.radial_velocity_m_s]
        if (covariance := track.xy_covariance) is not None:
            if list(map(len, covariance)) != [2, 2] or min(covariance[0][0], covariance[1][1]) < 0:
                return False
            numbers += [math.sqrt(abs(each)) for row in covariance for each in row]
    has_ids = len({track.id for track in message.tracks}) == len(message.tracks)
    return has_ids and all(abs(each or 0) < _LARGEST for each in numbers)


def _motion(track: Track, platform: Platform, age_s: float) -> tuple[complex, float]:
    """How far an object has moved since its message, and the variance that this and its size add."""
    stds_m = [_SIDE_M, _SIDE_SHARE * (track.length_m or 0.0), _ACCELERATION_M_S2 * age_s**2 / 2]
    if track.vx_m_s is None or track.vy_m_s is None:
        radial_m_s = track.radar.radial_velocity_m_s if track.radar else None
        return 0j, math.hypot(*stds_m, age_s * (radial_m_s or 0.0)) ** 2
    return age_s * complex(track.vx_m_s, track.vy_m_s) * toward(platform.heading_deg or 0.0), math.hypot(*stds_m) ** 2
