"""WAV files: integer and float samples, plain or extensible, RIFF or RF64.

The standard library's reader knows neither floats nor RF64, and SciPy's cannot stream 24-bit or truncated files.
"""

import struct
from pathlib import Path
from typing import BinaryIO

from chirptrack.config.frontend import MAX_CHANNELS
from chirptrack.errors import InputError
from chirptrack.recordings.recording import Dataset, Recording, Span, whole_snapshots

SIGNATURES = (b"RIFF", b"RF64", b"BW64")
MAX_CHUNKS = 1024

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {
    (_INTEGER, 1): "u8",
    (_INTEGER, 2): "i16_le",
    (_INTEGER, 3): "i32_le",
    (_INTEGER, 4): "i32_le",
    (_FLOAT, 4): "f32_le",
    (_FLOAT, 8): "f64_le",
}
# In RF64 this defers to the ds64 chunk. Otherwise it, like 0, is what a recorder writes until it knows the size.
_UNKNOWN_SIZE = 0xFFFFFFFF


def open_wav(path: Path, iq_channels: int | None) -> Recording:
    """Real channels, unless there are twice `iq_channels`: then they are I and Q in turn."""
    with path.open("rb") as file:
        chunks, offset_bytes, size_bytes = _find_data(path, file)
        present_bytes = file.seek(0, 2) - offset_bytes
    layout = chunks.get(b"fmt ", b"")
    if len(layout) < 16:
        raise _damaged(path, "has no format chunk before its samples")
    coding, channels, rate_hz, _, snapshot_bytes, bits = struct.unpack_from("<HHIIHH", layout)
    if coding == _EXTENSIBLE and len(layout) >= 26:
        (coding,) = struct.unpack_from("<H", layout, 24)
    if not 0 < channels <= MAX_CHANNELS or not rate_hz or snapshot_bytes % channels:
        raise _damaged(path, f"claims {channels} channels at {rate_hz} samples/s in {snapshot_bytes} bytes a snapshot")
    part_bytes = snapshot_bytes // channels
    if (coding, part_bytes) not in _PARTS:
        raise InputError(f"{path} is a compressed or unusual WAV (format {coding}, {bits} bits): save it as PCM")

    warnings = []
    if size_bytes == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
        (size_bytes,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    if size_bytes in (0, _UNKNOWN_SIZE) and present_bytes:
        warnings.append("the header gives no length, as if the recorder was stopped; reading to the end of the file")
        size_bytes = present_bytes
    span = Span(offset_bytes, whole_snapshots(present_bytes, snapshot_bytes, size_bytes, warnings))
    is_iq = iq_channels is not None and channels == 2 * iq_channels
    datatype = ("c" if is_iq else "r") + _PARTS[coding, part_bytes]
    dataset = Dataset(lambda: path.open("rb"), channels // 2 if is_iq else channels, (span,))
    return Recording(path, "WAV", datatype, [dataset], float(rate_hz), is_24_bit=part_bytes == 3, warnings=warnings)


def _find_data(path: Path, file: BinaryIO) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, and the samples' offset and stated size."""
    opening = file.read(12)
    if opening[:4] not in SIGNATURES or opening[8:] != b"WAVE":
        raise _damaged(path, "does not begin like a little-endian WAV file")
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        if len(heading := file.read(8)) < 8:
            raise _damaged(path, "ends before its samples begin")
        name, size_bytes = struct.unpack("<4sI", heading)
        start = file.tell()
        if name == b"data":
            return chunks, start, size_bytes
        chunks[name] = file.read(min(size_bytes, 40))
        file.seek(start + size_bytes + size_bytes % 2)
    raise _damaged(path, f"has more than {MAX_CHUNKS} chunks before its samples")


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} {cause}: export it again as a PCM WAV file")
