"""The live page's routes.

Browsers ask for what is new, so nothing queues for a slow one. The publishing loop only hands over references, and only
while somebody has asked lately; the pictures are drawn in the asker's thread, once for all askers.
"""

import base64
import json
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from importlib import resources
from typing import Any, NamedTuple
from urllib.parse import parse_qs

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.maths.radar.picture import range_doppler
from chirptrack.realtime.publishing.live import pictures
from chirptrack.realtime.publishing.messages import Encoded

_WATCHED_FOR_S = 3.0
_MIN_INTERVAL_S = 0.1
# Blocks that wait to be drawn, and drawn rows that wait to be fetched. The oldest give way.
_MAX_WAITING, _MAX_ROWS = 4, 32

_SCRIPTS = ("page.js", "plot.js", "table.js", "bearing-views.js", "radar-views.js")
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/live/page.css": ("page.css", "text/css; charset=utf-8"),
    **{f"/live/{name}": (name, "text/javascript; charset=utf-8") for name in _SCRIPTS},
}
# What a row keeps of each track, for the trails.
_TRACK_KEYS = ("id", "state", "doa_deg", "elevation_deg", "x_m", "y_m", "radar")
_HEADERS = {"Cache-Control": "no-store", "Content-Security-Policy": "default-src 'self'; img-src data:"}


class Response(NamedTuple):
    status: int
    headers: dict[str, str]
    body: bytes


class LiveView:
    """One thread publishes, through `wants_block`, `show` and `note`; any number may call `respond`."""

    def __init__(self, settings: Settings) -> None:
        self._array, self._dwell, self._setup = settings.array.build(), settings.build_dwell(), _setup(settings)
        self._asked_s = self._shown_s = -math.inf
        self._waiting: deque[tuple[NDArray[np.complex64] | None, dict[bytes, bytes]]] = deque(maxlen=_MAX_WAITING)
        self._noted: dict[bytes, bytes] = {}
        self._drawing = threading.Lock()  # never taken by the publishing thread
        self._rows: deque[dict[str, Any]] = deque(maxlen=_MAX_ROWS)
        self._block: dict[str, Any] | None = None
        self._drawn = 0

    def wants_block(self) -> bool:
        now_s = time.monotonic()
        return now_s - self._asked_s < _WATCHED_FOR_S and now_s - self._shown_s >= _MIN_INTERVAL_S

    def show(self, samples: NDArray[np.complex64] | None, messages: Iterable[Encoded]) -> None:
        """Offer a block's (sensors, snapshots) samples, which must not change afterwards, and its two messages."""
        self._shown_s = time.monotonic()
        by_topic = dict(messages)
        self._noted.update(by_topic)
        self._waiting.append((samples, by_topic))

    def note(self, messages: Iterable[Encoded]) -> None:
        """Offer the messages that belong to no block, about once a second."""
        if time.monotonic() - self._asked_s >= _WATCHED_FOR_S:
            # Blocks are passing unseen, so the next visitor must not take what is kept for the present.
            self._waiting.clear()
            self._rows.clear()
            self._noted, self._block = dict(messages), None
        else:
            self._noted.update(messages)

    def respond(self, target: str) -> Response | None:
        """The answer to a GET of this path and query, or None if it is not the page's."""
        path, _, query = target.partition("?")
        if path in _FILES:
            name, kind = _FILES[path]
            return Response(200, {**_HEADERS, "Content-Type": kind}, (resources.files(__package__) / name).read_bytes())
        if path != "/live/data":
            return None
        after = parse_qs(query).get("after", ["0"])[0]
        if not (after.isdecimal() and len(after) < 20):
            return Response(400, {"Content-Type": "text/plain"}, b"after: give the number of the last row received\n")
        self._asked_s = time.monotonic()
        return Response(200, {**_HEADERS, "Content-Type": "application/json"}, self._news(int(after)))

    def _news(self, after: int) -> bytes:
        with self._drawing:
            self._draw_waiting()
            rows, block = [row for row in self._rows.copy() if row["number"] > after], self._block
        news = {
            "status": json.loads(self._noted.get(b"status", b"null")),
            "tracks": json.loads(self._noted.get(b"tracks", b"{}")).get("tracks", []),
            "view_deg": self._array.field_of_view_deg,
            "setup": self._setup,
            "rows": rows,
            "block": block if rows else None,
        }
        return json.dumps(news).encode()

    def _draw_waiting(self) -> None:
        latest = None
        for _ in range(_MAX_WAITING):
            try:
                samples, messages = self._waiting.popleft()
            except IndexError:
                break
            detections, tracks = json.loads(messages[b"detections"]), json.loads(messages[b"tracks"])["tracks"]
            tuning = detections["sample_rate_hz"], detections["carrier_hz"]
            beams = None
            if samples is not None and self._dwell is None:
                beams = _text(pictures.bearing_power(samples, self._array, *tuning))
            self._drawn += 1
            self._rows.append(
                {
                    "number": self._drawn,
                    "epoch": detections["epoch"],
                    "time_s": detections["time_s"],
                    "power": beams,
                    "tracks": [{key: track[key] for key in _TRACK_KEYS} for track in tracks],
                    "echoes": [each["doa_deg"] for each in detections["sources"] if each["echo_of"] is not None],
                    "interferers": [each["doa_deg"] for each in detections["interferers"]],
                }
            )
            latest = samples, tuning, {"detections": detections, "tracks": tracks}
        if latest is not None:
            samples, tuning, block = latest
            self._block = block | ({"power": None} if samples is None else self._picture(samples, *tuning))

    def _picture(self, samples: NDArray[np.complex64], sample_rate_hz: float, carrier_hz: float) -> dict[str, Any]:
        """Its rows run from the top down."""
        if self._dwell is None:
            return {"power": _text(pictures.spectrogram(samples)), "columns": pictures.SPECTROGRAM_TIMES}
        power, range_m, velocity_m_s = range_doppler(samples, self._dwell, sample_rate_hz, carrier_hz)
        axes = {"range_m": range_m, "velocity_m_s": velocity_m_s}
        return {"power": _text(pictures.levels(power[::-1])), "columns": power.shape[1], **axes}


def _setup(settings: Settings) -> dict[str, Any]:
    """What the page picks its views by."""
    array, dwell, waveform = settings.array.build(), settings.build_dwell(), settings.waveform
    has_height = not array.is_level or (dwell is not None and bool(np.ptp(dwell.virtual_positions_m[:, 2])))
    return {
        "is_dwell": dwell is not None,
        "has_range": waveform is not None and waveform.kind != "cw",
        "has_elevation": has_height if settings.estimator.elevation is None else settings.estimator.elevation,
        "is_full_circle": array.is_full_circle,
        "heading_deg": settings.array.heading_deg,
        "steps_per_db": pictures.STEPS_PER_DB,
    }


def _text(levels: NDArray[np.uint8]) -> str:
    return base64.b64encode(levels.tobytes()).decode()
