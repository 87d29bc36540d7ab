"""Files of arrays: NumPy's .npy and .npz, MATLAB's .mat, and HDF5."""

import math
import shutil
import tempfile
import tokenize
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.offline.recordings.arrays import StoredArray, array_recording
from chirptrack.offline.recordings.binary import READ_ERRORS
from chirptrack.offline.recordings.recording import Note, Recording

MAX_ARRAYS = 4096
MAX_LOADED_BYTES = 1 << 30
# Fewer than make the shortest block: a list of positions or of gains, whose shape may be like that of samples.
_MIN_SNAPSHOTS = 32
_NAMES_SHOWN = 6

Take = Callable[[tuple[slice, ...]], NDArray]


def open_arrays(path: Path, kind: str, name: str | None, settings: Settings, channels: int | None) -> Recording:
    """The array of that name, or else the only one that fits the configuration."""
    listers = {"NumPy": _npy_arrays, "NumPy archive": _npz_arrays, "MATLAB": _mat_arrays, "HDF5": _hdf5_arrays}
    arrays = listers[kind](path)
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
                    with archive.open(entry) as member:
                        arrays[name] = _npy_array(f"{path}:{name}", member, entry.file_size, partial(unpacked, entry))
    except InputError:
        raise
    except (*READ_ERRORS, RuntimeError, ValueError):
        raise InputError(f"{path} is damaged: save it again with numpy.savez") from None
    return arrays


def _npy_array(name: str, file: IO[bytes], size_bytes: int, open_file: Callable[[], Any]) -> StoredArray:
    shape, is_fortran, dtype = _npy_header(name, file)
    offset_bytes = file.tell()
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
    """NumPy's parser takes at most 10,000 bytes, and unpickles nothing."""
    with warnings.catch_warnings(action="ignore"):
        try:
            is_first_version = npy.read_magic(file) == (1, 0)
            header = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
            if min(header[0], default=0) >= 0:
                return header
        except (ValueError, TypeError, IndexError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
            pass
    raise InputError(f"{name} has no readable .npy header: save it again with numpy.save")


def _mat_arrays(path: Path) -> dict[str, StoredArray]:
    """MATLAB's formats before 7.3, which cannot be read in parts."""
    from scipy.io import loadmat, whosmat

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            # A complex double takes 16 bytes, and a compressed file does not say which values are complex.
            loaded_bytes = max(path.stat().st_size, sum(16 * math.prod(shape) for _, shape, _ in whosmat(file)))
            variables = loadmat(file, struct_as_record=False) if loaded_bytes <= MAX_LOADED_BYTES else None
    except Exception:  # SciPy raises a dozen kinds for a damaged file
        raise InputError(f"{path} is damaged, or is not a MATLAB file: save it again") from None
    if variables is None:
        raise InputError(f"{path} may need over {MAX_LOADED_BYTES >> 30} GiB to load: save it with MATLAB's -v7.3")
    arrays: dict[str, StoredArray] = {}
    pending = [(name, value) for name, value in variables.items() if not name.startswith("__")]
    while pending and len(arrays) < MAX_ARRAYS:
        name, value = pending.pop(0)
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            arrays[name] = StoredArray(f"{path}:{name}", value.shape, value.dtype, partial(_loaded, value))
        elif isinstance(value, np.ndarray) and value.size == 1 and hasattr(struct := value.item(), "_fieldnames"):
            pending += [(f"{name}/{field}", getattr(struct, field)) for field in struct._fieldnames]
    return arrays


@contextmanager
def _loaded(values: NDArray) -> Iterator[Take]:
    yield values.__getitem__


def _hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    import h5py

    @contextmanager
    def reading(name: str, is_reversed: bool) -> Iterator[Take]:
        def take(key: tuple[slice, ...]) -> NDArray:
            try:
                return dataset[key[::-1]].T if is_reversed else dataset[key]
            except OSError as error:
                raise InputError(f"cannot read {path} ({str(error)[:100]}): save it again") from None

        with h5py.File(path, "r") as file:
            dataset = file[name]
            yield take

    def add(name: str, item: Any) -> bool | None:
        # A recording from someone else must not make us read other files of ours.
        if isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual):
            # MATLAB stores its axes last to first, and text as numbers.
            kind = item.attrs.get("MATLAB_class")
            if item.dtype.kind in "iufcV" and kind not in (b"char", b"logical") and not name.startswith("#"):
                shape = item.shape if kind is None else item.shape[::-1]
                arrays[name] = StoredArray(
                    f"{path}:{name}", shape, item.dtype, partial(reading, name, kind is not None)
                )
        return len(arrays) >= MAX_ARRAYS or None

    arrays: dict[str, StoredArray] = {}
    try:
        with h5py.File(path, "r") as file:
            file.visititems(add)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError):
        raise InputError(f"{path} is damaged, or is still being written: save it again") from None
    return arrays
