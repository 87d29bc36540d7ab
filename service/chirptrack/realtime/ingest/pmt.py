"""The header that GNU Radio's ZeroMQ sinks put before the samples when `pass_tags` is on.

It has no length field, so every tag's three polymorphic types (PMTs) must be walked to find the samples.
"""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import FrameError

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0 and version 1
MAX_VALUES = 1 << 15
"""PMTs in one header; the three radio tags of 128 channels take 1,408."""
MAX_NESTING = 32

_PREFIX = struct.Struct("<3sQQ")
_TAG_OFFSET = struct.Struct("<Q")
_U8, _U16, _U32 = struct.Struct(">B"), struct.Struct(">H"), struct.Struct(">I")
_COMPLEX, _UNIFORM_PREFIX = struct.Struct(">dd"), struct.Struct(">BIB")
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: struct.Struct(">i"), 0x04: struct.Struct(">d"), 0x0B: struct.Struct(">Q"), 0x0D: struct.Struct(">q")}
_SYMBOL, _COMPLEX_CODE, _UNIFORM = 0x02, 0x05, 0x0A
_CELLS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Tag(NamedTuple):
    offset: int
    key: Any
    value: Any
    """Pairs, lists and dictionaries come as flat lists, and uniform vectors as their big-endian bytes."""


@dataclass(slots=True)
class Header:
    offset: int
    """Of the first item, from the flowgraph's start."""
    tags: list[Tag]
    size_bytes: int


def parse_header(data: Buffer) -> Header:
    if len(data) < _PREFIX.size or data[:3] != MAGIC:
        raise FrameError("header", "the message has no GNU Radio header: turn on the sink's Pass Tags")
    _, offset, count = _PREFIX.unpack_from(data)
    reader = _Reader(data, _PREFIX.size)
    tags = []
    for _ in range(count):
        (tag_offset,) = reader.unpack(_TAG_OFFSET)
        tags.append(Tag(tag_offset, reader.value(), reader.value()))
        reader.value()  # the block that made the tag
    return Header(offset, tags, reader.position)


def parse_value(data: Buffer, position: int = 0) -> tuple[Any, int]:
    """One serialised value, and where the next begins."""
    reader = _Reader(data, position)
    return reader.value(), reader.position


def _damaged(cause: str) -> FrameError:
    return FrameError("header", f"the GNU Radio tags {cause}: drop unusual tags with a Tag Gate, or check the sender")


class _Reader:
    def __init__(self, data: Buffer, position: int) -> None:
        self._data = data
        self._values = 0
        self.position = position

    def take(self, size_bytes: int) -> Buffer:
        start, self.position = self.position, self.position + size_bytes
        if self.position > len(self._data):
            raise _damaged("run past the end of the message")
        return self._data[start : self.position]

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))

    def value(self, depth: int = 0) -> Any:
        return self._body(self._code(), depth)

    def _code(self) -> int:
        self._values += 1
        if self._values > MAX_VALUES:
            raise _damaged(f"hold more than {MAX_VALUES} values")
        return self.unpack(_U8)[0]

    def _body(self, code: int, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise _damaged(f"nest more than {MAX_NESTING} deep")
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code in _NUMBERS:
            return self.unpack(_NUMBERS[code])[0]
        if code == _SYMBOL:
            return str(self.take(*self.unpack(_U16)), "utf-8", "replace")
        if code == _COMPLEX_CODE:
            return complex(*self.unpack(_COMPLEX))
        if code in _SEQUENCES:
            return tuple(self.value(depth + 1) for _ in range(*self.unpack(_U32)))
        if code in _CELLS:
            # A dictionary is a chain of cells. Following it in a loop keeps its length from counting as depth.
            items = []
            while code in _CELLS:
                items.append(self.value(depth + 1))
                code = self._code()
            last = self._body(code, depth + 1)
            return items if last is None else [*items, last]
        if code == _UNIFORM:
            subtype, count, pad_bytes = self.unpack(_UNIFORM_PREFIX)
            if subtype < len(_ELEMENT_BYTES):
                self.take(pad_bytes)
                return self.take(count * _ELEMENT_BYTES[subtype])
        raise _damaged(f"hold a value of unknown type (code 0x{code:02x})")
