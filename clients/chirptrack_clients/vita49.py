"""Bridge from VITA 49 or DIFI streams over UDP to the service: ``python -m chirptrack_clients.vita49``."""

import argparse
import dataclasses
from functools import partial

from chirptrack_clients.bridging import udp
from chirptrack_clients.bridging.command import Outlet, Parser, address, number, serve
from chirptrack_clients.bridging.vita_packets import MAX_CHANNELS
from chirptrack_clients.bridging.vita_streams import VitaAssembler, VitaOptions


def main() -> None:
    parser = Parser("vita49", "Align one VITA 49 or DIFI stream per sensor and forward them to a chirptrack service.")
    add = parser.add_argument
    add("--streams", type=_stream_ids, required=True, metavar="IDS", help="in the sensors' order, such as 1,2,0x1f")
    add("--listen", type=address, default="127.0.0.1:4991", metavar="HOST:PORT", help="for UDP (%(default)s)")
    add("--sample-rate-hz", type=number(1, 1e12), metavar="HZ", help="instead of the context packets' rate")
    add("--carrier-hz", type=number(0, 1e13), metavar="HZ", help="instead of their RF frequency")
    add("--bits", type=int, choices=range(2, 33), metavar="N", help="instead of their format: packed signed I and Q")
    add("--byte-order", choices=("big", "little"), help="of 16- and 32-bit integers (big, or little from gr-difi)")
    add(
        "--skew-s",
        type=number(0, 10),
        default=VitaOptions.skew_s,
        metavar="S",
        help="how far one stream may arrive ahead of another (%(default)s)",
    )
    add(
        "--jitter-snapshots",
        type=number(0, 1e4),
        default=VitaOptions.jitter_snapshots,
        metavar="N",
        help="error of a timestamp that is not a gap (%(default)s)",
    )
    given = parser.parse_args()
    options = VitaOptions(**{field.name: getattr(given, field.name) for field in dataclasses.fields(VitaOptions)})
    serve(parser, given, partial(_forward, given.listen, given.streams, options))


def _stream_ids(text: str) -> list[int]:
    try:
        ids = [int(word, 16 if "x" in word.lower() else 10) for word in text.replace(",", " ").split()]
    except ValueError:
        ids = []
    if not 0 < len(set(ids)) == len(ids) <= MAX_CHANNELS or not all(0 <= each < 2**32 for each in ids):
        raise argparse.ArgumentTypeError(f"{text!r}: give up to {MAX_CHANNELS} different 32-bit ids, such as 1,2,0x1f")
    return ids


def _forward(listen: tuple[str, int], stream_ids: list[int], options: VitaOptions, outlet: Outlet) -> None:
    assembler = VitaAssembler(stream_ids, options, outlet.tally, outlet.send)
    udp.listen(listen, assembler, outlet.stopping)


if __name__ == "__main__":
    main()
