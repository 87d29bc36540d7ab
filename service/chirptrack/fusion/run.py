"""One run of `fuse`: from its inputs, through the fuser, to its sinks."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from chirptrack.config.core import HttpSettings, SecuritySettings
from chirptrack.errors import InputError
from chirptrack.fusion.atlas import Atlas
from chirptrack.fusion.fuser import Fuser
from chirptrack.fusion.live import Aligner, fuse_live
from chirptrack.fusion.routes import FusionRoutes
from chirptrack.outputs.queued import Queued
from chirptrack.outputs.sink import Report, Sink
from chirptrack.outputs.zeromq import Publisher
from chirptrack.realtime.monitoring.http import HttpServer
from chirptrack_clients import Curve, Subscriber

_log = logging.getLogger(__name__)

_COMPLAINTS = {
    "silent": "is silent",
    "stale": "has lost its position, so it is left out",
    "unplaced": "is left out: it needs platform.latitude_deg, longitude_deg and array.heading_deg, or platform.gpsd, "
    "and a place within 300 km of the others",
}
_START_S = 5.0  # for which a station that has not been heard yet is no news


class FusionRun(ExitStack):
    """It logs what becomes of the stations. Leaving it closes what it has opened."""

    def __init__(self, labels: Sequence[str]) -> None:
        super().__init__()
        self.fuser, self.atlas = Fuser(labels), Atlas()
        self.sinks: list[Sink] = [self.atlas]
        self.url = ""
        self.was_placed = False
        """Whether any station has ever been usable."""
        self._troubles: set[str] = set()
        self._is_live = False
        self._tak: Queued | None = None

    def go_live(
        self, keys: Sequence[Curve | None], endpoint: str, http: HttpSettings, tak: str | None
    ) -> Iterator[dict[str, Any] | None]:
        """Subscribe to the inputs, each with its keys, and open the outputs. Give the result to `publish`."""
        subscribers = []
        for feed, curve in zip(self.fuser.feeds, keys, strict=True):

            def note(notice: object, label: str = feed.label) -> None:
                _log.warning("%s: %s", label, notice, extra={"kind": label})

            try:
                subscribers.append(self.enter_context(Subscriber(feed.label, "tracks", curve=curve, on_notice=note)))
            except ValueError as error:
                raise InputError(str(error)) from None
        self.sinks.append(self.enter_context(Publisher(endpoint, SecuritySettings(), "--endpoint")))
        if tak:
            from chirptrack.outputs.tak import tak_output

            self._tak = self.enter_context(closing(tak_output("--tak", tak, "fixes")))
            self.sinks.append(self._tak)
        aligner, self._is_live = Aligner(self.fuser), True
        routes = FusionRoutes(self.fuser, aligner, subscribers, self.atlas, self._tak)
        self.url = self.enter_context(HttpServer(http, routes.respond, "--http")).url
        return fuse_live(aligner, subscribers)

    def publish(self, messages: Iterable[dict[str, Any] | None]) -> Iterator[None]:
        """A step for each of them."""
        for fields in messages:
            if fields:
                report = Report()
                report.fields["fixes"] = fields
                for sink in self.sinks:
                    if sink.wants("fixes"):
                        sink.publish("fixes", report)
                self._log_changes(fields)
            yield

    def _log_changes(self, fields: dict[str, Any]) -> None:
        troubles = {self._tak.trouble} - {""} if self._tak else set()
        for feed, station in zip(self.fuser.feeds, fields["stations"], strict=True):
            is_awaited = not feed.messages and (not self._is_live or fields["time_s"] < _START_S)
            if feed.unsound:
                troubles.add(f"{station['name']} has sent impossible numbers, and those messages were passed over")
            self.was_placed |= station["state"] == "ok"
            if station["state"] != "ok" and not is_awaited:
                troubles.add(f"{station['name']} {_COMPLAINTS[station['state']]}")
        if self.fuser.crowded:
            troubles.add("some tracks are left out, because too many share their frequency")
        for trouble in sorted(troubles - self._troubles):
            _log.warning("%s", trouble, extra={"kind": trouble})
        self._troubles = troubles
