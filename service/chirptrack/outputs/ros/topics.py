"""A report as ROS 2 messages, whose axes are x ahead, y to the left and z up."""

import cmath
import colorsys
import math
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chirptrack.maths.detections import Table
from chirptrack.outputs.ros.wire import Cdr
from chirptrack.outputs.sink import Report

POINTS, TRACKS, MARKERS = "/chirptrack/points", "/chirptrack/tracks", "/chirptrack/markers"
KINDS = {POINTS: "sensor_msgs/PointCloud2", TRACKS: "radar_msgs/RadarTracks", MARKERS: "visualization_msgs/MarkerArray"}

_POINT_FIELDS, _FLOAT32 = ("x", "y", "z", "intensity", "velocity"), 7
_UNCLASSIFIED, _STATIC, _DYNAMIC = range(3)
_ARROW, _CUBE, _TEXT = 0, 1, 9
_ADD, _DELETE_ALL = 0, 3
_RAY_M, _MIN_BOX_M = 5.0, 0.3  # how long a bearing with no range is drawn, and how small a box may be
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # steps of it keep successive hues far apart

Vector = tuple[float, float, float]


class _Marker(NamedTuple):
    namespace: str = ""
    id: int = 0
    shape: int = _ARROW
    place_m: Vector = (0, 0, 0)
    size_m: Vector = (0, 0, 0)
    yaw_rad: float = 0.0
    elevation_rad: float = 0.0
    action: int = _ADD


def encode(report: Report, time_ns: int, frame: str) -> Iterator[tuple[str, bytes]]:
    """Each topic and its message. Tentative tracks are left out, and silence gives no points."""
    message = report.fields["tracks"]
    tracks = [track for track in message["tracks"] if track["state"] != "tentative" and track["doa_deg"] is not None]
    if report.info:
        yield POINTS, _cloud(Cdr().header(time_ns, frame), report.sources)
    yield TRACKS, _radar_tracks(Cdr().header(time_ns, frame), tracks, uuid.UUID(message["run_id"]))
    markers = [_Marker(action=_DELETE_ALL), *(marker for track in tracks for marker in _markers(track))]
    cdr = Cdr().put("I", len(markers))
    for marker in markers:
        _put_marker(cdr.header(time_ns, frame), marker)
    yield MARKERS, bytes(cdr)


def _toward(doa_deg: Any, elevation_deg: Any, range_m: Any) -> np.ndarray:
    """(3, ...), in the array's axes."""
    doa, elevation = np.radians(doa_deg), np.radians(elevation_deg)
    return range_m * np.array([np.cos(doa) * np.cos(elevation), -np.sin(doa) * np.cos(elevation), np.sin(elevation)])


def _cloud(cdr: Cdr, sources: Table) -> bytes:
    """Of the sources that have a place."""
    places_m = np.array([sources["x_m"], sources["y_m"], np.nan_to_num(sources["z_m"])])
    if np.isnan(places_m[0]).all():
        range_m = np.where(np.isnan(sources["range_m"]), sources["distance_m"], sources["range_m"])
        places_m = _toward(sources["doa_deg"], np.nan_to_num(sources["elevation_deg"]), range_m)
    points = np.array([*places_m, sources["snr_db"], np.nan_to_num(sources["radial_velocity_m_s"])], "<f4").T
    points = points[np.isfinite(points).all(1)]
    cdr.put("I", 1, len(points), len(_POINT_FIELDS))
    for column, name in enumerate(_POINT_FIELDS):
        cdr.text(name).put("I", 4 * column).put("B", _FLOAT32).put("I", 1)
    cdr.put("?", False).put("I", 4 * len(_POINT_FIELDS), points.nbytes)
    return bytes(cdr.octets(points.tobytes()).put("?", True))


def _motion(track: dict[str, Any]) -> tuple[Vector, Vector] | None:
    """The place and the velocity, if the track has a range."""
    if track["x_m"] is not None:
        return (track["x_m"], track["y_m"], track["z_m"] or 0.0), (track["vx_m_s"], track["vy_m_s"], 0.0)
    radar = track["radar"] or {}
    if (range_m := radar.get("range_m") or track["distance_m"]) is None:
        return None
    sight = _toward(track["doa_deg"], track["elevation_deg"] or 0.0, 1.0)
    across = range_m * math.radians(track["doa_rate_deg_per_s"]) * np.array([sight[1], -sight[0], 0.0])
    return tuple(range_m * sight), tuple((radar.get("radial_velocity_m_s") or 0.0) * sight + across)


def _radar_tracks(cdr: Cdr, tracks: list[dict[str, Any]], run: uuid.UUID) -> bytes:
    """What is not estimated is zero, as ROS has it for a covariance."""
    placed = [(track, motion) for track in tracks if (motion := _motion(track))]
    cdr.put("I", len(placed))
    for track, (place_m, velocity_m_s) in placed:
        (xx, xy), (_, yy) = track["xy_covariance"] or ((0, 0), (0, 0))
        cdr.put("B", *run.bytes[:8], *track["id"].to_bytes(8))
        cdr.put("d", *place_m, *velocity_m_s, 0, 0, 0, track["length_m"] or 0, track["width_m"] or 0, 0)
        cdr.put("H", {None: _UNCLASSIFIED, False: _STATIC, True: _DYNAMIC}[track["has_moved"]])
        cdr.put("f", xx, xy, 0, yy, 0, 0, *[0] * 18)
    return bytes(cdr)


def _markers(track: dict[str, Any]) -> Iterator[_Marker]:
    """A box, or for a bearing an arrow, and the track's id above it."""
    id = track["id"] % 2**31
    if motion := _motion(track):
        (x_m, y_m, z_m), (vx_m_s, vy_m_s, _) = motion
        length_m, width_m = (max(_MIN_BOX_M, track[key] or 0) for key in ("length_m", "width_m"))
        yield _Marker("tracks", id, _CUBE, motion[0], (length_m, width_m, _MIN_BOX_M), math.atan2(vy_m_s, vx_m_s))
    else:
        angles_deg = track["doa_deg"], track["elevation_deg"] or 0.0
        x_m, y_m, z_m = _toward(*angles_deg, _RAY_M)
        yaw_rad, elevation_rad = -math.radians(angles_deg[0]), math.radians(angles_deg[1])
        yield _Marker("tracks", id, _ARROW, (0, 0, 0), (_RAY_M, 0.05, 0.05), yaw_rad, elevation_rad)
    yield _Marker("ids", id, _TEXT, (x_m, y_m, z_m + 2 * _MIN_BOX_M), (0, 0, _MIN_BOX_M))


def _put_marker(cdr: Cdr, marker: _Marker) -> None:
    yaw, pitch = cmath.rect(1, marker.yaw_rad / 2), cmath.rect(1, -marker.elevation_rad / 2)
    quaternion = -yaw.imag * pitch.imag, yaw.real * pitch.imag, yaw.imag * pitch.real, yaw.real * pitch.real
    cdr.text(marker.namespace).put("i", marker.id, marker.shape, marker.action)
    cdr.put("d", *marker.place_m, *quaternion, *marker.size_m)
    cdr.put("f", *colorsys.hsv_to_rgb(marker.id * _GOLDEN_RATIO % 1, 0.7, 1.0), 0.8)
    cdr.put("I", 0, 0).put("?", False).put("I", 0, 0)  # it lasts until deleted, and has no list of points or colours
    cdr.text("").header(0, "").text("").octets(b"").put("I", 0)  # nor a texture
    cdr.text(str(marker.id) if marker.shape == _TEXT else "")
    cdr.text("").text("").octets(b"").put("?", False)  # nor a mesh
