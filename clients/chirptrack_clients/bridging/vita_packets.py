"""VITA 49 signal-data and context packets, of which DIFI's are a subset. Every field is big-endian."""

import functools
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirptrack_clients.bridging.command import Unusable

MAX_CHANNELS = 128

# Codes of the integer and of the fractional timestamp.
ABSENT, GPS = 0, 2
SAMPLE_COUNT, PICOSECONDS, FREE_COUNT = 1, 2, 3
# Bits of a context's state word and of a data packet's trailer.
VALID_DATA, SPECTRAL_INVERSION, OVER_RANGE, SAMPLE_LOSS = 18, 14, 13, 12

_CONTEXT = 4
_DIFI_OUI = 0x6A621E
_DIFI_DATA_CLASS = _DIFI_OUI << 32
_SIGNED, _FLOAT32, _FLOAT64, _UNSIGNED = 0, 14, 15, 16
_IF_FREQUENCY, _RF_FREQUENCY, _RF_OFFSET, _SAMPLE_RATE, _STATE, _PAYLOAD_FORMAT = 28, 27, 26, 21, 16, 15
# A context's fields stand in the falling order of their indicator bits; none below 15 matters here.
_FIELD_BYTES = {bit: 4 if bit in (30, 24, 23, 22, 19, 18, 16) else 8 for bit in range(30, 14, -1)}
_MORE_INDICATORS = 0b1000_1110
_TICKS_PER_HZ = 2**20


@dataclass(frozen=True, slots=True)
class PayloadFormat:
    item_bits: int
    field_bits: int
    is_complex: bool = True
    item_format: int = _SIGNED
    link_efficient: bool = True
    """Fields follow one another without gaps; otherwise none straddles two 32-bit words."""
    channels: int = 1
    little_endian: bool = False
    """Against the standard. It concerns only items that fill fields of 16 or 32 bits."""


# gr-difi announces fields of twice the item's width, which DIFI forbids, then packs the items in its host's byte order.
_GR_DIFI_FORMATS = {
    0xA00003C7_00000000: PayloadFormat(8, 8),
    0xA00007CF_00000000: PayloadFormat(16, 16, little_endian=True),
}


@dataclass(slots=True)
class Data:
    stream_id: int
    seconds_kind: int
    fraction_kind: int
    seconds: int
    fraction: int
    payload: memoryview
    pad_bits: int
    trailer: int
    count: int
    """Of the stream's data packets, modulo 16."""


@dataclass(frozen=True, slots=True)
class Context:
    """None stands for a field that the packet leaves as it was."""

    stream_id: int
    sample_rate_hz: float | None
    rf_frequency_hz: float | None
    rf_offset_hz: float | None
    state: int | None
    payload_format: PayloadFormat | None
    if_frequency_hz: float | None = None
    """Where in the samples the RF frequency lies."""


def indicator(word: int, bit: int) -> bool | None:
    """A flag of a state word or trailer; None unless the sender has enabled it."""
    return bool(word >> bit & 1) if word >> (bit + 12) & 1 else None


def split(datagram: bytes) -> list[memoryview]:
    """The packets of a datagram, which must fill it."""
    rest = memoryview(datagram)
    packets: list[memoryview] = []
    while rest or not packets:
        size = 4 * int.from_bytes(rest[2:4])
        if not 4 <= size <= len(rest):
            raise Unusable("malformed_packets", f"a datagram of {len(datagram)} bytes is not whole VITA 49 packets")
        packets.append(rest[:size])
        rest = rest[size:]
    return packets


def parse(packet: memoryview) -> Data | Context | None:
    """One packet from `split`; None if it is of a kind that says nothing about the samples."""
    word = int.from_bytes(packet[:4])
    kind = word >> 28
    if kind not in (0, 1, _CONTEXT):
        return None
    has_class, seconds_kind, fraction_kind = word >> 27 & 1, word >> 22 & 3, word >> 20 & 3
    prefix = _prefix(kind != 0, has_class, seconds_kind, fraction_kind)
    end = len(packet) - (4 if kind != _CONTEXT and word >> 26 & 1 else 0)
    if prefix.size > end:
        raise Unusable("malformed_packets", "a packet is shorter than its own header")
    fields = iter(prefix.unpack_from(packet))
    stream_id = next(fields) if kind != 0 else 0
    class_id = next(fields) if has_class else 0
    body = packet[prefix.size : end]
    if kind == _CONTEXT:
        # Samples read as a context would spoil their stream until the next true one.
        if class_id & 0xFFFFFF_0000FFFF == _DIFI_DATA_CLASS:
            raise Unusable("malformed_packets", "a context packet has the class of DIFI's data packets")
        return _context(stream_id, body, is_difi=class_id >> 32 & 0xFFFFFF == _DIFI_OUI)
    if word >> 24 & 1:
        raise Unusable("unsupported_packets", "the packets hold spectra: set the radio to send samples")
    seconds = next(fields) if seconds_kind else 0
    fraction = next(fields, 0)
    if fraction_kind == PICOSECONDS and fraction >= 10**12:
        raise Unusable("malformed_packets", f"a timestamp has {fraction} picoseconds, which is over a second")
    pad_bits, trailer = class_id >> 59, int.from_bytes(packet[end:])
    return Data(stream_id, seconds_kind, fraction_kind, seconds, fraction, body, pad_bits, trailer, word >> 16 & 15)


