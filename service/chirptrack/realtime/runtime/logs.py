"""The log: one line a record, as text or JSON, and never a flood."""

import json
import logging
import threading
import time
from collections.abc import Hashable
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from chirptrack.text import one_line

if TYPE_CHECKING:
    from chirptrack.config.core import LogSettings

_BURST_RECORDS = 3
_WINDOW_S = 10.0
_MAX_KINDS = 256
_MAX_MESSAGE_CHARACTERS = 1000


class RateLimit(logging.Filter):
    """Passes three records of a kind in ten seconds; the next one to pass carries the number that did not.

    A kind is one logging call in the source, or one value of `extra={"kind": ...}` there.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._windows: dict[Hashable, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind = (record.pathname, record.lineno, getattr(record, "kind", None))
        with self._lock:
            start_s, count = self._windows.get(kind, (record.created, 0))
            if not 0 <= record.created - start_s < _WINDOW_S:
                record.suppressed = max(0, count - _BURST_RECORDS)
                start_s, count = record.created, 0
            self._windows[kind] = start_s, count + 1
            if len(self._windows) > _MAX_KINDS:
                del self._windows[next(iter(self._windows))]
        return count < _BURST_RECORDS


class TextFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        clock = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(record.created))
        line = f"{clock} {record.levelname.lower()}: {one_line(record.getMessage()[:_MAX_MESSAGE_CHARACTERS])}"
        if suppressed := getattr(record, "suppressed", 0):
            line += f" (and {suppressed} more like it)"
        return "\n".join([line, *map(one_line, _traceback(self, record).splitlines())])


class JsonFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage()[:_MAX_MESSAGE_CHARACTERS],
        }
        if suppressed := getattr(record, "suppressed", 0):
            entry["suppressed"] = suppressed
        if traceback := _traceback(self, record):
            entry["traceback"] = traceback
        return json.dumps(entry)


def _traceback(formatter: logging.Formatter, record: logging.LogRecord) -> str:
    """That of another process comes as text, in `extra={"traceback": ...}`."""
    return formatter.formatException(record.exc_info) if record.exc_info else getattr(record, "traceback", "")


def start_logging(settings: "LogSettings") -> None:
    """Send this process's log, and its libraries' warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormat() if settings.format == "json" else TextFormat())
    handler.addFilter(RateLimit())
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("chirptrack").setLevel(level)
    logging.captureWarnings(True)
