"""Bridge from VITA 49 or DIFI streams over UDP to the service: ``python -m chirptrack_clients.vita49``."""

import argparse
import contextlib
import socket
import time
from functools import partial

from chirptrack_clients.bridging.command import Outlet, Parser, address, log, number, serve
from chirptrack_clients.bridging.vita_packets import MAX_CHANNELS
from chirptrack_clients.bridging.vita_streams import Assembler, Options

_MAX_DATAGRAM_BYTES = 65_535
# The system may grant less; on Linux the limit is net.core.rmem_max.
_RECEIVE_BUFFER_BYTES = 32 << 20
# Packets are gathered into frames for this long, because the service's cost is per frame.
_FRAME_S = 0.01
_IDLE_S = 0.2


def main() -> None:
    parser = Parser("vita49", "Align one VITA 49 or DIFI stream per sensor and forward them to a chirptrack service.")
    add = parser.add_argument
    add("--streams", type=_stream_ids, required=True, metavar="IDS", help="in the sensors' order, such as 1,2,0x1f")
    add("--listen", type=address, default="127.0.0.1:4991", metavar="HOST:PORT", help="for UDP (%(default)s)")
    add("--sample-rate-hz", type=number(1, 1e12), metavar="HZ", help="instead of the context packets' rate")
    add("--carrier-hz", type=number(0, 1e13), metavar="HZ", help="instead of their RF frequency")
    add("--bits", type=int, choices=range(2, 33), metavar="N", help="instead of their format: packed signed I and Q")
    add(
        "--skew-s",
        type=number(0, 10),
        default=Options.skew_s,
        metavar="S",
        help="how far one stream may arrive ahead of another (%(default)s)",
    )
    add(
        "--jitter-snapshots",
        type=number(0, 1e4),
        default=Options.jitter_snapshots,
        metavar="N",
        help="error of a timestamp that is not a gap (%(default)s)",
    )
    given = parser.parse_args()
    options = Options(given.sample_rate_hz, given.carrier_hz, given.bits, given.skew_s, given.jitter_snapshots)
    serve(parser, given, partial(_forward, given.listen, given.streams, options))


def _stream_ids(text: str) -> list[int]:
    try:
        ids = [int(word, 16 if "x" in word.lower() else 10) for word in text.replace(",", " ").split()]
    except ValueError:
        ids = []
    if not 0 < len(set(ids)) == len(ids) <= MAX_CHANNELS or not all(0 <= each < 2**32 for each in ids):
        raise argparse.ArgumentTypeError(f"{text!r}: give up to {MAX_CHANNELS} different 32-bit ids, such as 1,2,0x1f")
    return ids


def _forward(listen: tuple[str, int], stream_ids: list[int], options: Options, outlet: Outlet) -> None:
    assembler = Assembler(stream_ids, options, outlet.tally, outlet.send)
    with socket.socket(socket.AF_INET6 if ":" in listen[0] else socket.AF_INET, socket.SOCK_DGRAM) as link:
        with contextlib.suppress(OSError):  # some systems refuse instead of granting less
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        try:
            link.bind(listen)
        except OSError as error:
            remedy = "give --listen a free port on one of this machine's addresses"
            raise OSError(f"cannot listen on {listen[0]}:{listen[1]}: {error.strerror}; {remedy}") from None
        log.info("listening on %s:%d", *listen)
        released_s = heard_s = time.monotonic()
        link.settimeout(_FRAME_S)
        while not outlet.stopping.is_set():
            with contextlib.suppress(TimeoutError):
                assembler.receive(link.recv(_MAX_DATAGRAM_BYTES))
                heard_s = time.monotonic()
            if (now_s := time.monotonic()) - released_s >= _FRAME_S:
                assembler.release(idle=now_s - heard_s > _IDLE_S + options.skew_s)
                released_s = now_s
    assembler.finish()


if __name__ == "__main__":
    main()
