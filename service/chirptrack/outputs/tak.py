"""Cursor-on-Target events, for TAK (docs/maps.md)."""

import asyncio
import contextlib
import os
from collections.abc import Coroutine, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from chirptrack.errors import InputError
from chirptrack.maths.earth import Chart, toward
from chirptrack.outputs.extras import library
from chirptrack.outputs.place import ground
from chirptrack.outputs.queued import Queued
from chirptrack.outputs.sink import Report, Sink, Topic
from chirptrack.text import in_hertz
from chirptrack_clients.messages import Fixes, Tracks

_INTERVAL_S, _LIFE, _TIMEOUT_S, _DRAIN_S = 1.0, timedelta(seconds=10), 5.0, 0.02
_RAY_M = 10_000.0
_UNKNOWN = "9999999.0"
_SENSOR, _UNKNOWN_ON_THE_GROUND, _DRAWING = "a-f-G-E-S", "a-u-G", "u-d-f"
_ORANGE = str(0xFFFF8C00 - 2**32)  # alpha, red, green and blue, as a signed number

Coordinates = tuple[float, ...]
"""The latitude and the longitude come first."""


def tak_output(name: str, address: str, topic: Topic) -> Queued:
    """It sends the latest tracks or fixes once a second."""
    library("pytak", "tak")
    return Queued(name, lambda: TakLink(address), topic=topic, backlog=1, interval_s=_INTERVAL_S)


class TakLink(Sink):
    """One connection. It blocks, and raises InputError when it fails. TLS is set up by pytak's own variables."""

    def __init__(self, address: str) -> None:
        self._address, self._runner = address, asyncio.Runner()
        self._pytak = library("pytak", "tak")
        self._writer: Any = None
        self._discarding: asyncio.Task[None] | None = None

    def wants(self, topic: Topic) -> bool:
        return True

    def publish(self, topic: Topic, report: Report) -> None:
        events = fix_events(Fixes(**report.fields[topic])) if topic == "fixes" else track_events(report.tracks)
        try:
            self._wait_for(self._send([tostring(event, "UTF-8", xml_declaration=True) for event in events]))
        except (OSError, SyntaxError, UnicodeError) as error:  # pytak raises the second for TLS
            cause = str(error) or "no answer"
            raise InputError(f"cannot send to {self._address} ({cause}); check the address and the server") from None

    def close(self) -> None:
        with contextlib.closing(self._runner):
            if self._writer:
                self._writer.close()
                self._wait_for(asyncio.sleep(0))

    def _wait_for(self, work: Coroutine[Any, Any, None]) -> None:
        self._runner.run(asyncio.wait_for(work, _TIMEOUT_S))

    async def _send(self, events: list[bytes]) -> None:
        if self._writer is None:
            options = {key: value for key, value in os.environ.items() if key.startswith("PYTAK_")}
            url = self._address.replace("udp://", "udp+wo://")  # or it would also listen on that port
            reader, self._writer = await self._pytak.protocol_factory(options | {"COT_URL": url})
            self._discarding = reader and asyncio.create_task(_discard(reader))
        if self._discarding is None:
            for event in events:
                await self._writer.send(event)
            return
        await asyncio.sleep(_DRAIN_S)
        if self._discarding.done():
            raise ConnectionError("it closed the connection")
        self._writer.write(b"".join(events))
        await self._writer.drain()


async def _discard(reader: asyncio.StreamReader) -> None:
    """A server passes on what its other clients send, and drops a client that does not read it."""
    with contextlib.suppress(OSError):
        while await reader.read(1 << 16):
            pass


def track_events(message: Tracks) -> Iterator[Element]:
    """The station, a line for each bearing and a point for each object. Nothing, unless the place is known now."""
    platform = message.platform
    if not platform or platform.stale or platform.latitude_deg is None or platform.longitude_deg is None:
        return
    name, chart = platform.name or "chirptrack", Chart(platform.latitude_deg, platform.longitude_deg)
    uid, start_m = f"chirptrack.{message.run_id}", ground.array_offset_m(platform)
    yield _event(uid, _SENSOR, name, chart.coordinates(start_m))
    for track in message.tracks:
        if track.state == "tentative" or (bearing_deg := ground.true_bearing_deg(track, platform)) is None:
            continue
        if found := ground.object_offset(track, platform):
            yield _point(f"{uid}.{track.id}", f"{name} {track.id}", chart.coordinates(found[0]), found[1])
        else:
            ends = [chart.coordinates(start_m + length_m * toward(bearing_deg)) for length_m in (0, _RAY_M)]
            yield _line(f"{uid}.{track.id}", f"{name} {in_hertz(track.frequency_hz)}", ends)


def fix_events(message: Fixes) -> Iterator[Element]:
    """A point for each fix, and its error ellipse."""
    for fix in message.fixes:
        uid, name = f"chirptrack.{message.run_id}.{fix.id}", f"fix {fix.id} {in_hertz(fix.frequency_hz)}".strip()
        chart, covariance = Chart(fix.latitude_deg, fix.longitude_deg), np.array(fix.covariance_m2)
        yield _point(uid, name, (fix.latitude_deg, fix.longitude_deg), covariance)
        yield _line(f"{uid}.ellipse", f"{name} 95 %", list(map(chart.coordinates, ground.ellipse_m(covariance, 16))))


def _point(uid: str, name: str, place: Coordinates, covariance: ground.Covariance) -> Element:
    radius_m = abs(ground.ellipse_m(covariance)[0])
    return _event(uid, _UNKNOWN_ON_THE_GROUND, name, place, f"{radius_m:.1f}")


def _line(uid: str, name: str, corners: Sequence[Coordinates]) -> Element:
    event = _event(uid, _DRAWING, name, corners[0])
    for corner in corners:
        SubElement(event[1], "link", point=f"{corner[0]:.7f},{corner[1]:.7f}")
    SubElement(event[1], "strokeColor", value=_ORANGE)
    SubElement(event[1], "strokeWeight", value="3.0")
    return event


def _event(uid: str, kind: str, name: str, place: Coordinates, error_m: str = _UNKNOWN) -> Element:
    """Its children are the point and the detail."""
    now = datetime.now(UTC)
    start, stale = (each.isoformat(timespec="milliseconds").replace("+00:00", "Z") for each in (now, now + _LIFE))
    event = Element("event", version="2.0", uid=uid, type=kind, how="m-g", time=start, start=start, stale=stale)
    SubElement(event, "point", lat=f"{place[0]:.7f}", lon=f"{place[1]:.7f}", hae=_UNKNOWN, ce=error_m, le=_UNKNOWN)
    SubElement(SubElement(event, "detail"), "contact", callsign=name)
    return event
