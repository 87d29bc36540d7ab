"""Captures from TI's DCA1000 card: one stream of bytes, perhaps in several files, in packets and with parts lost."""

import bisect
import io
import itertools
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from chirptrack.config import Settings
from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.binary import binary_dataset, sweep_spans
from chirptrack.offline.recordings.recording import MAX_SPANS, Dataset, Recording
from chirptrack.offline.recordings.sizes import configured_burst, size_warnings
from chirptrack.realtime.ingest.layouts import Packing

PAYLOAD_BYTES = 1456
"""Of a full packet."""
PCAP_SIGNATURES = (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1")

_PART_NAME = re.compile(r"(.*_raw_)(\d+)(\.bin)", re.IGNORECASE)
# Before each payload: the packet's number, in TI's files the payload's length, and the count of bytes sent before it.
_FILE_HEADER, _WIRE_HEADER = struct.Struct("<II6s"), struct.Struct("<I6s")
_FIRST_WIRE_HEADER = _WIRE_HEADER.pack(1, bytes(6))
_MAX_PAYLOAD_BYTES = 9000
_DATA_PORT = 4098
# What precedes a packet's IP header, with its protocol where it has one: Ethernet, the two forms of `tcpdump -i any`,
# BSD's loopback and bare IP.
_LINKS = {1: "12xH", 113: "14xH", 276: "H18x", 0: "4x", 101: "", 228: ""}
_SCAN_BYTES = 1 << 20


@dataclass(slots=True)
class _Piece:
    """Bytes of the stream that lie in one file, in payloads of equal size."""

    start: int
    """In the stream."""
    size_bytes: int
    path: Path
    offset_bytes: int
    payload_bytes: int
    header_bytes: int = 0
    """Between one payload and the next."""

    @property
    def stop(self) -> int:
        return self.start + self.size_bytes

    def locate(self, position: int) -> tuple[int, int]:
        """Where a byte of the stream lies in the file, and how many follow without a break."""
        packets, within = divmod(position - self.start, self.payload_bytes)
        offset_bytes = self.offset_bytes + packets * (self.payload_bytes + self.header_bytes) + within
        return offset_bytes, min(self.payload_bytes - within, self.stop - position)


def is_named_as_part(path: Path) -> bool:
    return bool(_PART_NAME.fullmatch(path.name))


def capture_parts(path: Path, warnings: list[str]) -> list[Path]:
    """All the files of the capture that this one belongs to: NAME_Raw_0.bin, NAME_Raw_1.bin and so on."""
    if not (named := _PART_NAME.fullmatch(path.name)):
        return [path]
    matches = filter(None, (_PART_NAME.fullmatch(other.name) for other in path.parent.iterdir()))
    parts = {int(match[2]): path.with_name(match[0]) for match in matches if match[1] == named[1]}
    first = last = int(named[2])
    while first - 1 in parts:
        first -= 1
    while last + 1 in parts:
        last += 1
    if first:
        warnings.append(f"part {first - 1} of the capture is missing, so the dwells may not start where the file does")
    if last < max(parts):
        warnings.append(f"part {last + 1} of the capture is missing, so those after it are left out")
    if last > first:
        warnings.append(Note(f"{parts[first].name} to {parts[last].name} are read as one capture"))
    return [parts[number] for number in range(first, last + 1)]


def open_capture(
    paths: Sequence[Path], packing: Packing, settings: Settings, warnings: list[str], header_bytes: int = 0
) -> Recording:
    """The files are in order, and may each have a header. A sweep that lost any byte is left out, as a gap."""
    shape, skip_bytes = configured_burst(settings), settings.input.skip_bytes
    with paths[0].open("rb") as file:
        opening = file.read(2 * _MAX_PAYLOAD_BYTES)
    if opening.startswith(PCAP_SIGNATURES):
        pieces = _in_order(_merged(itertools.chain.from_iterable(map(_pcap_packets, paths))), warnings)
        present = _covered(pieces)
        if not pieces:
            raise InputError(f"{paths[0]} holds no UDP datagram to port {_DATA_PORT}: capture the card's data port")
    elif header := _packet_header(opening):
        pieces = _in_order(_merged(each for path in paths for each in _packets(path, header, warnings)), warnings)
        present = _covered(pieces)
    else:
        pieces = _plain_pieces(paths, header_bytes, opening.startswith(_FIRST_WIRE_HEADER), warnings)
        with _Stream(pieces) as stream:
            present = list(_between_zeros(stream))
    size_bytes = pieces[-1].stop if pieces else 0
    if shape and any(skip_bytes):
        if size_bytes % (shape.snapshots * packing.snapshot_bytes + sum(skip_bytes)):
            warnings.append("the capture is no whole number of frames: unless it was cut short, check input.skip_bytes")
    elif shape:
        with _Stream(pieces) as stream:
            warnings += size_warnings(paths[0], stream, size_bytes, packing, shape)
    if lost_bytes := size_bytes - sum(map(len, present)):
        warnings.append(
            f"the capture lost {lost_bytes:,} bytes ({lost_bytes / size_bytes:.2%}), and the dwells that they belong "
            "to are left out: raise the card's packet delay, or the host's receive buffer"
        )

    def dataset(order: Packing) -> Dataset:
        return binary_dataset(lambda: _Stream(pieces), order, sweep_spans(present, order, shape, skip_bytes))

    return Recording(paths[0], "DCA1000", packing.datatype, [dataset(packing)], warnings=warnings, repacked=dataset)


def _plain_pieces(
    paths: Sequence[Path], header_bytes: int, has_stray_header: bool, warnings: list[str]
) -> list[_Piece]:
    pieces: list[_Piece] = []
    for path in paths:
        if (size_bytes := path.stat().st_size - header_bytes) > 0:
            pieces.append(_Piece(pieces[-1].stop if pieces else 0, size_bytes, path, header_bytes, size_bytes))
    if has_stray_header and pieces[0].size_bytes > PAYLOAD_BYTES:
        # Some recorders store the first packet with its header, and let the second overwrite its last few samples.
        kept_bytes, rest_bytes = PAYLOAD_BYTES - _WIRE_HEADER.size, pieces[0].size_bytes - PAYLOAD_BYTES
        pieces[:1] = [
            _Piece(0, kept_bytes, paths[0], _WIRE_HEADER.size, kept_bytes),
            _Piece(PAYLOAD_BYTES, rest_bytes, paths[0], PAYLOAD_BYTES, rest_bytes),
        ]
        warnings.append(Note(f"a stray packet header takes the place of {_WIRE_HEADER.size} bytes of the first dwell"))
    return pieces


def _between_zeros(stream: "_Stream") -> Iterator[range]:
    """TI's tools store zeros for a lost packet. A converter's noise never gives so many in a row."""
    start = quiet_from = position = 0
    while len(data := stream.read(_SCAN_BYTES)) > 1:
        is_zero = np.frombuffer(data, np.int16, len(data) // 2) == 0
        edges = position + 2 * np.flatnonzero(np.diff(is_zero, prepend=quiet_from < position, append=False))
        runs = (np.append(quiet_from, edges) if quiet_from < position else edges).reshape(-1, 2)
        position += len(data)
        quiet_from = int(runs[-1, 0]) if is_zero[-1] else position
        for run_start, run_stop in runs[runs[:, 1] - runs[:, 0] >= PAYLOAD_BYTES].tolist():
            if run_start > start:
                yield range(start, run_start)
            start = run_stop
    yield range(start, position)


def _packet_header(opening: bytes) -> struct.Struct | None:
    """The header that the packets have kept, if any. In any two, the counts differ as the numbers do."""
    for header in (_FILE_HEADER, _WIRE_HEADER):
        if len(opening) < header.size:
            return None
        number, size_bytes, count = _unpack(header, opening)
        following = opening[header.size + size_bytes :]
        if 0 < size_bytes <= _MAX_PAYLOAD_BYTES and len(following) >= header.size:
            next_number, _, next_count = _unpack(header, following)
            is_plausible = next_number != number or count == (number - 1) * size_bytes
            if is_plausible and next_count - count == (next_number - number) * size_bytes:
                return header
    return None


def _unpack(header: struct.Struct, data: bytes) -> tuple[int, int, int]:
    number, *length, count = header.unpack_from(data)
    return number, length[0] if length else PAYLOAD_BYTES, int.from_bytes(count, "little")


def _packets(path: Path, header: struct.Struct, warnings: list[str]) -> Iterator[_Piece]:
    offset_bytes, file_bytes = header.size, path.stat().st_size
    with path.open("rb") as file:
        while offset_bytes < file_bytes:
            file.seek(offset_bytes - header.size)
            _, size_bytes, count = _unpack(header, file.read(header.size))
            if not 0 < size_bytes <= _MAX_PAYLOAD_BYTES:
                warnings.append(f"{path.name} is damaged {offset_bytes:,} bytes in, and the rest of it is left out")
                return
            yield _Piece(count, min(size_bytes, file_bytes - offset_bytes), path, offset_bytes, size_bytes, header.size)
            offset_bytes += size_bytes + header.size


def _pcap_packets(path: Path) -> Iterator[_Piece]:
    """The UDP datagrams to the card's data port."""
    with path.open("rb") as file:
        link = _LINKS.get(kind := int.from_bytes(file.read(24)[20:22], "little"))
    if link is None:
        raise InputError(f"{path} has the link type {kind}, which we do not read: capture the card's Ethernet port")
    record, network = struct.Struct("<8xI4x"), struct.Struct(f">{link}B8xB10x2xHH2x")
    headers_bytes = network.size + _WIRE_HEADER.size
    wanted = [0x45, 17, _DATA_PORT]  # IPv4 without options, and UDP
    offset_bytes, file_bytes = 24, path.stat().st_size
    with path.open("rb") as file:
        while offset_bytes + record.size + headers_bytes < file_bytes:
            file.seek(offset_bytes)
            data = file.read(record.size + headers_bytes)
            (kept_bytes,), start = record.unpack_from(data), offset_bytes + record.size + headers_bytes
            *kinds, udp_bytes = network.unpack_from(data, record.size)
            size_bytes = min(udp_bytes - 8 - _WIRE_HEADER.size, kept_bytes - headers_bytes, file_bytes - start)
            if kinds in (wanted, [0x0800, *wanted]) and size_bytes > 0:
                count = _unpack(_WIRE_HEADER, data[-_WIRE_HEADER.size :])[2]
                yield _Piece(count, size_bytes, path, start, size_bytes, record.size + headers_bytes)
            offset_bytes += record.size + kept_bytes


def _merged(packets: Iterable[_Piece]) -> list[_Piece]:
    """Packets that follow one another become one piece, so that memory grows only with the faults."""
    pieces: list[_Piece] = []
    for packet in packets:
        last = pieces[-1] if pieces else None
        if (
            last is not None
            and (last.path, last.stop, last.payload_bytes) == (packet.path, packet.start, packet.payload_bytes)
            and last.locate(last.stop)[0] == packet.offset_bytes
        ):
            last.size_bytes += packet.size_bytes
        elif len(pieces) == MAX_SPANS:
            raise InputError(f"{packet.path} has over {MAX_SPANS:,} packets out of turn: capture it again")
        else:
            pieces.append(packet)
    return pieces


def _in_order(pieces: list[_Piece], warnings: list[str]) -> list[_Piece]:
    """Each piece starts no earlier, and reaches further, than the one before."""
    kept: list[_Piece] = []
    repeated_bytes = 0
    for piece in sorted(pieces, key=lambda piece: piece.start):
        reached = kept[-1].stop if kept else 0
        repeated_bytes += max(0, min(reached, piece.stop) - piece.start)
        if piece.stop > reached:
            kept.append(piece)
    if repeated_bytes:
        warnings.append(
            f"{repeated_bytes:,} bytes came twice, and are used once: if the card restarted, split the file"
        )
    return kept


def _covered(pieces: list[_Piece]) -> list[range]:
    parts: list[range] = []
    for piece in pieces:
        start = parts.pop().start if parts and parts[-1].stop >= piece.start else piece.start
        parts.append(range(start, piece.stop))
    return parts


class _Stream(io.BufferedIOBase):
    """The card's bytes as one file, with zeros where there are none."""

    def __init__(self, pieces: list[_Piece]) -> None:
        self._pieces = pieces
        self._position = 0
        self._file: BinaryIO | None = None

    def seek(self, offset: int, whence: Any = 0) -> int:
        self._position = offset
        return offset

    def read(self, size: int | None = -1) -> bytes:
        data = bytearray()
        while size and len(data) < size and (part := self.read1(size - len(data))):
            data += part
        return bytes(data)

    def read1(self, size: int = -1) -> bytes:
        number = bisect.bisect_right(self._pieces, self._position, key=lambda piece: piece.stop)
        if number == len(self._pieces):
            return b""
        piece = self._pieces[number]
        if self._position < piece.start:
            data = bytes(min(size, piece.start - self._position))
        else:
            if self._file is None or self._file.name != str(piece.path):
                self.close()
                self._file = piece.path.open("rb")
            offset_bytes, unbroken_bytes = piece.locate(self._position)
            self._file.seek(offset_bytes)
            data = self._file.read(min(size, unbroken_bytes))
        self._position += len(data)
        return data

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
