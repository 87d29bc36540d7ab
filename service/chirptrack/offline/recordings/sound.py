"""Sound files, which libsndfile reads. Ours is only what it cannot do: wrong lengths, and an SDR's `auxi` chunk."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.recording import Dataset, Read, Recording, Span
from chirptrack.realtime.ingest import datatypes

MAX_CHUNKS = 1024

# For each uncompressed coding, its bytes in the file and the type that holds it exactly.
_PLAIN = {
    "PCM_U8": (1, "i16_le"),
    "PCM_S8": (1, "i16_le"),
    "PCM_16": (2, "i16_le"),
    "PCM_24": (3, "i32_le"),
    "PCM_32": (4, "i32_le"),
    "FLOAT": (4, "f32_le"),
    "DOUBLE": (8, "f64_le"),
}
_LOSSY = ("VORBIS", "OPUS", "MPEG")
# The containers whose samples come last, or before other chunks, with their usual byte order.
_BYTE_ORDERS = {"WAV": "LITTLE", "WAVEX": "LITTLE", "RF64": "LITTLE", "AIFF": "BIG", "CAF": "BIG", "AU": "BIG"}
_USUAL_TRAILERS = (b"LIST", b"JUNK", b"id3 ", b"ID3", b"TAG", b"info")
_CHUNK_NAME = re.compile(rb"[\w(][\w ()]{3}")
# libsndfile quietly shortens a length that the file cannot hold, and says so only in its log.
_SHORTENED = re.compile(r"^ *(?:data|SSND|riff|Data Size) *: (-?\d+) \(should be (\d+)\)", re.MULTILINE)
# Programs that write to a pipe put a length just under 2 or 4 GiB.
_NO_LENGTH = (range(0x7F00_0000, 0x8000_0100), range(0xFFFF_0000, 1 << 32))
_UNKNOWN_FRAMES = 1 << 62


def open_sound(path: Path) -> Recording:
    """With real channels; `as_complex` pairs them. The carrier is that of an `auxi` chunk."""
    with path.open("rb") as file:
        view = _readable_view(file)
        try:
            with _Sound(_Tail(file, *view)) as sound:
                kind, coding, order, log = sound.format, sound.subtype, sound.endian, sound.extra_info
                channels, rate_hz, snapshots = sound.channels, sound.samplerate, sound.frames
                offset_bytes = file.tell()
                if snapshots >= _UNKNOWN_FRAMES:
                    snapshots = _count(sound)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path} is damaged ({error.error_string.rstrip('.')}): export it again") from None
        value_bytes, part = _PLAIN.get(coding, (0, "f32_le"))
        layout = {}
        warnings = _length_warnings(log, snapshots)
        if value_bytes and kind in _BYTE_ORDERS and not warnings:
            present = (path.stat().st_size - offset_bytes) // (channels * value_bytes)
            if present > snapshots and not _is_trailer(file, offset_bytes + snapshots * channels * value_bytes):
                stated = f"only {snapshots} of the file's {present} snapshots" if snapshots else "no length"
                warnings.append(Note(f"the header gives {stated}, as if the recorder was stopped; all are read"))
                snapshots, view = present, (offset_bytes, b"")
                layout = {"format": "RAW", "subtype": coding, "channels": channels, "samplerate": rate_hz}
                layout["endian"] = _BYTE_ORDERS[kind] if order == "FILE" else order
        carrier_hz = _auxi_carrier_hz(file)
    if coding.startswith(_LOSSY):
        warnings.append(f"{coding} does not keep the phases between channels, so bearings may be wrong: record as PCM")
    dtype = datatypes.DTYPES["r" + part]

    @contextmanager
    def reading() -> Iterator[Read]:
        def read(span: Span, start: int, count: int) -> NDArray:
            values = np.empty((count, channels), dtype)
            try:
                if sound.tell() != start:
                    sound.seek(start)
                return sound.read(out=values).T
            except soundfile.LibsndfileError:
                return values[: max(0, sound.tell() - start)].T

        with path.open("rb") as file, _Sound(_Tail(file, *view), **layout) as sound:
            yield read

    dataset = Dataset(reading, channels, (Span(0, snapshots, carrier_hz=carrier_hz),))
    kind = "WAV" if kind in ("WAVEX", "RF64") else kind
    return Recording(path, kind, "r" + part, [dataset], float(rate_hz), warnings=warnings)


def as_complex(recording: Recording) -> Recording:
    """The same samples, with each two channels as I and Q."""
    [real], datatype = recording.datasets, "c" + recording.datatype[1:]

    @contextmanager
    def reading() -> Iterator[Read]:
        with real.open() as read:
            yield lambda *part: read(*part).T.view(datatypes.DTYPES[datatype]).T

    recording.datatype, recording.datasets = datatype, [Dataset(reading, real.channels // 2, real.spans)]
    return recording


def _readable_view(file: BufferedReader) -> tuple[int, bytes]:
    """The arguments of a `_Tail`. libsndfile knows no BW64, and in RF64 loses its way at a chunk of odd length."""
    header = b"RF64\xff\xff\xff\xffWAVE"
    if file.read(4) in (b"RF64", b"BW64"):
        for name, offset_bytes, size_bytes in _chunks(file, 12, "<4sI"):
            if name == b"data":
                return offset_bytes - 8, header
            if name in (b"ds64", b"fmt ") and size_bytes < 1024:
                file.seek(offset_bytes - 8)
                header += file.read(8 + size_bytes)
    return 0, b""


def _length_warnings(log: str, snapshots: int) -> list[str]:
    stated = [int(length) for length, present in _SHORTENED.findall(log) if not 0 <= int(length) <= int(present)]
    if "wasn't closed properly" in log or any(each < 0 or any(each in span for span in _NO_LENGTH) for each in stated):
        return [Note("the header gives no length, as if the recorder was stopped or wrote to a pipe; all is read")]
    if stated or ("does not match value from 'ds64'" in log and f"frame count {snapshots} " in log):
        return [f"the file is truncated: it has {snapshots} whole snapshots, and its header promises more"]
    return []


def _count(sound: soundfile.SoundFile) -> int:
    """The length of a compressed stream that does not state it."""
    snapshots, values = 0, np.empty((4096, sound.channels), np.int16)
    try:
        while count := len(sound.read(out=values)):
            snapshots += count
    except soundfile.LibsndfileError:
        snapshots = max(snapshots, sound.tell())
    return snapshots


def _is_trailer(file: BufferedReader, offset_bytes: int) -> bool:
    """Whether chunks fill the rest of the file, perhaps after a byte of padding."""
    end_bytes = file.seek(0, io.SEEK_END)
    for start in (offset_bytes, offset_bytes + 1):
        file.seek(start)
        if file.read(4).startswith(_USUAL_TRAILERS):
            return True
        for heading in ("<4sI", ">4sI", ">4sQ"):
            if any(abs(body + size - end_bytes) <= 1 for _, body, size in _chunks(file, start, heading)):
                return True
    return False


def _chunks(file: BufferedReader, start: int, heading: str) -> Iterator[tuple[bytes, int, int]]:
    """The name, offset and size of each, for as long as they make sense."""
    heading_bytes, end_bytes = struct.calcsize(heading), file.seek(0, io.SEEK_END)
    for _ in range(MAX_CHUNKS):
        file.seek(min(start, end_bytes))
        if len(data := file.read(heading_bytes)) < heading_bytes or not _CHUNK_NAME.match(data):
            return
        name, size_bytes = struct.unpack(heading, data)
        yield name, start + heading_bytes, size_bytes
        start += heading_bytes + size_bytes + size_bytes % 2


def _auxi_carrier_hz(file: BufferedReader) -> float | None:
    """Most programs write two times of 16 bytes and then the frequency. SDR Console writes XML."""
    for name, offset_bytes, size_bytes in _chunks(file, 12, "<4sI"):
        if name == b"auxi":
            file.seek(offset_bytes)
            body = file.read(min(size_bytes, 1 << 16))
            if (text := body.replace(b"\0", b"")).lstrip(b"\xff\xfe").startswith(b"<"):
                stated = re.search(rb'RadioCenterFreq="(\d{1,15})', text)
                return float(stated[1]) if stated else None
            return float(int.from_bytes(body[32:36], "little"))
    return None


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Or soundfile would seek after every read, which fails in a FLAC stream that does not state its length."""
        return False


class _Tail:
    """A header, then a file from an offset on. Having no name, it also keeps soundfile from going by the suffix."""

    def __init__(self, file: BufferedReader, start: int, header: bytes) -> None:
        self._file, self._header, self._shift = file, header, start - len(header)
        self._size = file.seek(0, io.SEEK_END) - self._shift
        self.seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        # A damaged length may point anywhere, and an exception cannot pass through the library.
        position = (0, self.tell(), self._size)[whence] + offset
        return self._file.seek(self._shift + min(max(position, 0), self._size)) - self._shift

    def tell(self) -> int:
        return self._file.tell() - self._shift

    def readinto(self, buffer: Any) -> int:
        header = self._header[self.tell() :][: len(buffer)]
        count = self._file.readinto(buffer)
        buffer[: len(header)] = header
        return count
