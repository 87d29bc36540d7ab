"""Writing a SigMF pair that opens whenever the writing stops."""

import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import sigmf
from sigmf.sigmffile import get_sigmf_filenames

from chirptrack import __version__
from chirptrack.errors import InputError
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.clock import StreamClock
from chirptrack.offline.recordings.sigmf_metadata import MAX_METADATA_BYTES, format_time
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.frame import Frame

_EXTENSIONS = [
    {"name": "spatial", "version": "1.1.0", "optional": True},
    {"name": "chirptrack", "version": "1.0.0", "optional": True},
]
_CLOSING = b"\n]}\n"
# A sender that stamps frames by its host's clock disagrees with the sample count on every one of them.
_RESTAMP_INTERVAL_S = 1.0


def recording_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and the data that go by this name."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder: add a name for the recording")
    names = get_sigmf_filenames(path)
    return names["meta_fn"], names["data_fn"]


class SigmfWriter:
    """Takes frames in order. Nothing is buffered, and each capture is on disk before its samples.

    `channel_map` gives the channel of each of the array's sensors, and `clock` is for a gated stream.
    Raises InputError when it cannot write.
    """

    def __init__(
        self, path: str | Path, array: Array, channel_map: Sequence[int] | None = None, clock: StreamClock | None = None
    ) -> None:
        self.meta_path, self.data_path = recording_paths(path)
        self.snapshots = 0
        self._array, self._clock = array, clock or StreamClock()
        self._channel_map = list(channel_map or range(array.sensors))
        self._layout: tuple[np.dtype, int, float | None] | None = None
        self._files: list[int] = []
        self._meta_bytes = 0
        self._capture: Frame | None = None
        """The last capture's first frame, without its samples."""
        self._next_index = 0

    def accepts(self, frame: Frame) -> bool:
        """A SigMF recording has one datatype, number of channels and rate, and we bound its metadata."""
        layout = (frame.samples.dtype, len(frame.samples), frame.sample_rate_hz)
        return self._layout in (None, layout) and self._meta_bytes < MAX_METADATA_BYTES // 2

    def write(self, frame: Frame) -> None:
        if not self.accepts(frame):
            raise InputError(f"{self.data_path} cannot take samples of another type or rate: start a new recording")
        try:
            if self._layout is None:
                self._create(frame)
            if self._starts_capture(frame):
                self._add_capture(frame)
            self._append(frame)
        except OSError as error:
            kept = f"the first {self.snapshots} snapshots are saved" if self.snapshots else "nothing is saved"
            raise InputError(f"cannot write {self.data_path}: {error.strerror}; {kept}") from None

    def close(self) -> None:
        while self._files:
            os.close(self._files.pop())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _create(self, frame: Frame) -> None:
        self._layout = (frame.samples.dtype, len(frame.samples), frame.sample_rate_hz)
        info = {
            "core:datatype": datatypes.NAMES[frame.samples.dtype],
            "core:num_channels": len(frame.samples),
            "core:recorder": f"chirptrack {__version__}",
            "core:extensions": _EXTENSIONS,
            "spatial:num_elements": len(frame.samples),
            "spatial:channel_index": 0,
            "chirptrack:speed_m_s": self._array.speed_m_s,
        } | ({"core:sample_rate": frame.sample_rate_hz} if frame.sample_rate_hz else {})
        described = json.dumps(sigmf.SigMFFile(global_info=info).get_global_info(), indent=2)
        # The captures come last, so that adding one touches only the end of the file.
        text = f'{{"global": {described},\n"annotations": [],\n"captures": ['.encode() + _CLOSING
        for path in (self.data_path, self.meta_path):
            self._files.append(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666))
        _write_all(self._files[1], text, 0)
        self._meta_bytes = len(text)

    def _starts_capture(self, frame: Frame) -> bool:
        last = self._capture
        if (
            last is None
            or frame.after_loss
            or (frame.sample_index, frame.carrier_hz) != (self._next_index, last.carrier_hz)
        ):
            return True
        if frame.time_ns is None or not frame.sample_rate_hz:
            return False
        if last.time_ns is None:
            return True
        elapsed_ns = self._clock.span_ns(
            last.sample_index, frame.sample_index - last.sample_index, frame.sample_rate_hz
        )
        error_s = abs(frame.time_ns - last.time_ns - elapsed_ns) * 1e-9
        return elapsed_ns >= 1e9 * _RESTAMP_INTERVAL_S and error_s > max(2e-9, 0.5 / frame.sample_rate_hz)

    def _add_capture(self, frame: Frame) -> None:
        geometry: list[dict[str, Any]] = [{"unknown": True}] * len(frame.samples)
        for channel, position_m in zip(self._channel_map, self._array.positions_m.tolist(), strict=True):
            geometry[channel] = {"point": [*position_m, 0.0][:3]}
        capture = {
            "core:sample_start": self.snapshots,
            "core:global_index": frame.sample_index,
            "core:frequency": frame.carrier_hz,
            "core:datetime": format_time(time.time_ns() if frame.time_ns is None else frame.time_ns),
            "chirptrack:host_time": frame.time_ns is None or None,
            "chirptrack:after_loss": frame.after_loss or None,
            "spatial:element_geometry": geometry,
        }
        line = json.dumps({key: value for key, value in capture.items() if value is not None})
        text = f"{',' if self._capture else ''}\n{line}".encode()
        # Growing the file with blanks leaves it valid even if the disk fills; the capture then needs no new space.
        _write_all(self._files[1], b" " * len(text), self._meta_bytes)
        _write_all(self._files[1], text + _CLOSING, self._meta_bytes - len(_CLOSING))
        self._meta_bytes += len(text)
        self._capture = frame.part(0, 0)
        self._capture.samples = self._capture.samples.copy()

    def _append(self, frame: Frame) -> None:
        snapshot_bytes = len(frame.samples) * frame.samples.itemsize
        data = np.ascontiguousarray(frame.samples.T).reshape(-1).view(np.uint8)
        try:
            _write_all(self._files[0], data.data, self.snapshots * snapshot_bytes)
        except OSError:
            self.snapshots = os.fstat(self._files[0]).st_size // snapshot_bytes
            os.ftruncate(self._files[0], self.snapshots * snapshot_bytes)
            raise
        self.snapshots += frame.snapshots
        self._next_index = frame.end_index


def _write_all(descriptor: int, data: bytes | memoryview, offset_bytes: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:], offset_bytes + done)
