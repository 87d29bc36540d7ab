"""What every kind of file comes down to: where its samples lie, and what they mean."""

import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.ingest import datatypes
from chirptrack.ingest.frame import Frame, span_ns

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_FRAME_BYTES = 1 << 20

Position = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Span:
    """Consecutive snapshots with one tuning: a SigMF capture, or the whole of any other file."""

    offset_bytes: int
    snapshots: int
    sample_index: int = 0
    carrier_hz: float | None = None
    time_ns: int | None = None
    after_loss: bool = False
    is_calibration: bool = False
    phase_offset_deg: float = 0.0


@dataclass(frozen=True, slots=True)
class Dataset:
    """Some of a recording's channels, in one file."""

    open: Callable[[], BufferedIOBase]
    channels: int
    spans: tuple[Span, ...]
    channel_stride_bytes: int = 0
    """From one channel to the next if each lies whole; 0 if they are interleaved."""


@dataclass(slots=True)
class Recording:
    """Samples are read with plain reads of a megabyte or so: mapped pages would count as memory in use."""

    path: Path
    kind: Literal["SigMF", "WAV", "NumPy", "bare samples"]
    datatype: str
    datasets: list[Dataset]
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    """For spans that give none."""
    is_24_bit: bool = False
    """Stored without the low byte of the 32-bit datatype."""
    positions_m: list[Position | None] = field(default_factory=list)
    """By channel."""
    speed_m_s: float | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def channels(self) -> int:
        return sum(dataset.channels for dataset in self.datasets)

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.datasets[0].spans

    @property
    def snapshots(self) -> int:
        return sum(span.snapshots for span in self.spans)

    def holds(self, calibration: bool) -> bool:
        """Whether `frames` has any samples of this kind."""
        return any(span.snapshots and span.is_calibration == calibration for span in self.spans)

    def frames(self, most_snapshots: int | None = None, calibration: bool = False) -> Iterator[Frame]:
        """The samples in order: the ordinary ones, or else those marked as taken for calibration."""
        step = max(1, _FRAME_BYTES // (self.channels * datatypes.DTYPES[self.datatype].itemsize))
        step = min(step, most_snapshots or step)
        with ExitStack() as stack:
            try:
                files = [stack.enter_context(closing(dataset.open())) for dataset in self.datasets]
            except OSError as error:
                raise InputError(f"cannot read {self.path}: {error.strerror or error}; check the file") from None
            for number, span in enumerate(self.spans):
                for start in range(0, span.snapshots if span.is_calibration == calibration else 0, step):
                    wanted = min(step, span.snapshots - start)
                    samples = self._read_all(files, number, start, wanted)
                    if samples.shape[1]:
                        yield self._frame(samples, span, start)
                    if samples.shape[1] < wanted:
                        self.warnings.append("the samples end early or are damaged; the whole snapshots were read")
                        return

    def _frame(self, samples: NDArray, span: Span, start: int) -> Frame:
        time_ns = span.time_ns
        if time_ns is not None and start:
            time_ns = time_ns + span_ns(start, self.sample_rate_hz) if self.sample_rate_hz else None
        carrier_hz = self.carrier_hz if span.carrier_hz is None else span.carrier_hz
        after_loss = span.after_loss and not start
        return Frame(samples, span.sample_index + start, self.sample_rate_hz, carrier_hz, time_ns, 0.0, after_loss)

    def _read_all(self, files: list[BufferedIOBase], number: int, start: int, count: int) -> NDArray:
        pieces = []
        for file, dataset in zip(files, self.datasets, strict=True):
            span, stride_bytes = dataset.spans[number], dataset.channel_stride_bytes
            if stride_bytes:
                offsets = (span.offset_bytes + channel * stride_bytes for channel in range(dataset.channels))
                pieces += [self._read(file, offset_bytes, start, count, 1) for offset_bytes in offsets]
            else:
                pieces.append(self._read(file, span.offset_bytes, start, count, dataset.channels))
        offsets_deg = [dataset.spans[number].phase_offset_deg for dataset in self.datasets]
        if len(set(offsets_deg)) > 1 and self.datatype.startswith("c"):
            turns = np.exp(-1j * np.radians(offsets_deg)).astype(np.complex64)
            with np.errstate(invalid="ignore", over="ignore"):
                pieces = [datatypes.to_float(piece) * turn for piece, turn in zip(pieces, turns, strict=True)]
        if len(pieces) == 1:
            return pieces[0]
        shortest = min(piece.shape[1] for piece in pieces)
        return np.concatenate([piece[:, :shortest] for piece in pieces], dtype=pieces[0].dtype)

    def _read(self, file: BufferedIOBase, offset_bytes: int, start: int, count: int, channels: int) -> NDArray:
        snapshot_bytes = channels * datatypes.DTYPES[self.datatype].itemsize
        if self.is_24_bit:
            snapshot_bytes = snapshot_bytes * 3 // 4
        data = read_what_is_there(file, offset_bytes + start * snapshot_bytes, count * snapshot_bytes)
        data = data[: len(data) - len(data) % snapshot_bytes]
        if self.is_24_bit:
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).tobytes()
        return datatypes.view(data, self.datatype, channels)


def read_what_is_there(file: BufferedIOBase, offset_bytes: int, size_bytes: int) -> bytes:
    """Up to `size_bytes`. A plain read of a damaged archive would lose the good bytes along with the bad."""
    pieces: list[bytes] = []
    try:
        file.seek(offset_bytes)
        while size_bytes and (piece := file.read1(size_bytes)):
            pieces.append(piece)
            size_bytes -= len(piece)
    except READ_ERRORS:
        pass
    return b"".join(pieces)


def whole_snapshots(present_bytes: int, snapshot_bytes: int, promised_bytes: int, warnings: list[str]) -> int:
    """How many snapshots can be read, with a warning if the file was cut."""
    snapshots, spare_bytes = divmod(max(0, min(present_bytes, promised_bytes)), snapshot_bytes)
    if present_bytes < promised_bytes:
        warnings.append(
            f"the file is truncated: it has {snapshots} whole snapshots of the {promised_bytes // snapshot_bytes} "
            "that its header promises"
        )
    elif spare_bytes:
        warnings.append(
            f"the file ends {spare_bytes} bytes into a snapshot, so it is truncated or has another datatype or number "
            f"of channels; its {snapshots} whole snapshots are used"
        )
    return snapshots
