"""Bridge from a KrakenSDR's Heimdall server to the service: ``python -m chirptrack_clients.kraken``."""

import socket
import time
from collections.abc import Callable
from functools import partial

from chirptrack_clients.bridging import heimdall
from chirptrack_clients.bridging.command import Outlet, Parser, Unusable, address, number, serve

_DEFAULT_PORTS = {1: 5000, 2: 8091}
_RETRY_S = 0.5
_POLL_S = 0.2


class _Stopping(Exception):
    pass


def main() -> None:
    parser = Parser("kraken", "Forward a KrakenSDR's calibrated, synchronised frames to a chirptrack service.")
    parser.add_argument("--server", type=address, metavar="HOST:PORT", help="Heimdall (127.0.0.1:5000, or :8091 for 2)")
    parser.add_argument("--heimdall", type=int, choices=(1, 2), default=1, help="its generation (%(default)s)")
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
    server = options.server or ("127.0.0.1", _DEFAULT_PORTS[options.heimdall])
    rate_hz = (options.sample_rate_hz or 2.4e6) if options.heimdall == 2 else None
    serve(parser, options, partial(_forward, server, rate_hz, options.timeout_s))


def _forward(server: tuple[str, int], version_2_rate_hz: float | None, timeout_s: float, outlet: Outlet) -> None:
    """Keep a connection up, for as long as the bridge runs."""
    timeline = heimdall.Timeline()
    name = f"Heimdall at {server[0]}:{server[1]}"
    while not outlet.stopping.is_set():
        try:
            with socket.create_connection(server, timeout=2.0) as link:
                link.settimeout(_POLL_S)
                _relay(link, version_2_rate_hz, partial(_read, link, timeout_s, outlet), timeline, outlet)
        except _Stopping:
            return
        except heimdall.LostFraming as error:
            outlet.tally.warn("malformed_frames", error)
        except OSError as error:
            remedy = "check that it runs" + ("" if version_2_rate_hz else " with out_data_iface_type = eth")
            outlet.tally.warn("connection_failures", f"{name}: {error.strerror or error}; {remedy}")
        timeline.interrupt()
        time.sleep(_RETRY_S)


def _relay(
    link: socket.socket,
    version_2_rate_hz: float | None,
    read: heimdall.Read,
    timeline: heimdall.Timeline,
    outlet: Outlet,
) -> None:
    next_capture: Callable[[heimdall.Read], heimdall.Capture] = heimdall.read_version_1
    if version_2_rate_hz is not None:
        next_capture = heimdall.Version2Reader(version_2_rate_hz, time.time_ns)
    request = b"streaming"
    while True:
        if version_2_rate_hz is None:
            # Heimdall 1 matches each request against one read, so the next waits until this frame has come.
            link.sendall(request)
            request = b"IQDownload"
        try:
            capture = next_capture(read)
        except Unusable as error:
            outlet.tally.warn(error.reason, error)
            continue
        run, missing = timeline.place(capture, trust_stamps=version_2_rate_hz is None)
        if missing:
            outlet.tally.warn("missing_snapshots", "the stream resumes after a break", missing)
        if capture.overdriven:
            outlet.tally.warn("overdriven_frames", "a channel is clipping: lower the Kraken's gain")
        outlet.tally.counts["used_frames"] += 1
        outlet.send(run)


def _read(link: socket.socket, timeout_s: float, outlet: Outlet, size: int) -> bytearray:
    data = bytearray(size)
    rest, heard_s = memoryview(data), time.monotonic()
    while rest:
        if outlet.stopping.is_set():
            raise _Stopping
        try:
            count = link.recv_into(rest)
        except TimeoutError:
            if time.monotonic() - heard_s > timeout_s:
                raise TimeoutError(f"silent for {timeout_s:g} s") from None
            continue
        if count == 0:
            raise ConnectionError("it closed the connection")
        rest, heard_s = rest[count:], time.monotonic()
    return data


if __name__ == "__main__":
    main()
