"""What there is to draw: the latest stations, bearings and fixes, and the fixes that have ended."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chirptrack.encoding import to_json
from chirptrack.maths.earth import Chart, toward, wrapped_deg
from chirptrack.outputs.place.ground import ellipse_m
from chirptrack.outputs.sink import Report, Sink, Topic
from chirptrack_clients.messages import Bearing, Fix, Fixes, Station

_MAX_ENDED = 100
_RAY_M, _PAST_FIX = 10_000.0, 1.15  # how long a bearing is drawn: with no fix, and against the range to its fix


class Sightline(NamedTuple):
    station: Station
    bearing: Bearing
    ends: list[tuple[float, float]]
    """Each a latitude and a longitude."""


class Atlas(Sink):
    """One thread publishes, and any may read `contents`."""

    def __init__(self) -> None:
        self.contents: tuple[Fixes | None, tuple[Fix, ...]] = None, ()
        """The latest message, and the last state of each fix that has ended."""

    def wants(self, topic: Topic) -> bool:
        return topic == "fixes"

    def publish(self, topic: Topic, report: Report) -> None:
        (before, ended), message = self.contents, Fixes(**report.fields[topic])
        present = {fix.id for fix in message.fixes}
        if before:
            # A fix whose tracks all outlive it has not ended. It has been withdrawn, or merged into another.
            tracks = set(_tracks(message))
            gone = {fix for *track, fix in _owners(before) if tuple(track) not in tracks}
            ended += tuple(fix for fix in before.fixes if fix.id in gone)
        self.contents = message, tuple(fix for fix in ended if fix.id not in present)[-_MAX_ENDED:]


def _owners(message: Fixes) -> Iterator[tuple[int, int, int | None]]:
    return ((row, each.track, each.fix) for row, station in enumerate(message.stations) for each in station.bearings)


def _tracks(message: Fixes) -> Iterator[tuple[int, int]]:
    return (each[:2] for each in _owners(message))


def lines(message: Fixes) -> Iterator[Sightline]:
    fixes = {fix.id: fix for fix in message.fixes}
    for station in message.stations:
        start = station.latitude_deg or 0.0, station.longitude_deg or 0.0
        for bearing in station.bearings:
            chart, fix = Chart(*start), fixes.get(bearing.fix or 0)
            length_m = _PAST_FIX * abs(chart.place(fix.latitude_deg, fix.longitude_deg)[0]) if fix else _RAY_M
            yield Sightline(
                station, bearing, [start, chart.coordinates(length_m * toward(bearing.true_bearing_deg))[:2]]
            )


def outline(fix: Fix) -> list[tuple[float, float]]:
    """Of its error ellipse."""
    chart = Chart(fix.latitude_deg, fix.longitude_deg)
    return [chart.coordinates(corner)[:2] for corner in ellipse_m(np.array(fix.covariance_m2)).tolist()]


def geojson(atlas: Atlas) -> bytes:
    """Each feature's `kind` is station, bearing, fix or ellipse."""
    (message, ended), features = atlas.contents, []

    def add(kind: str, shape: str, places: list[tuple[float, float]], properties: dict[str, Any]) -> None:
        # A shape that crosses the 180th meridian runs on beyond it, or a map would draw it right round the earth.
        first_deg = places[0][1]
        points = [[round(first_deg + wrapped_deg(east - first_deg), 7), round(north, 7)] for north, east in places]
        geometry = {
            "type": shape,
            "coordinates": {"Point": points[0], "LineString": points, "Polygon": [points]}[shape],
        }
        features.append({"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}})

    if message:
        for station in message.stations:
            if station.latitude_deg is not None and station.longitude_deg is not None:
                place = station.latitude_deg, station.longitude_deg
                add("station", "Point", [place], station.model_dump(include={"name", "state"}))
        for line in lines(message):
            add("bearing", "LineString", line.ends, {"station": line.station.name, **line.bearing.model_dump()})
        for fix in (*message.fixes, *ended):
            properties = fix.model_dump(exclude={"latitude_deg", "longitude_deg"}) | {"ended": fix in ended}
            add("fix", "Point", [(fix.latitude_deg, fix.longitude_deg)], properties)
            add("ellipse", "Polygon", outline(fix), properties)
    return to_json({"type": "FeatureCollection", "features": features})