def decode(data: Data, form: PayloadFormat) -> NDArray[np.complex64] | NDArray[np.float32]:
    """(channels, snapshots), with integers scaled to a full scale of 1."""
    if form.item_format in (_FLOAT32, _FLOAT64):
        size = form.item_bits // 8
        values = np.frombuffer(data.payload, f">f{size}", len(data.payload) // size).astype(np.float32)
    else:
        values = _integers(data, form)
    per_snapshot = form.channels * (2 if form.is_complex else 1)
    values = values[: len(values) - len(values) % per_snapshot]
    if len(values) == 0:
        raise Unusable("malformed_packets", "a data packet holds no whole snapshot")
    return (values.view(np.complex64) if form.is_complex else values).reshape(-1, form.channels).T


def _integers(data: Data, form: PayloadFormat) -> NDArray[np.float32]:
    width = form.field_bits
    payload_bits = max(0, 8 * len(data.payload) - data.pad_bits)
    if form.item_format == _SIGNED and form.item_bits == width and width in (8, 16, 32):
        whole = np.frombuffer(data.payload, f"{'<' if form.little_endian else '>'}i{width // 8}", payload_bits // width)
        return np.multiply(whole, 2.0 ** (1 - width), dtype=np.float32)
    # Gather the eight bytes from where each item starts, and shift it to the top of them, which puts its sign in place.
    first_byte, shift = _item_places(payload_bits, width, form.link_efficient)
    padded = bytes(data.payload) + bytes(8)
    windows: NDArray[np.uint64] = np.ndarray(len(data.payload) + 1, ">u8", padded, strides=(1,))
    top = windows[first_byte] << shift
    if form.item_format == _UNSIGNED:
        top ^= np.uint64(1 << 63)
    return np.multiply(top.view(np.int64) >> (64 - form.item_bits), 2.0 ** (1 - form.item_bits), dtype=np.float32)


@functools.lru_cache(maxsize=8)
def _item_places(payload_bits: int, width: int, link_efficient: bool) -> tuple[NDArray[np.intp], NDArray[np.uint64]]:
    first_bit = np.arange(payload_bits // width) * width
    if not link_efficient:
        word, slot = np.divmod(np.arange(len(first_bit)), 32 // width)
        first_bit = 32 * word + width * slot
        first_bit = first_bit[first_bit + width <= payload_bits]
    return first_bit // 8, (first_bit % 8).astype(np.uint64)


@functools.cache
def _prefix(has_stream: bool, has_class: int, has_seconds: int, has_fraction: int) -> struct.Struct:
    fields = (("I", has_stream), ("Q", has_class), ("I", has_seconds), ("Q", has_fraction))
    return struct.Struct(">4x" + "".join(code for code, present in fields if present))


def _context(stream_id: int, body: memoryview, is_difi: bool) -> Context:
    indicators = int.from_bytes(body[:4])
    offset = 4 * (1 + (indicators & _MORE_INDICATORS).bit_count())
    fields = {}
    for bit, size in _FIELD_BYTES.items():
        if indicators >> bit & 1:
            fields[bit] = int.from_bytes(body[offset : offset + size], signed=size == 8)
            offset += size
    has_later_fields = indicators & 0x7FFF
    if offset > len(body) or (not has_later_fields and any(body[offset:])):
        raise Unusable("malformed_packets", "a context packet's length does not match the fields that it announces")
    if indicators >> 7 & 1:
        raise Unusable("unsupported_packets", "a context packet has field attributes: give its values as options")
    rate_hz, rf_hz, offset_hz, if_hz = (
        fields[bit] / _TICKS_PER_HZ if bit in fields else None
        for bit in (_SAMPLE_RATE, _RF_FREQUENCY, _RF_OFFSET, _IF_FREQUENCY)
    )
    if rate_hz is not None and rate_hz < 1:
        raise Unusable("malformed_packets", f"a context packet gives a sample rate of {rate_hz:g} Hz")
    form = _payload_format(fields[_PAYLOAD_FORMAT] % 2**64, is_difi) if _PAYLOAD_FORMAT in fields else None
    return Context(stream_id, rate_hz, rf_hz, offset_hz, fields.get(_STATE), form, if_hz)


def _payload_format(field: int, is_difi: bool) -> PayloadFormat:
    if is_difi and field in _GR_DIFI_FORMATS:
        return _GR_DIFI_FORMATS[field]
    word, repeats, channels = field >> 32, field >> 16 & 0xFFFF, (field & 0xFFFF) + 1
    components, item_format, repeated_or_tagged = word >> 29 & 3, word >> 24 & 31, word >> 16 & 0xFF
    field_bits, item_bits = (word >> 6 & 63) + 1, (word & 63) + 1
    is_integer = item_format in (_SIGNED, _UNSIGNED) and 2 <= item_bits <= field_bits <= 32
    is_float = (item_format, item_bits, field_bits) in ((_FLOAT32, 32, 32), (_FLOAT64, 64, 64))
    if components > 1 or repeated_or_tagged or repeats or channels > MAX_CHANNELS or not (is_integer or is_float):
        raise Unusable(
            "unsupported_packets",
            f"payload format {field:016X}: set the radio to plain real or I and Q samples, without tags or repeats",
        )
    return PayloadFormat(item_bits, field_bits, components == 1, item_format, bool(word >> 31), channels)
