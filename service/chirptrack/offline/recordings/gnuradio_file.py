"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header before it or in a .hdr file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from chirptrack.config.frontend import MAX_CHANNELS, Frequency, SampleRate
from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.binary import binary_dataset, whole_snapshots
from chirptrack.offline.recordings.recording import MAX_SPANS, Recording, Span
from chirptrack.realtime.ingest import datatypes, pmt
from chirptrack.realtime.ingest.frame import span_ns
from chirptrack.realtime.ingest.layouts import Packing

_HEADER_BYTES = 149
_MAX_EXTRA_BYTES = 1 << 16
_MAX_TIME_S = 8_000_000_000  # so that, as nanoseconds, it fits the 64 bits of time_ns
_PARTS = {0: "i8", 1: "i16_le", 2: "i32_le", 5: "f32_le", 6: "f64_le"}


class _Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    size_bytes: int = Field(alias="strt", ge=_HEADER_BYTES)
    data_bytes: int = Field(alias="bytes", ge=0)
    item_bytes: int = Field(alias="size", ge=1)
    part: int = Field(alias="type")
    is_complex: bool = Field(alias="cplx")
    rx_rate: SampleRate
    rx_time: tuple[Annotated[int, Field(gt=-_MAX_TIME_S, lt=_MAX_TIME_S)], Annotated[float, Field(gt=-1e9, lt=1e9)]]
    rx_freq: Frequency | None = None

    @property
    def layout(self) -> tuple[int, int, bool, float]:
        return self.item_bytes, self.part, self.is_complex, self.rx_rate

    @property
    def time_ns(self) -> int:
        return self.rx_time[0] * 1_000_000_000 + round(self.rx_time[1] * 1e9)


def detached_headers(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def open_gnuradio(path: Path, is_detached: bool) -> Recording:
    warnings: list[str] = []
    with (detached_headers(path) if is_detached else path).open("rb") as file:
        segments = list(_segments(file, path.stat().st_size, is_detached, warnings))
    if not segments:
        raise InputError(f"{path} has no readable GNU Radio header with samples after it: record it again")
    first = segments[0][0]
    datatype = ("c" if first.is_complex else "r") + _PARTS.get(first.part, "")
    channels, spare = divmod(first.item_bytes, datatypes.DTYPES[datatype].itemsize) if datatype[1:] else (0, 0)
    if spare or not 0 < channels <= MAX_CHANNELS:
        raise InputError(f"{path} has items of {first.item_bytes} bytes and an unusual type: record complex floats")
    spans: list[Span] = []
    index, expected_ns = 0, first.time_ns
    for header, offset_bytes, snapshots in segments:
        if header.layout != first.layout:
            warnings.append("the sample rate or type changes, and what follows is left out")
            break
        # An overflow shows only as a time later than the samples account for.
        lost = round((header.time_ns - expected_ns) * 1e-9 * header.rx_rate)
        index += max(0, lost)
        time_ns = header.time_ns if first.time_ns else None  # the sink counts from 0 if nothing tells it the time
        spans.append(Span(offset_bytes, snapshots, index, header.rx_freq, time_ns, after_loss=lost < 0))
        index, expected_ns = index + snapshots, header.time_ns + span_ns(snapshots, header.rx_rate)
    dataset = binary_dataset(lambda: path.open("rb"), Packing(datatype, channels), spans)
    return Recording(path, "GNU Radio", datatype, [dataset], first.rx_rate, warnings=warnings)


def _segments(
    file: BinaryIO, file_bytes: int, is_detached: bool, warnings: list[str]
) -> Iterator[tuple[_Header, int, int]]:
    """Each header that has samples, their offset, and how many items they are."""
    header_offset = data_offset = 0
    for _ in range(MAX_SPANS):
        if data_offset >= file_bytes or (header := _read_header(file, header_offset)) is None:
            break
        header_offset += header.size_bytes
        data_offset = data_offset if is_detached else header_offset
        data_bytes, present_bytes = header.data_bytes, file_bytes - data_offset
        if not data_bytes and present_bytes > 0 and _read_header(file, header_offset) is None:
            warnings.append(Note("the last header gives no length, as if the flowgraph was killed; all is read"))
            data_bytes = present_bytes
        if snapshots := whole_snapshots(present_bytes, header.item_bytes, data_bytes, warnings):
            yield header, data_offset, snapshots
        data_offset += data_bytes
        header_offset = header_offset if is_detached else data_offset
    if data_offset < file_bytes:
        warnings.append(f"the last {file_bytes - data_offset:,} bytes follow no readable header, and are left out")


def _read_header(file: BinaryIO, offset_bytes: int) -> _Header | None:
    """Two dictionaries: the sink's own, and the latest of any other tags."""
    file.seek(min(offset_bytes, file.seek(0, 2)))
    data = file.read(_MAX_EXTRA_BYTES)
    try:
        own, end = pmt.parse_value(data)
        fields = _dictionary(own)
        if isinstance(size_bytes := fields.get("strt"), int) and end < size_bytes <= len(data):
            fields = _dictionary(pmt.parse_value(data, end)[0]) | fields
        return _Header.model_validate(fields)
    except (InputError, ValidationError):
        return None


def _dictionary(value: Any) -> dict[str, Any]:
    pairs = (pair for pair in value if isinstance(pair, list) and len(pair) == 2) if isinstance(value, list) else ()
    return {key: entry for key, entry in pairs if isinstance(key, str)}
