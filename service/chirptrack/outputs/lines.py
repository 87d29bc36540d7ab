"""The messages as JSON lines."""

from collections.abc import Callable
from typing import TextIO

from chirptrack.outputs.sink import Report, Sink, Topic


class JsonLines(Sink):
    """If the file's reader leaves, it calls `on_closed` and wants no more. Without that, it raises BrokenPipeError."""

    def __init__(self, file: TextIO, on_closed: Callable[[], object] | None = None) -> None:
        self._file, self._on_closed, self._is_open = file, on_closed, True

    def wants(self, topic: Topic) -> bool:
        return self._is_open

    def publish(self, topic: Topic, report: Report) -> None:
        try:
            print(report.json(topic).decode(), file=self._file, flush=topic != "detections")
        except BrokenPipeError:
            if self._on_closed is None:
                raise
            self._is_open = False
            self._on_closed()
