"""What every bridge shares: the options for its output, its counts, and starting and stopping."""

import argparse
import json
import logging
import math
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from chirptrack_clients.publisher import FramePublisher
from chirptrack_clients.security import KeyFileError, curve_from
from chirptrack_clients.signals import termination_signals

log = logging.getLogger("chirptrack_clients.bridge")

# The output queue holds 128 frames of at most 1 MiB: a whole burst from a Kraken, and no more.
_FRAME_BYTES = 1 << 20
_QUEUE_FRAMES = 128
_WARNING_INTERVAL_S = 10.0


class Unusable(Exception):
    """A packet or frame that cannot be forwarded. `reason` names its counter."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, slots=True)
class Run:
    """Consecutive snapshots that are ready for the service."""

    samples: NDArray
    """(channels, snapshots), or (channels, snapshots, 2) for integer I and Q"""
    sample_index: int
    time_ns: int | None
    sample_rate_hz: float | None
    """None here and in the next leaves the value to the service's configuration."""
    carrier_hz: float | None


class Tally:
    """Counts by name, with at most one warning in ten seconds for each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._warned_s: dict[str, float] = {}
        self._doubts: deque[str] = deque(maxlen=16)

    def warn(self, name: str, message: object, count: int = 1) -> None:
        self.counts[name] += count
        now_s = time.monotonic()
        if now_s - self._warned_s.get(name, -math.inf) >= _WARNING_INTERVAL_S:
            self._warned_s[name] = now_s
            log.warning("%s (%s: %d)", message, name, self.counts[name])

    def warn_once(self, message: str) -> None:
        """Of a standing doubt, which is no event to count."""
        if message not in self._doubts:
            self._doubts.append(message)
            log.warning("%s", message)


class Outlet:
    """Where a bridge sends its runs, and how it learns that it should stop."""

    def __init__(self, publisher: FramePublisher) -> None:
        self.tally = Tally()
        self.stopping = threading.Event()
        self._publisher = publisher
        self._described: tuple[int, float | None, float | None] | None = None

    def send(self, run: Run) -> None:
        channels, snapshots = run.samples.shape[:2]
        if self._described != (described := (channels, run.sample_rate_hz, run.carrier_hz)):
            self._described = described
            rate = "" if run.sample_rate_hz is None else f" at {run.sample_rate_hz:.12g} samples/s"
            carrier = "" if run.carrier_hz is None else f", carrier {run.carrier_hz:.12g} Hz"
            log.info("forwarding %d channels%s%s", channels, rate, carrier)
        self._publisher.sample_rate_hz, self._publisher.carrier_hz = run.sample_rate_hz, run.carrier_hz
        step = _FRAME_BYTES // run.samples[:, :1].nbytes
        for first in range(0, snapshots, step):
            frame = run.samples[:, first : first + step]
            time_ns = None
            if run.time_ns is not None and run.sample_rate_hz is not None:
                time_ns = run.time_ns + round(1e9 * first / run.sample_rate_hz)
            if self._publisher.send(frame, sample_index=run.sample_index + first, time_ns=time_ns):
                self.tally.counts["sent_snapshots"] += frame.shape[1]
            else:
                message = f"nothing takes frames at {self._publisher.endpoint}: start the service with that [input]"
                self.tally.warn("unsent_snapshots", message, frame.shape[1])


class Parser(argparse.ArgumentParser):
    """VitaOptions with the bridge's output among them, and one-line errors."""

    def __init__(self, name: str, description: str) -> None:
        super().__init__(f"python -m chirptrack_clients.{name}", description=description, allow_abbrev=False)
        output = self.add_argument_group("output to the service")
        output.add_argument("--endpoint", default="tcp://127.0.0.1:5555", help="its [input] endpoint (%(default)s)")
        output.add_argument("--push", action="store_true", help='use PUSH, for a service with socket = "pull"')
        output.add_argument("--connect", action="store_true", help="connect, for a service with bind = true")
        output.add_argument("--secret-key", metavar="FILE", help="this bridge's .key_secret file, for CURVE")
        output.add_argument("--server-key", metavar="FILE", help="the service's .key file, for CURVE")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {_printable(message)}\n")


class _PlainFormat(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return _printable(super().formatMessage(record))


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)


def address(text: str) -> tuple[str, int]:
    """An option's HOST:PORT."""
    host, _, port = text.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise argparse.ArgumentTypeError(f"{text!r}: give HOST:PORT, such as 127.0.0.1:5000")
    try:
        host.encode("idna")
    except UnicodeError:
        raise argparse.ArgumentTypeError(f"{host!r} is not a host name: check its spelling") from None
    return host.strip("[]"), int(port)


def number(low: float, high: float) -> Callable[[str], float]:
    """An option's number within limits."""

    def parse(text: str) -> float:
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r}: give a number from {low:g} to {high:g}")

    return parse


def serve(parser: Parser, options: argparse.Namespace, forward: Callable[[Outlet], None]) -> None:
    """Run a bridge until SIGTERM, SIGHUP or Ctrl-C, then print its counts as one line of JSON."""
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainFormat("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    try:
        with FramePublisher(
            options.endpoint,
            socket="push" if options.push else "pub",
            bind=not options.connect,
            queue_frames=_QUEUE_FRAMES,
            curve=curve_from(options.secret_key, options.server_key),
        ) as publisher:
            outlet = Outlet(publisher)
            for stop in (signal.SIGINT, *termination_signals()):
                signal.signal(stop, lambda *_: outlet.stopping.set())
            # A service that is already up joins within this time, and then misses nothing.
            publisher.wait_for_subscriber(1.0)
            with np.errstate(all="ignore"):  # floats that are not finite are the service's to count
                forward(outlet)
    except (OSError, KeyFileError) as error:
        parser.error(str(error))
    counts = json.dumps(outlet.tally.counts, sort_keys=True)
    try:
        print(counts, flush=True)
    except OSError as error:  # as when its terminal has closed
        log.warning("cannot write to standard output (%s), so here are the counts: %s", error.strerror, counts)
        sys.stdout = sys.stderr = None  # or Python would try again on its way out, and change the exit status
