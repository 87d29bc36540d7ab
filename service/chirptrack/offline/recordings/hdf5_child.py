"""The process in which hdf5.py runs the HDF5 library. It is a script that imports nothing of ours, to start quickly."""

import math
import pickle
import resource
import signal
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

# What any request may use. The library's own books take some kilobytes for each chunk that a read touches.
_BASE_S, _BASE_BYTES = 5.0, 512 << 20
# On top of that: time for a twentieth of the usual pace of unpacking, and room for the copies that filters make.
_BYTES_PER_S, _COPIES = 5e6, 4
# The list of a large file's contents is a small part of it.
_MAX_INDEX_BYTES = 256 << 20


class Reader:
    def __init__(self, path: str) -> None:
        self._path = path
        self._file = cache(lambda: h5py.File(path, "r"))
        self._dataset = cache(lambda name: self._file()[name])

    def arrays(self, most: int) -> list[tuple[str, tuple[int, ...], np.dtype, int]]:
        """The name, shape, type and unpacked size of each that may hold samples."""
        found = []

        def add(name: str, item: Any) -> bool | None:
            # A recording from someone else must not make us read other files of ours.
            if isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual):
                kind = item.attrs.get("MATLAB_class")  # it stores text as numbers
                if item.dtype.kind in "iufcV" and kind not in (b"char", b"logical") and not name.startswith("#"):
                    shape = item.shape[::-1] if _is_reversed(item) else item.shape
                    found.append((name, shape, item.dtype, max(_bytes(item, shape), _bytes(item, item.chunks))))
            return len(found) >= most or None

        _allow(min(Path(self._path).stat().st_size, _MAX_INDEX_BYTES), 0)
        self._file().visititems(add)
        return found

    def take(self, name: str, key: tuple[slice, ...]) -> NDArray:
        dataset = self._dataset(name)
        key = key[::-1] if (is_reversed := _is_reversed(dataset)) else key
        lengths = tuple(len(range(length)[part]) for length, part in zip(dataset.shape, key, strict=True))
        chunk_bytes = _bytes(dataset, dataset.chunks)
        _allow(_bytes(dataset, dataset.shape) + chunk_bytes, _bytes(dataset, lengths) + chunk_bytes)
        return dataset[key].T if is_reversed else dataset[key]


def _is_reversed(dataset: Any) -> bool:
    """MATLAB stores its axes last to first."""
    return "MATLAB_class" in dataset.attrs


def _bytes(dataset: Any, shape: tuple[int, ...] | None) -> int:
    return math.prod(shape or ()) * dataset.dtype.itemsize


def _allow(unpacked_bytes: int, held_bytes: int) -> None:
    """Beyond its processor time this process dies, and beyond its memory the library's allocations fail."""
    signal.setitimer(signal.ITIMER_PROF, _BASE_S + unpacked_bytes / _BYTES_PER_S)
    with suppress(OSError, ValueError):  # there is no /proc, or the user's own limit is lower
        used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        _, hard = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (used_bytes + _BASE_BYTES + _COPIES * held_bytes, hard))


def _serve(reader: Reader) -> None:
    """Until the parent closes the pipe, or kills us."""
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    replies.write(b"!")
    while True:
        replies.flush()
        method, *arguments = pickle.load(requests)
        reply: tuple[str | None, Any]
        try:
            reply = None, getattr(reader, method)(*arguments)
        except Exception as error:
            reply = str(error) or type(error).__name__, None
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _serve(Reader(sys.argv[1]))
