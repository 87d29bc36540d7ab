"""Files of arrays: NumPy's .npy and .npz, MATLAB's .mat, and HDF5."""

import io
import math
import shutil
import tempfile
import tokenize
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.arrays import MAX_ARRAYS, StoredArray, Take, array_recording
from chirptrack.offline.recordings.binary import READ_ERRORS
from chirptrack.offline.recordings.hdf5 import hdf5_arrays
from chirptrack.offline.recordings.matlab import mat_arrays
from chirptrack.offline.recordings.recording import Recording

# Fewer than make the shortest block: a list of positions or of gains, whose shape may be like that of samples.
_MIN_SNAPSHOTS = 32
_NAMES_SHOWN = 6
# NumPy refuses a longer header, but only after it has read it all.
_MAX_HEADER_BYTES = 10_012


def open_arrays(path: Path, kind: str, name: str | None, settings: Settings, channels: int | None) -> Recording:
    """The array of that name, or else the only one that fits the configuration."""
    arrays = ARRAY_LISTERS[kind](path)
    if name is not None:
        if name not in arrays:
            raise InputError(f"{path} has no array {name!r}: name one of {_shown(arrays)}")
        arrays = {name: arrays[name]}
    else:
        arrays = {key: array for key, array in arrays.items() if math.prod(array.shape) >= _MIN_SNAPSHOTS} or arrays
    if not arrays:
        raise InputError(f"{path} holds no array of numbers: check that it is the right file")
    if len(arrays) == 1:
        return array_recording(path, kind, next(iter(arrays.values())), settings, channels)
    fitting: dict[str, Recording] = {}
    for key, array in arrays.items():
        try:
            recording = array_recording(path, kind, array, settings, channels)
        except InputError:
            continue
        is_exact = channels and (settings.input.channels or not settings.conditioning.channel_map)
        has_channels = recording.channels == channels if is_exact else recording.channels >= (channels or 2)
        if has_channels and recording.snapshots >= _MIN_SNAPSHOTS:
            fitting[key] = recording
    if len(fitting) != 1:
        choices = {key: arrays[key] for key in fitting} or arrays
        raise InputError(
            f"{path} holds {_shown(choices)}, and {'more than one' if fitting else 'none'} fits the configuration: "
            f"name the samples, as in {path.name}:{next(iter(choices))}"
        )
    [(key, recording)] = fitting.items()
    recording.warnings.append(Note(f"of the file's arrays, {key!r} is the one that fits, and is used"))
    return recording


def _shown(arrays: dict[str, StoredArray]) -> str:
    names = [f"{name[:40]} {array.shape}" for name, array in arrays.items()]
    return ", ".join(names[:_NAMES_SHOWN]) + (" and more" if len(names) > _NAMES_SHOWN else "")


def _npy_arrays(path: Path) -> dict[str, StoredArray]:
    with path.open("rb") as file:
        return {"": _npy_array(str(path), file, path.stat().st_size, lambda: path.open("rb"))}


def npy_words_offset(path: Path, settings: Settings, channels: int | None) -> int | None:
    """Where a capture card's words begin, if that is what this .npy holds and not samples that were put in order."""
    source = settings.input
    if source.axes is not None or not source.layout.startswith("dca1000"):
        return None
    with path.open("rb") as file:
        opening = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    shape, is_fortran, dtype = _npy_header(str(path), opening)
    long = [length for length in shape if length != 1]
    is_ordered = channels in long and len(long) == 2 if source.datatype.startswith("r") else shape[2:][-1:] == (2,)
    if is_ordered or dtype.kind not in "iuf":
        return None
    if dtype.str in ("<i2", "<u2") and (not is_fortran or len(long) == 1):
        return opening.tell()
    if source.datatype.startswith("r") or "datatype" not in source.model_fields_set:
        return None
    raise InputError(
        f"{path} holds real {dtype.name} values where complex samples are expected: save the card's words as int16 in "
        "C order, or name the array's axes in input.axes"
    )


def _npz_arrays(path: Path) -> dict[str, StoredArray]:
    @contextmanager
    def unpacked(entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        """An array may be read across its order, which a compressed stream does not allow."""
        if entry.file_size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(f"{path} needs {entry.file_size >> 20} MiB of temporary space: point TMPDIR at more")
        with tempfile.TemporaryFile() as copy:
            try:
                with zipfile.ZipFile(path) as archive, archive.open(entry) as member:
                    shutil.copyfileobj(member, copy)
                copy.flush()
            except READ_ERRORS as error:
                raise InputError(f"cannot unpack {path} ({error}): save it again, or check TMPDIR") from None
            yield copy

    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist()[:MAX_ARRAYS]:
                if (name := entry.filename.removesuffix(".npy")) != entry.filename:
                    # Python unpacks the other methods without a limit, whatever size the archive states.
                    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise InputError(f"{path} is not compressed as NumPy does it: unzip it, and give the .npy")
                    with archive.open(entry) as member:
                        array = _npy_array(f"{path}:{name}", member, entry.file_size, partial(unpacked, entry))
                    arrays[name] = replace(array, unpacked_bytes=entry.file_size)
    except InputError:
        raise
    except (*READ_ERRORS, RuntimeError, ValueError):
        raise InputError(f"{path} is damaged: save it again with numpy.savez") from None
    return arrays


def _npy_array(name: str, file: IO[bytes], size_bytes: int, open_file: Callable[[], Any]) -> StoredArray:
    opening = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    shape, is_fortran, dtype = _npy_header(name, opening)
    offset_bytes = opening.tell()
    present_bytes = size_bytes - offset_bytes
    faster = [shape[:axis] if is_fortran else shape[axis + 1 :] for axis in range(len(shape))]
    strides = [math.prod(lengths) * dtype.itemsize for lengths in faster]

    def reach(axis: int) -> int:
        lacking_bytes = math.prod(shape) * dtype.itemsize - present_bytes
        return max(0, shape[axis] + -lacking_bytes // strides[axis])

    def take(file: IO[bytes], key: tuple[slice, ...]) -> NDArray:
        # Mapped anew each time, since pages count as memory in use for as long as they stay mapped.
        ranges = [range(length)[part] for part, length in zip(key, shape, strict=True)]
        start = offset_bytes + sum(part.start * stride for part, stride in zip(ranges, strides, strict=True))
        return np.ndarray([len(part) for part in ranges], dtype, np.memmap(file, np.uint8, "r"), start, strides)

    @contextmanager
    def reading() -> Iterator[Take]:
        with open_file() as file:
            yield partial(take, file)

    return StoredArray(
        name, shape, dtype, reading, reach if present_bytes < math.prod(shape) * dtype.itemsize else None
    )


def _npy_header(name: str, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """NumPy's parser unpickles nothing."""
    with warnings.catch_warnings(action="ignore"):
        try:
            is_first_version = npy.read_magic(file) == (1, 0)
            header = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
            if min(header[0], default=0) >= 0:
                return header
        except (ValueError, TypeError, IndexError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
            pass
    raise InputError(f"{name} has no readable .npy header: save it again with numpy.save")


ARRAY_LISTERS = {"NumPy": _npy_arrays, "NumPy archive": _npz_arrays, "MATLAB": mat_arrays, "HDF5": hdf5_arrays}
"""For each kind of file, what gives its arrays by name."""
