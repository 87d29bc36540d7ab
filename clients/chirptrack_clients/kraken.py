"""Bridge from a KrakenSDR's Heimdall server to the service: ``python -m chirptrack_clients.kraken``."""

import argparse
import contextlib
import math
import select
import socket
import threading
import time
from collections.abc import Callable
from functools import partial

from chirptrack_clients.bridging import heimdall
from chirptrack_clients.bridging.command import Outlet, Parser, Unusable, address, log, number, serve
from chirptrack_clients.bridging.heimdall import HeimdallFrame
from chirptrack_clients.bridging.heimdall_gain import DEFAULT_GAIN_DB, GainKeeper
from chirptrack_clients.bridging.heimdall_time import CATCH_UP_S, DropFinder, Timeline

_DEFAULT_PORTS = {1: 5000, 2: 8091}
_RETRY_S = 0.5
_POLL_S = 0.2
# For a frame that was asked for, and takes 0.44 s by default. Docker waits twice this long before it kills.
_GRACE_S = 5.0
_MAX_FAREWELLS = 4


class _Stopping(Exception):
    pass


def main() -> None:
    parser = Parser("kraken", "Forward a KrakenSDR's calibrated, synchronised frames to a chirptrack service.")
    parser.add_argument("--server", type=address, metavar="HOST:PORT", help="Heimdall (127.0.0.1:5000, or :8091 for 2)")
    parser.add_argument("--heimdall", type=int, choices=(1, 2), default=1, help="its generation (%(default)s)")
    parser.add_argument(
        "--gain-db",
        type=number(0, 50),
        metavar="DB",
        help=f"to the tuner's nearest step (the radio's own, or {DEFAULT_GAIN_DB} if that is 0)",
    )
    parser.add_argument("--control-port", type=int, metavar="PORT", help="for the gain (the one after --server's)")
    parser.add_argument("--sample-rate-hz", type=number(1, 1e9), metavar="HZ", help="for Heimdall 2 only (2.4e6)")
    parser.add_argument(
        "--timeout-s",
        type=number(0.1, 3600),
        default=30.0,
        metavar="S",
        help="silence after which to connect again (%(default)s)",
    )
    options = parser.parse_args()
    if options.heimdall == 1 and options.sample_rate_hz is not None:
        parser.error("Heimdall 1 sends its own sample rate: leave --sample-rate-hz out, or add --heimdall 2")
    options.server = options.server or ("127.0.0.1", _DEFAULT_PORTS[options.heimdall])
    options.control_port = options.control_port or options.server[1] + 1
    if not 0 < options.control_port < 65536:
        parser.error(f"--control-port {options.control_port}: give a port from 1 to 65535")
    serve(parser, options, lambda outlet: _Bridge(options, outlet).run())


class _Bridge:
    """Keeps a connection up, for as long as the bridge runs."""

    def __init__(self, options: argparse.Namespace, outlet: Outlet) -> None:
        self._options, self._outlet, self._tally = options, outlet, outlet.tally
        self._timeline = Timeline()
        self._gain = GainKeeper(
            (options.server[0], options.control_port), options.heimdall, options.gain_db, self._tally
        )
        self._farewells: list[threading.Thread] = []
        self._exit_s = math.inf

    def run(self) -> None:
        while not self._outlet.stopping.is_set():
            try:
                self._relay(socket.create_connection(self._options.server, timeout=2.0))
            except _Stopping:
                break
            except heimdall.LostFraming as error:
                self._tally.warn("malformed_frames", error)
            except OSError as error:
                host, port = self._options.server
                remedy = "check that it runs" + (
                    " with out_data_iface_type = eth" if self._options.heimdall == 1 else ""
                )
                self._tally.warn(
                    "connection_failures", f"Heimdall at {host}:{port}: {error.strerror or error}; {remedy}"
                )
            self._timeline.interrupt()
            self._outlet.stopping.wait(_RETRY_S)
        for farewell in self._farewells:
            farewell.join(self._grace_left_s())
        if any(farewell.is_alive() for farewell in self._farewells):
            log.warning("Heimdall has not finished its last frame; it may need a restart")
        self._gain.close(self._grace_left_s())

    def _relay(self, link: socket.socket) -> None:
        link.settimeout(_POLL_S)
        if self._options.heimdall == 2:
            with link:
                return self._relay_version_2(link)
        try:
            self._relay_version_1(link)
        finally:
            # Only the oldest can be one that Heimdall is serving: the rest wait to be accepted.
            self._farewells = [each for each in self._farewells if each.is_alive()]
            if len(self._farewells) < _MAX_FAREWELLS:
                self._farewells.append(threading.Thread(target=_take_leave, args=(link,), daemon=True))
                self._farewells[-1].start()
            else:
                link.close()

    def _relay_version_1(self, link: socket.socket) -> None:
        request = b"streaming"
        while not self._outlet.stopping.is_set():
            # Heimdall 1 matches each request against one read, so the next waits until this frame has come.
            link.sendall(request)
            request = b"IQDownload"
            if capture := self._next(heimdall.read_version_1, link):
                self._forward(capture)

    def _relay_version_2(self, link: socket.socket) -> None:
        reader, drops = heimdall.Version2Reader(self._options.sample_rate_hz or 2.4e6, time.time_ns), DropFinder()
        try:
            while not self._outlet.stopping.is_set():
                if drops.held and not select.select([link], [], [], CATCH_UP_S)[0]:
                    self._forward(*drops.flush())
                capture = self._next(reader, link)
                self._forward(*(drops.push(capture) if capture else drops.flush()))
        finally:
            self._forward(*drops.flush())

    def _next(self, reader: Callable[[heimdall.Read], HeimdallFrame], link: socket.socket) -> HeimdallFrame | None:
        try:
            return reader(partial(self._read, link))
        except Unusable as error:
            self._tally.warn(error.reason, error)
            return None

    def _forward(self, *captures: HeimdallFrame) -> None:
        for capture in captures:
            run, missing = self._timeline.place(capture, trust_stamps=self._options.heimdall == 1)
            if missing:
                self._tally.warn("missing_snapshots", "the stream resumes after a break", missing)
            if capture.overdriven:
                self._tally.warn("overdriven_frames", "a channel is clipping: lower --gain-db")
            self._gain.observe(capture.gains_db)
            self._tally.counts["used_frames"] += 1
            self._outlet.send(run)

    def _read(self, link: socket.socket, size: int) -> bytearray:
        data = bytearray(size)
        rest, heard_s = memoryview(data), time.monotonic()
        while rest:
            if self._outlet.stopping.is_set() and (self._options.heimdall == 2 or not self._grace_left_s()):
                raise _Stopping
            try:
                count = link.recv_into(rest)
            except TimeoutError:
                if time.monotonic() - heard_s > self._options.timeout_s:
                    raise TimeoutError(f"silent for {self._options.timeout_s:g} s") from None
                continue
            if count == 0:
                raise ConnectionError("it closed the connection")
            rest, heard_s = rest[count:], time.monotonic()
        return data

    def _grace_left_s(self) -> float:
        """Of the time that a stop allows Heimdall 1, which starts with the first call."""
        self._exit_s = min(self._exit_s, time.monotonic() + _GRACE_S)
        return max(0.0, self._exit_s - time.monotonic())


def _take_leave(link: socket.socket) -> None:
    """Ask Heimdall 1 to close, and read until it has: if it sends to a closed connection, SIGPIPE kills it."""
    with link, contextlib.suppress(OSError):
        link.settimeout(None)
        link.sendall(b"q")
        while link.recv(1 << 16):
            pass


if __name__ == "__main__":
    main()
