"""Files that hold samples and little else: NumPy's .npy, and bare interleaved samples."""

import math
import tokenize
import warnings
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from chirptrack.config.frontend import MAX_CHANNELS
from chirptrack.errors import InputError
from chirptrack.ingest import datatypes
from chirptrack.recordings.recording import Dataset, Recording, Span, whole_snapshots

NPY_SIGNATURE = b"\x93NUMPY"


def open_bare(path: Path, datatype: str, channels: int) -> Recording:
    notes: list[str] = []
    size_bytes = path.stat().st_size
    snapshots = whole_snapshots(size_bytes, channels * datatypes.DTYPES[datatype].itemsize, size_bytes, notes)
    dataset = Dataset(lambda: path.open("rb"), channels, (Span(0, snapshots),))
    return Recording(path, "bare samples", datatype, [dataset], warnings=notes)


def open_npy(path: Path, expected_channels: int | None) -> Recording:
    """(channels, snapshots) or (snapshots, channels): the channels are the axis as long as expected, or the shorter."""
    shape, is_fortran, dtype, offset_bytes = _npy_header(path)
    if len(shape) == 3 and shape[2] == 2 and not is_fortran and dtype in datatypes.NAMES and dtype.kind in "iuf":
        shape, dtype = shape[:2], datatypes.DTYPES["c" + datatypes.NAMES[dtype][1:]]
    if dtype not in datatypes.NAMES:
        raise InputError(f"{path} holds values of type {str(dtype)[:40]}: save them as complex64, float32 or int16")
    shape = (1, *shape) if len(shape) == 1 else shape
    if len(shape) != 2 or not 0 < min(shape) <= MAX_CHANNELS:
        raise InputError(f"{path} has shape {shape}: save (channels, snapshots), with 1 to {MAX_CHANNELS} channels")
    axis = shape.index(expected_channels if expected_channels in shape else min(shape))
    channels, snapshots = shape[axis], shape[1 - axis]

    notes: list[str] = []
    present_bytes = path.stat().st_size - offset_bytes
    stride_bytes = snapshots * dtype.itemsize if (axis == 0) != is_fortran else 0
    if stride_bytes:  # a snapshot is whole only where the last channel reaches
        whole = whole_snapshots(present_bytes - (channels - 1) * stride_bytes, dtype.itemsize, stride_bytes, notes)
    else:
        whole = whole_snapshots(present_bytes, channels * dtype.itemsize, math.prod(shape) * dtype.itemsize, notes)
    dataset = Dataset(lambda: path.open("rb"), channels, (Span(offset_bytes, whole),), stride_bytes)
    return Recording(path, "NumPy", datatypes.NAMES[dtype], [dataset], warnings=notes)


def _npy_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """NumPy's parser takes at most 10,000 bytes, and unpickles nothing."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            is_first_version = npy.read_magic(file) == (1, 0)
            shape, is_fortran, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
                file
            )
        except (ValueError, TypeError, IndexError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
            raise InputError(f"{path} has no readable .npy header: save it again with numpy.save") from None
        return shape, is_fortran, dtype, file.tell()
