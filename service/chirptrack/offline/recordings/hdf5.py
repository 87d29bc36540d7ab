"""HDF5, which MATLAB's -v7.3 is too.

A damaged file can make the HDF5 library crash, loop for ever or take all the memory, so it runs in its own process.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from chirptrack.errors import InputError
from chirptrack.offline.recordings.arrays import MAX_ARRAYS, StoredArray, Take


def hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    @contextmanager
    def reading(name: str) -> Iterator[Take]:
        with _reader(path) as ask:
            yield partial(ask, "take", name)

    with _reader(path) as ask:
        return {
            name: StoredArray(f"{path}:{name}", shape, dtype, partial(reading, name), unpacked_bytes=size_bytes)
            for name, shape, dtype, size_bytes in ask("arrays", MAX_ARRAYS)
        }


@contextmanager
def _reader(path: Path) -> Iterator[Callable[..., Any]]:
    """Gives a function that calls a method of hdf5_child.py's `Reader`, by its name."""
    child = subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("hdf5_child.py"), path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert child.stdin and child.stdout
    requests, replies = child.stdin, child.stdout

    def ask(*request: object) -> Any:
        try:
            pickle.dump(request, requests)
            requests.flush()
            failure, result = pickle.load(replies)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            failure = "the HDF5 library crashed on it, or did not finish"
        if failure:
            raise InputError(f"{path} is damaged, or is still being written ({failure[:100]}): save it again")
        return result

    try:
        if not replies.read(1):
            raise InputError(f"cannot read {path}: {sys.executable} fails to import h5py; install it again")
        yield ask
    finally:
        child.kill()
        with suppress(BrokenPipeError):
            requests.close()
        replies.close()
        child.wait()
