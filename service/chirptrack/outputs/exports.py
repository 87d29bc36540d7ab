"""The service's outputs to other people's tools, as `[output]` asks for them."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack

from chirptrack.config.core import OutputSettings
from chirptrack.outputs.extras import library
from chirptrack.outputs.queued import Queued
from chirptrack.outputs.ros.sinks import FoxgloveServer, McapFile
from chirptrack.outputs.sink import Sink

_log = logging.getLogger(__name__)

_LIBRARIES = {"mcap": ("mcap.writer", "ros"), "foxglove": ("foxglove", "ros"), "tak": ("pytak", "tak")}


def check_libraries(settings: OutputSettings) -> None:
    for key, needed in _LIBRARIES.items():
        if getattr(settings, key):
            library(*needed)


class Exports:
    """One sink for each of those keys that is set."""

    def __init__(self) -> None:
        self.sinks: dict[str, Queued] = {}
        self._settings = OutputSettings()
        self._earlier_drops: Counter[str] = Counter()

    def change(self, settings: OutputSettings) -> None:
        """Those whose address stays are left alone. If a new one cannot be opened, it raises and nothing changes."""
        changed = [key for key in _LIBRARIES if getattr(settings, key) != getattr(self._settings, key)]
        with ExitStack() as undo:
            opened = {}
            for key in sorted(changed, key=lambda key: key == "mcap"):  # so that a failure leaves no empty file
                if getattr(settings, key):
                    opened[key] = _open(key, settings)
                    undo.callback(opened[key].close)
            undo.pop_all()
        for key in self.sinks.keys() & changed:
            (sink := self.sinks.pop(key)).close()
            self._earlier_drops[key] += sink.dropped
        self.sinks |= opened
        self._settings = settings

    def close(self) -> None:
        self.change(OutputSettings())

    @property
    def dropped(self) -> dict[str, int]:
        now = {key: sink.dropped for key, sink in self.sinks.items()}
        return {key: self._earlier_drops[key] + now.get(key, 0) for key in _LIBRARIES}

    @property
    def warnings(self) -> list[str]:
        return [sink.trouble for sink in self.sinks.values() if sink.trouble]


def _open(key: str, settings: OutputSettings) -> Queued:
    address, name = getattr(settings, key), f"output.{key}"
    if key == "tak":
        from chirptrack.outputs.tak import tak_output  # asyncio is slow to load

        return tak_output(name, address, "tracks")

    def new_file() -> Sink:
        file = McapFile(address, settings.ros_frame, is_live=True)
        _log.info("writing ROS 2 messages to %s", file.path)
        return file

    make: Callable[[], Sink] = new_file if key == "mcap" else lambda: FoxgloveServer(address, settings.ros_frame)
    return Queued(name, make, make())
