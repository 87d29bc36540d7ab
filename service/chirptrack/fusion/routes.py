"""What a live `fuse` serves over HTTP: its page, its GeoJSON, its metrics and its health."""

from collections.abc import Iterator, Sequence
from importlib import resources
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from chirptrack.encoding import to_json
from chirptrack.fusion.atlas import Atlas, geojson
from chirptrack.fusion.feed import State
from chirptrack.fusion.fuser import Fuser
from chirptrack.fusion.live import Aligner
from chirptrack.fusion.plan import plan
from chirptrack.fusion.table import cells
from chirptrack.outputs.live.view import Reply
from chirptrack.outputs.sink import Sink
from chirptrack.realtime.monitoring.metrics import CONTENT_TYPE, family_of
from chirptrack_clients import Subscriber

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {"Cache-Control": "no-store", "Content-Security-Policy": "default-src 'self'; img-src 'self' data:"}


class FusionRoutes(Collector):
    """A metric's `input` label counts the inputs from 1, so no station's text becomes a label."""

    def __init__(
        self, fuser: Fuser, aligner: Aligner, subscribers: Sequence[Subscriber], atlas: Atlas, tak: Sink | None
    ) -> None:
        self._fuser, self._aligner, self._subscribers, self._atlas, self._tak = fuser, aligner, subscribers, atlas, tak

    def respond(self, target: str) -> Reply | None:
        path, message = target.partition("?")[0], self._atlas.contents[0]
        states = [station.state for station in message.stations] if message else []
        state = f"{states.count('ok')} of {len(self._subscribers)} stations are reporting."
        if path in _FILES:
            name, kind = _FILES[path]
            return _reply(f"{kind}; charset=utf-8", (resources.files(__package__) / name).read_bytes())
        if path == "/page.json":
            rows = list(map(cells, message.fixes if message else ()))
            return _reply(
                "application/json", to_json({"state": state, "rows": rows, "plan": plan(self._atlas).decode()})
            )
        if path == "/plan.svg":
            return _reply("image/svg+xml", plan(self._atlas))
        if path == "/fixes.geojson":
            return _reply("application/geo+json", geojson(self._atlas))
        if path in ("/healthz", "/readyz"):
            body = to_json({"ready": "ok" in states, "reason": state})
            return _reply("application/json", body, 200 if path == "/healthz" or "ok" in states else 503)
        if path == "/metrics":
            registry = CollectorRegistry()
            registry.register(self)
            ProcessCollector(registry=registry)
            return _reply(CONTENT_TYPE, generate_latest(registry))
        return None

    def collect(self) -> Iterator[Metric]:
        fuser, aligner, message = self._fuser, self._aligner, self._atlas.contents[0]
        stations, fixes = (message.stations, message.fixes) if message else ((), ())
        unreadable = [each.unreadable + feed.unsound for each, feed in zip(self._subscribers, fuser.feeds, strict=True)]
        for name, description, values in (
            ("messages_total", "Tracks messages fused.", [feed.messages for feed in fuser.feeds]),
            ("late_messages_total", "Messages that came after their time had been fused.", aligner.late),
            ("lost_messages_total", "Messages that never came.", [each.lost for each in self._subscribers]),
            ("unreadable_messages_total", "Messages passed over.", unreadable),
            ("restarts_total", "Times that the station restarted.", [each.restarts for each in self._subscribers]),
            ("delay_seconds", "Age of the latest message when it arrived.", aligner.delays_s),
        ):
            by_input = {str(number): value for number, value in enumerate(values, 1)}
            yield family_of(f"fuse_input_{name}", description, by_input, "input")
        states = {state: sum(each.state == state for each in stations) for state in get_args(State)}
        unfixed = sum(bearing.fix is None for station in stations for bearing in station.bearings)
        yield family_of("fuse_stations", "Stations in each state.", states, "state")
        yield family_of("fuse_fixes", "Confirmed fixes.", len(fixes))
        yield family_of("fuse_fixes_started_total", "Fixes confirmed.", fuser.book.started)
        yield family_of("fuse_unfixed_bearings", "Confirmed tracks that are part of no fix.", unfixed)
        yield family_of("fuse_crowded_bearings", "Tracks left out, as too many share their frequency.", fuser.crowded)
        dropped = {"tak": self._tak.dropped if self._tak else 0}
        yield family_of("output_dropped_total", "Messages that an output did not pass on.", dropped, "output")


def _reply(kind: str, body: bytes, status: int = 200) -> Reply:
    return Reply(status, {**_HEADERS, "Content-Type": kind}, body)
