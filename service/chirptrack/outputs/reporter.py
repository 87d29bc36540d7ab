"""From each block's detections to the messages, and from those to the sinks."""

import math
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

from chirptrack.maths.detections import Detections, Interferer, Table
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.base import MODE_KEYS, Mode
from chirptrack.modes.turning import TurningTracker
from chirptrack.outputs.place.gpsd import Gpsd
from chirptrack.outputs.place.whereabouts import Whereabouts
from chirptrack.outputs.sink import TOPICS, Report, Sink, Topic
from chirptrack.tracking.life import STATES
from chirptrack_clients import messages

_SOURCE_KEYS, _RADAR_KEYS = tuple(messages.Source.model_fields), tuple(messages.Radar.model_fields)
_BLOCK_KEYS = "epoch", "sample_rate_hz", "carrier_hz", "snapshots"


@dataclass(frozen=True)
class _Interferer(Interferer):
    true_bearing_deg: float | None = None


class Reporter:
    """Tracks the blocks, which must come in order, and numbers the messages."""

    def __init__(self, mode: Mode, sinks: Sequence[Sink], gpsd: Gpsd | None = None) -> None:
        self.message_counts = dict.fromkeys(TOPICS, 0)
        self._sinks, self._run_id = sinks, uuid.uuid4().hex
        self._when: dict[str, Any] = {}
        self._platform: dict[str, Any] | None = None
        self.whereabouts = Whereabouts(mode.settings, gpsd)
        self._adopt(mode)

    def change(self, mode: Mode, gpsd: Gpsd | None, keep_tracks: bool) -> None:
        """Go on under other settings, in the same run. No track's id is used again."""
        old, turned = self.tracker, self.whereabouts.turns
        self.whereabouts = Whereabouts(mode.settings, gpsd)
        if not keep_tracks or turned != self.whereabouts.turns:
            self.age(math.inf)
            self._adopt(mode)
            self.tracker.started, self.tracker.refused = old.started, old.refused
            self.tracker.prepare()

    def _adopt(self, mode: Mode) -> None:
        # A mode with a map tracks places, and finds its own turns from the still echoes.
        self.tracker = TurningTracker(mode) if self.whereabouts.turns and not mode.views.has_map else mode.tracker()
        self._is_radar, self._constants = mode.is_radar, MODE_KEYS | mode.message_fields()
        self._zones = mode.settings.tracking.zones_m if mode.views.has_map else {}

    @property
    def warnings(self) -> list[str]:
        return [*self.tracker.warnings, *self.whereabouts.warnings]

    def report(self, info: BlockInfo, detections: Detections, samples: Table | None = None) -> None:
        """Detections leave before the tracker runs, unless they need it."""
        tracker, report = self.tracker, Report(info, detections.sources)
        self._platform = self.whereabouts.during(info)
        if isinstance(tracker, TurningTracker):
            tracker.face(*self.whereabouts.turn(self._platform))
        if tracker.completes_detections:
            tracker.update(info, detections)
        if motion := tracker.message_fields.get("platform"):
            self._platform = (self._platform or self.whereabouts.blank) | motion
        self._when = {"sample_index": info.sample_index, "time_ns": info.time_ns, "time_s": info.time_s}
        block = {key: getattr(info, key) for key in _BLOCK_KEYS} | detections.figures() | self._constants
        block["direct_signal"], report.samples = detections.direct_signal, samples
        self._publish("detections", report, self._when | block | tracker.message_fields | self._found(detections))
        if not tracker.completes_detections:
            tracker.update(info, detections)
        self._publish_tracks(report)
        report.samples = None

    def age(self, silence_s: float) -> None:
        """Publish the tracks, if this long without a block changes any."""
        if self.tracker.age(silence_s):
            self._publish_tracks(Report())

    def status(self, fields: dict[str, Any]) -> None:
        self._publish("status", Report(), fields | {"platform": self.whereabouts.at(time.monotonic())})

    def track_counts(self) -> dict[str, int]:
        states = [track["state"] for track in self.tracker.tracks()]
        return {state: states.count(state) for state in STATES}

    def zone_counts(self) -> dict[str, int]:
        """Of the established tracks that have moved, as furniture is no occupant."""
        tracks = [track for track in self.tracker.tracks() if track["state"] != "tentative" and track["has_moved"]]
        return {name: sum(name in track["zones"] for track in tracks) for name in self._zones}

    def latest_tracks(self) -> dict[str, Any]:
        """The body of a tracks message. It has no times before the first block."""
        tracks = self.tracker.tracks()
        if self._platform and self._platform["heading_deg"] is not None:
            tracks = [track | self._true_bearing(track) for track in tracks]
        return self._when | {"tracks": tracks, "platform": self._platform}

    def _found(self, detections: Detections) -> dict[str, Any]:
        table, platform = detections.sources, self._platform
        if platform and platform["heading_deg"] is not None:
            from_ahead_deg = self.whereabouts.from_ahead_deg(table["doa_deg"], table["elevation_deg"])
            table["true_bearing_deg"] = (platform["heading_deg"] + from_ahead_deg) % 360
        sources = detections.rows(_SOURCE_KEYS)
        for source, radar in zip(
            sources, detections.rows(_RADAR_KEYS) if self._is_radar else repeat(None), strict=False
        ):
            source["radar"] = radar
        interferers = [_Interferer(**vars(each), **self._true_bearing(vars(each))) for each in detections.interferers]
        return {"sources": sources, "interferers": interferers, "platform": platform}

    def _true_bearing(self, item: dict[str, Any]) -> dict[str, float]:
        if not self._platform or self._platform["heading_deg"] is None or item["doa_deg"] is None:
            return {}
        from_ahead_deg = self.whereabouts.from_ahead_deg(item["doa_deg"], item["elevation_deg"] or 0.0)
        return {"true_bearing_deg": float(self._platform["heading_deg"] + from_ahead_deg) % 360}

    def _publish_tracks(self, report: Report) -> None:
        """Describing the tracks costs more than following them does, so a message that nobody wants is only counted."""
        if sinks := [sink for sink in self._sinks if sink.wants("tracks")]:
            self._publish("tracks", report, self.latest_tracks(), sinks)
        else:
            self.message_counts["tracks"] += 1

    def _publish(self, topic: Topic, report: Report, fields: dict[str, Any], sinks: Sequence[Sink] = ()) -> None:
        sequence = self.message_counts[topic]
        report.fields[topic] = {
            "type": topic,
            "version": messages.VERSION,
            "run_id": self._run_id,
            "sequence": sequence,
            **fields,
        }
        self.message_counts[topic] += 1
        for sink in sinks or [sink for sink in self._sinks if sink.wants(topic)]:
            sink.publish(topic, report)
