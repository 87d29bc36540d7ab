"""The live page's routes.

Browsers ask for what is new, so nothing queues for a slow one. The publishing loop only hands over references, and only
while somebody has asked lately; the pictures are drawn in the asker's thread, once for all askers.
"""

import base64
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple
from urllib.parse import parse_qs

import numpy as np
from numpy.typing import NDArray

from chirptrack.encoding import to_json
from chirptrack.maths import pictures
from chirptrack.maths.model.block import Block
from chirptrack.modes.base import Mode
from chirptrack.outputs.sink import Report, Sink, Topic

_WATCHED_FOR_S = 3.0
_MIN_INTERVAL_S = 0.1
# Blocks that wait to be drawn, and drawn rows that wait to be fetched. The oldest give way.
_MAX_WAITING, _MAX_ROWS = 4, 32

_SCRIPTS = (
    *("page.js", "scene.js", "status.js", "table.js", "elements.js", "plot.js"),
    *("plan-view.js", "radar-views.js", "bearing-views.js", "band-views.js"),
)
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/live/page.css": ("page.css", "text/css; charset=utf-8"),
    **{f"/live/{name}": (name, "text/javascript; charset=utf-8") for name in _SCRIPTS},
}
# What a row keeps of each track, for the trails.
_TRACK_KEYS = ("id", "state", "doa_deg", "elevation_deg", "x_m", "y_m", "radar")
_BOX_KEYS = ("start_s", "duration_s", "frequency_hz", "bandwidth_hz")
_HEADERS = {"Cache-Control": "no-store", "Content-Security-Policy": "default-src 'self'; img-src data:"}


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


class LiveView(Sink):
    """One thread publishes; any number may call `respond`."""

    def __init__(self, mode: Mode) -> None:
        self._mode = mode
        self._id = uuid.uuid4().hex  # a reload makes a new view within one run, and it numbers its rows afresh
        self._setup = mode.views._asdict() | {
            "view_deg": mode.array.field_of_view_deg,
            "is_full_circle": mode.array.is_full_circle,
            "heading_deg": mode.settings.array.heading_deg,
            "site": mode.site_plan()._asdict(),
            "steps_per_db": pictures.STEPS_PER_DB,
        }
        self._asked_s = self._shown_s = -math.inf
        self._waiting: deque[tuple[Block | None, dict[Topic, Any]]] = deque(maxlen=_MAX_WAITING)
        self._noted: dict[Topic, Any] = {}
        self._drawing = threading.Lock()  # never taken by the publishing thread
        self._rows: deque[dict[str, Any]] = deque(maxlen=_MAX_ROWS)
        self._block: dict[str, Any] | None = None
        self._drawn = 0

    def wants(self, topic: Topic) -> bool:
        now_s = time.monotonic()
        is_due = now_s - self._asked_s < _WATCHED_FOR_S and now_s - self._shown_s >= _MIN_INTERVAL_S
        return is_due if topic == "tracks" else topic == "status"

    def publish(self, topic: Topic, report: Report) -> None:
        if report.info:
            self._shown_s = time.monotonic()
            block = None if report.samples is None else Block(report.samples.copy(), report.info)
            self._waiting.append((block, report.fields))
        elif time.monotonic() - self._asked_s >= _WATCHED_FOR_S:
            # Blocks are passing unseen, so the next visitor must not take what is kept for the present.
            self._waiting.clear()
            self._rows.clear()
            self._noted, self._block = {}, None
        self._noted.update(report.fields)

    def respond(self, target: str) -> Reply | None:
        """The answer to a GET of this path and query, or None if it is not the page's."""
        path, _, query = target.partition("?")
        if path in _FILES:
            name, kind = _FILES[path]
            return Reply(200, {**_HEADERS, "Content-Type": kind}, (resources.files(__package__) / name).read_bytes())
        if path != "/live/data":
            return None
        after = parse_qs(query).get("after", ["0"])[0]
        if not (after.isdecimal() and len(after) < 20):
            return Reply(400, {"Content-Type": "text/plain"}, b"after: give the number of the last row received\n")
        self._asked_s = time.monotonic()
        return Reply(200, {**_HEADERS, "Content-Type": "application/json"}, self._news(int(after)))

    def _news(self, after: int) -> bytes:
        with self._drawing:
            self._draw_waiting()
            rows, block = [row for row in self._rows.copy() if row["number"] > after], self._block
        news = {
            "status": self._noted.get("status"),
            "tracks": self._noted.get("tracks", {}).get("tracks", []),
            "view_id": self._id,
            "setup": self._setup,
            "rows": rows,
            "block": block if rows else None,
        }
        return to_json(news)

    def _draw_waiting(self) -> None:
        latest = None
        for _ in range(_MAX_WAITING):
            try:
                block, fields = self._waiting.popleft()
            except IndexError:
                break
            detections, tracks, beams = fields["detections"], fields["tracks"]["tracks"], None
            if block and not self._mode.views.has_map:
                tuning = block.info.sample_rate_hz, block.info.carrier_hz
                beams = _text(pictures.bearing_power(block.samples, self._mode.array, *tuning))
            self._drawn += 1
            self._rows.append(
                {
                    "number": self._drawn,
                    "epoch": detections["epoch"],
                    "time_s": detections["time_s"],
                    "power": beams,
                    "tracks": [{key: track[key] for key in _TRACK_KEYS} for track in tracks],
                    "echoes": [each["doa_deg"] for each in detections["sources"] if each["echo_of"] is not None],
                    "interferers": [each.doa_deg for each in detections["interferers"]],
                }
            )
            if self._mode.views.has_band:
                self._rows[-1] |= self._band(block, detections["sources"], tracks)
            latest = block, {"detections": detections, "tracks": tracks}
        if latest is not None:
            block = None if self._mode.views.has_band else latest[0]
            self._block = latest[1] | (self._picture(block) if block else {"power": None})

    def _band(self, block: Block | None, sources: list[Any], tracks: list[Any]) -> dict[str, Any]:
        """A row's part of the waterfall, whose lines run from the latest, and a box for each source."""
        owners = {row: track["id"] for track in tracks if track["state"] != "tentative" for row in track["sources"]}
        boxes = [[owners.get(row), *(source[key] for key in _BOX_KEYS)] for row, source in enumerate(sources)]
        if block is None:
            return {"boxes": boxes, "band": None}
        levels = pictures.levels(self._mode.picture(block).power.T[::-1])
        return {"boxes": boxes, "band": {"power": _text(levels), "columns": levels.shape[1]}}

    def _picture(self, block: Block) -> dict[str, Any]:
        """Its rows run from the top down."""
        picture = self._mode.picture(block)
        levels, speed_m_s = pictures.levels(picture.power[::-1]), self._mode.array.speed_m_s
        return picture._asdict() | {"power": _text(levels), "columns": levels.shape[1], "speed_m_s": speed_m_s}


def _text(levels: NDArray[np.uint8]) -> str:
    return base64.b64encode(levels.tobytes()).decode()
