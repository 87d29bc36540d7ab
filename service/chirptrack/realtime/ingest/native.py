"""Our own frames: the topic, a JSON header and the samples."""

import json
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from chirptrack.config.frontend import MAX_CHANNELS, MAX_FREQUENCY_HZ, MIN_RATE_HZ, DatatypeName, InputSettings
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import Frame, FrameError
from chirptrack.realtime.ingest.sniffing import NATIVE_TOPIC, framing_error
from chirptrack.realtime.ingest.tuning import TuningChoice

MAX_HEADER_BYTES = 1 << 16


class _Header(msgspec.Struct):
    version: Literal[1]
    sample_index: Annotated[int, Meta(ge=0)]
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    datatype: DatatypeName | None = None
    layout: Literal["interleaved", "planar"] = "interleaved"
    sample_rate_hz: Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_FREQUENCY_HZ)] | None = None
    carrier_hz: Annotated[float, Meta(ge=0, le=MAX_FREQUENCY_HZ)] | None = None
    time_ns: int | None = None
    lap: Annotated[int, Meta(ge=0)] = 0


_REMEDIES = {
    "version": "send version 1",
    "sample_index": "make it a whole number, from 0 and below 2**64",
    "channels": f"make it a whole number from 1 to {MAX_CHANNELS}",
    "datatype": 'use a SigMF name such as "cf32_le"',
    "layout": 'make it "interleaved" or "planar"',
    "sample_rate_hz": f"make it a number from {MIN_RATE_HZ:g} to {MAX_FREQUENCY_HZ:g}",
    "carrier_hz": f"make it a number from 0 to {MAX_FREQUENCY_HZ:g}",
    "time_ns": "make it a whole number that fits 64 bits with a sign",
    "lap": "make it a whole number from 0",
}
_decode_header = msgspec.json.Decoder(_Header).decode


class NativeDecoder:
    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._tuning = TuningChoice(settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._tuning.warnings

    def decode(self, parts: Sequence[Buffer], arrival_s: float) -> list[Frame]:
        if len(parts) != 3 or parts[0] != NATIVE_TOPIC:
            raise framing_error(parts, "native", 'a native message has three parts: "frames", a header and the samples')
        header = _parse_header(parts[1])
        datatype = header.datatype or self._settings.datatype
        snapshot_bytes = header.channels * datatypes.DTYPES[datatype].itemsize
        if len(parts[2]) % snapshot_bytes:
            raise FrameError(
                "length",
                f"{len(parts[2])} bytes are not whole snapshots of {header.channels} {datatype} channels: "
                "check the header's channels and datatype",
            )
        samples = datatypes.view(parts[2], datatype, header.channels, header.layout)
        sample_rate_hz, carrier_hz = self._tuning.choose(header.sample_rate_hz, header.carrier_hz)
        return [
            Frame(samples, header.sample_index, sample_rate_hz, carrier_hz, header.time_ns, arrival_s, lap=header.lap)
        ]


def _parse_header(data: Buffer) -> _Header:
    if len(data) > MAX_HEADER_BYTES:
        raise FrameError("header", f"the header has {len(data)} bytes: keep it within {MAX_HEADER_BYTES}")
    try:
        header = _decode_header(data)
    except (msgspec.DecodeError, ValueError, RecursionError):
        header = _key_by_key(data)
    # msgspec can hold to no bounds as wide as these.
    if header.sample_index >> 64:
        raise _wrong("sample_index", header.sample_index)
    if header.time_ns and not -(1 << 63) <= header.time_ns < 1 << 63:
        raise _wrong("time_ns", header.time_ns)
    return header


def _key_by_key(data: Buffer) -> _Header:
    """Names the mistake, if there is one: a NaN is not JSON, but in a key that we do not read it does no harm."""
    try:
        given = json.loads(bytes(data).decode())
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise FrameError("header", "the header is not a JSON object: send the topic, the header, then the samples")
    values = {}
    for field in msgspec.structs.fields(_Header):
        if field.name in given:
            try:
                values[field.name] = msgspec.convert(given[field.name], field.type)
            except (msgspec.ValidationError, ValueError):
                raise _wrong(field.name, given[field.name]) from None
        elif field.required:
            raise FrameError("header", f"the header has no {field.name}: add it")
    return _Header(**values)


def _wrong(key: str, value: object) -> FrameError:
    shown = "[...]" if isinstance(value, list) else "{...}" if isinstance(value, dict) else json.dumps(value)[:40]
    return FrameError("header", f"header {key} = {shown}: {_REMEDIES[key]}")
