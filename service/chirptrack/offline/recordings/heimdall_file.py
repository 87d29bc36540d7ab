"""The .iqf files of the KrakenSDR's Heimdall: frames as it sends them, each a header and then channel after channel."""

from pathlib import Path

import numpy as np

from chirptrack.config.frontend import MAX_CHANNELS, MAX_FREQUENCY_HZ
from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.binary import binary_dataset, whole_snapshots
from chirptrack.offline.recordings.recording import MAX_SPANS, Recording, Span
from chirptrack.realtime.ingest.frame import span_ns
from chirptrack.realtime.ingest.layouts import Packing

_FIELDS = {
    "sync": ("<u4", 0),
    "kind": ("<u4", 4),
    "channels": ("<u4", 28),
    "carrier_hz": ("<u8", 40),
    "rate_hz": ("<u8", 56),
    "snapshots": ("<u4", 64),
    "end_ms": ("<u8", 72),
    "counter": ("<u4", 84),
    "bits": ("<u4", 100),
    "delays_aligned": ("<u4", 236),
    "phases_aligned": ("<u4", 240),
    "noise_source": ("<u4", 248),
}
_HEADER_BYTES, _SYNC = 1024, 0x2BF7B95A
_DATATYPES = {32: "cf32_le", 8: "cu8"}


def open_heimdall(path: Path) -> Recording:
    """Only the frames of antenna data that Heimdall had aligned."""
    warnings: list[str] = []
    spans: list[Span] = []
    layout = None
    offset_bytes = index = withheld = counter = 0
    file_bytes = path.stat().st_size
    with path.open("rb") as file:
        while offset_bytes < file_bytes and len(spans) < MAX_SPANS:
            file.seek(offset_bytes)
            if (header := _parse(file.read(_HEADER_BYTES))) is None:
                break
            channels, snapshots, sample_bytes = header["channels"], header["snapshots"], header["bits"] // 4
            start, stride_bytes = offset_bytes + _HEADER_BYTES, snapshots * sample_bytes
            offset_bytes = start + channels * stride_bytes
            own_layout = channels, header["bits"], header["rate_hz"]
            if not _is_usable(header) or layout not in (None, own_layout):
                withheld += 1
                continue
            skipped = header["counter"] - counter - 1 if spans else 0
            index += max(0, skipped) * snapshots
            # The host's stamps jitter, so only one after a break is used.
            is_stamped = (not spans or skipped > 0) and 0 < header["end_ms"] < 1 << 43
            time_ns = header["end_ms"] * 1_000_000 - span_ns(snapshots, header["rate_hz"]) if is_stamped else None
            whole = whole_snapshots(file_bytes - offset_bytes + stride_bytes, sample_bytes, stride_bytes, warnings)
            tuning = float(header["carrier_hz"]), time_ns
            spans.append(Span(start, whole, index, *tuning, after_loss=skipped < -1, channel_stride_bytes=stride_bytes))
            layout, index, counter = own_layout, index + snapshots, header["counter"]
    if layout is None:
        raise InputError(f"{path} has no Heimdall frame of antenna data with aligned channels: record after it locks")
    if offset_bytes < file_bytes:
        warnings.append(f"the last {file_bytes - offset_bytes:,} bytes follow no Heimdall header, and are left out")
    if withheld:
        warnings.append(
            Note(f"{withheld} of Heimdall's frames are left out: calibration, unaligned or at another rate")
        )
    channels, bits, rate_hz = layout
    dataset = binary_dataset(lambda: path.open("rb"), Packing(_DATATYPES[bits], channels), spans)
    return Recording(path, "Heimdall", _DATATYPES[bits], [dataset], float(rate_hz), warnings=warnings)


def _parse(data: bytes) -> dict[str, int] | None:
    if len(data) < _HEADER_BYTES:
        return None
    header = {name: int(np.frombuffer(data, kind, 1, offset)[0]) for name, (kind, offset) in _FIELDS.items()}
    return header if header["sync"] == _SYNC else None


def _is_usable(header: dict[str, int]) -> bool:
    is_data = not header["kind"] and not header["noise_source"] and header["snapshots"] > 0
    is_sane = 0 < header["channels"] <= MAX_CHANNELS and header["bits"] in _DATATYPES
    is_tuned = 0 < header["rate_hz"] <= MAX_FREQUENCY_HZ and header["carrier_hz"] <= MAX_FREQUENCY_HZ
    return is_data and is_sane and is_tuned and header["delays_aligned"] == header["phases_aligned"] == 1
