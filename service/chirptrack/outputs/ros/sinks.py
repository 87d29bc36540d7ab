"""The MCAP file, and the server that Foxglove connects to."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from chirptrack import __version__
from chirptrack.config.core import host_and_port
from chirptrack.errors import InputError
from chirptrack.outputs.extras import library
from chirptrack.outputs.ros import topics
from chirptrack.outputs.ros.wire import schema
from chirptrack.outputs.sink import Report, Sink, Topic

_CHUNK_BYTES = 1 << 18  # the most that a crash loses
_LAST_TIME_NS = 2**31 * 10**9 - 1
_VIEWER_BACKLOG = 256


def _time_ns(report: Report, is_live: bool) -> int:
    """The sender's time. Without that, a live block's is that of its arrival, and a recording starts at zero."""
    info = report.info
    if info and info.time_ns is not None:
        time_ns = info.time_ns
    elif info and not is_live:
        time_ns = round(1e9 * info.time_s)
    else:
        time_ns = time.time_ns() - (round(1e9 * (time.monotonic() - info.arrival_s)) if info else 0)
    return min(_LAST_TIME_NS, max(0, time_ns))


class McapFile(Sink):
    """A live one replaces no file: if `path` exists, it takes the next number after that name."""

    def __init__(self, path: Path, frame: str, is_live: bool = False) -> None:
        make_writer = library("mcap.writer", "ros").Writer
        self._frame, self._is_live = frame, is_live
        self._unwritten = 0
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
        self.path = path
        with self._writing():
            while is_live and self.path.is_file() and self.path.stat().st_size:
                self.path = next(numbered)
            self._file = self.path.open("wb")
            self._writer = make_writer(self._file, chunk_size=_CHUNK_BYTES)
            self._writer.start("ros2", f"chirptrack {__version__}")
            self._channels = {
                topic: self._writer.register_channel(topic, "cdr", self._writer.register_schema(*schema(kind)))
                for topic, kind in topics.KINDS.items()
            }

    def publish(self, topic: Topic, report: Report) -> None:
        time_ns, sequence = _time_ns(report, self._is_live), report.fields["tracks"]["sequence"] % 2**32
        with self._writing():
            size = self._file.tell()
            for name, data in topics.encode(report, time_ns, self._frame):
                self._writer.add_message(self._channels[name], time_ns, data, time_ns, sequence)
            if self._file.tell() == size:
                self._unwritten += 1
            else:
                self._file.flush()
                self._unwritten = 0

    def close(self) -> None:
        with self._writing(), self._file:
            self._writer.finish()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.dropped, self._unwritten = self.dropped + self._unwritten, 0
            raise InputError(f"cannot write {self.path}: {error.strerror}; check the folder and its space") from None


class FoxgloveServer(Sink):
    """It wants messages only while a viewer has subscribed. A slow viewer alone loses the oldest of its own."""

    def __init__(self, address: str, frame: str) -> None:
        foxglove = library("foxglove", "ros")
        self._context = context = foxglove.Context()  # its channels close when it is collected
        self._frame, self._channels = frame, {}
        for topic, kind in topics.KINDS.items():
            described = foxglove.Schema(**dict(zip(("name", "encoding", "data"), schema(kind), strict=True)))
            self._channels[topic] = foxglove.Channel(topic, schema=described, message_encoding="cdr", context=context)
        host, port = host_and_port(address)
        try:
            self._server = foxglove.start_server(
                name="chirptrack", host=host, port=port, context=context, message_backlog_size=_VIEWER_BACKLOG
            )
        except (RuntimeError, OSError, ValueError) as error:
            remedy = "give a free port, and an address of this machine"
            raise InputError(f'output.foxglove = "{address}": cannot listen there ({error}); {remedy}') from None

    def wants(self, topic: Topic) -> bool:
        return topic == "tracks" and any(channel.has_sinks() for channel in self._channels.values())

    def publish(self, topic: Topic, report: Report) -> None:
        time_ns = _time_ns(report, is_live=True)
        for name, data in topics.encode(report, time_ns, self._frame):
            self._channels[name].log(data, log_time=time_ns)

    def close(self) -> None:
        self._server.stop()
