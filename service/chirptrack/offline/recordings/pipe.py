"""Samples that come through a pipe, which has no length and can be read only once: WAV, or bare samples."""

import struct
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.offline.recordings.recording import Dataset, Recording, Span
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.frame import Frame

ENDLESS = 1 << 62
"""The length of a pipe, in snapshots."""

_READ_BYTES = _MAX_HEADER_BYTES = 1 << 20
# By WAV's format tag and bits. NumPy has no type of 24 bits, so those are widened.
_WAV_TYPES = {
    (1, 8): "u8",
    (1, 16): "i16_le",
    (1, 24): "i32_le",
    (1, 32): "i32_le",
    (3, 32): "f32_le",
    (3, 64): "f64_le",
}
_EXTENSIBLE = 0xFFFE
# A program that writes to a pipe cannot know the length, and puts none, or one from here up.
_NO_LENGTH = 0x7F00_0000
_OTHER_FORMATS = b"fLaC", b"OggS", b"FORM", b"RIFX", b"caff", b".snd", b"\x93NUM", b"\x89HDF", b"PK\3\4", b"MATL"


def is_pipe(paths: Sequence[Path]) -> bool:
    """`-` is standard input."""
    try:
        return len(paths) == 1 and (str(paths[0]) == "-" or paths[0].is_fifo())
    except OSError:
        return False


class Pipe(Recording):
    """Its frames are as long as what has come, so a live sender's results are not held back."""

    def __init__(self, path: Path, settings: Settings, channels: int | None) -> None:
        if str(path) == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("nothing is piped to standard input: give a file, or pipe samples to this command")
        self._file = open(sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-")  # noqa: SIM115
        path = Path("standard input") if str(path) == "-" else path
        self._head, self._left_bytes, self._is_packed = self._file.read(12), ENDLESS, False
        datatype, rate_hz = str(settings.input.datatype), None
        if self._head[:4] in (b"RIFF", b"RF64") and self._head[8:] == b"WAVE":
            stored, part, rate_hz = self._wav_header(path)
            is_iq = (
                stored == 2 * (channels or 0) and "datatype" in settings.input.model_fields_set and datatype[0] == "c"
            )
            datatype, channels = ("c" + part, channels) if is_iq else ("r" + part, stored)
        elif not self._head:
            raise InputError(f"{path} ended before any sample: check the program that writes to it")
        elif self._head.startswith(_OTHER_FORMATS) or settings.input.layout != "interleaved" or settings.input.adc_bits:
            raise InputError(f"{path} is a pipe, which can carry only WAV or interleaved, whole samples: use a file")
        if channels is None:
            raise InputError(f"{path} does not say how many channels it has: set input.channels in --config")
        dataset = Dataset(self._refuse_to_seek, channels, (Span(0, ENDLESS),))
        super().__init__(path, "pipe", datatype, [dataset], rate_hz)

    def frames(self, most_snapshots: int | None = None, calibration: bool = False) -> Iterator[Frame]:
        if calibration:
            return
        if self._file.closed:
            self._refuse_to_seek()
        size = self.channels * datatypes.DTYPES[self.datatype].itemsize * (3 if self._is_packed else 4) // 4
        step, data, start = min(_READ_BYTES, size * (most_snapshots or _READ_BYTES)), self._head, 0
        with self._file:
            while True:
                if count := len(data) // size:
                    yield self._frame(self._decoded(data[: count * size]), self.spans[0], start)
                    data, start = data[count * size :], start + count
                if not (more := self._file.read1(min(step, self._left_bytes))):
                    break
                data, self._left_bytes = data + more, self._left_bytes - len(more)
        if data:
            self.warnings.append(
                f"the pipe ended {len(data)} bytes into a snapshot: check the channels and the datatype"
            )

    def _decoded(self, data: bytes) -> NDArray:
        if self._is_packed:
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).tobytes()
        return datatypes.view(data, self.datatype, self.channels)

    def _refuse_to_seek(self) -> NoReturn:
        raise InputError(f"{self.path} is a pipe, which can be read only once: save it to a file first")

    def _wav_header(self, path: Path) -> tuple[int, str, float]:
        """Reads up to the samples, and returns the channels, the type of a value and the rate."""
        form, room_bytes = b"", _MAX_HEADER_BYTES
        while len(heading := self._file.read(8)) == 8:
            name, size_bytes = struct.unpack("<4sI", heading)
            if name == b"data" or (room_bytes := room_bytes - 8 - size_bytes) < 0:
                break
            body = self._file.read(size_bytes + size_bytes % 2)
            form = body if name == b"fmt " else form
        if not heading.startswith(b"data") or len(heading) < 8 or len(form) < 16:
            raise InputError(f"{path} has a damaged WAV header: check the program that writes to it")
        tag, channels, rate_hz, _, _, bits = struct.unpack("<HHIIHH", form[:16])
        tag = int.from_bytes(form[24:26], "little") if tag == _EXTENSIBLE else tag
        if (tag, bits) not in _WAV_TYPES or not channels or not rate_hz:
            raise InputError(f"{path} is WAV of a kind that a pipe cannot carry: send plain integers or floats")
        self._head, self._is_packed = b"", bits == 24
        self._left_bytes = size_bytes if 0 < size_bytes < _NO_LENGTH else ENDLESS
        return channels, _WAV_TYPES[tag, bits], float(rate_hz)
