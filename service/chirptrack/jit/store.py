"""The cache's files. Each begins with a checksum, because damaged machine code would crash whoever loads it."""

import contextlib
import functools
import hashlib
import logging
import pickle
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from chirptrack.jit.cache import cache_folder, cache_root

_CHECKSUM_BYTES = 4

files_used: set[Path] = set()
"""Of the kernels that this process has loaded or compiled."""


class KernelFiles:
    """One kernel's machine code, in place of Numba's index and numbered files.

    Each signature has a file that is named after it. With an index, two processes that compile different signatures at
    once can take the same number, and one's code is then run on the other's arguments.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.serialize import dumps

        source = Path(function.__code__.co_filename)
        self._folder, self._dumps = cache_folder(source.parent), dumps
        self._name = f"{source.stem}.{function.__name__}-{function.__code__.co_firstlineno}"

    def load(self, key: object) -> Any:
        """None makes Numba compile the kernel."""
        files_used.add(path := self._path(key))
        if (content := read_checked(path)) is None:
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None

    def save(self, key: object, data: object) -> None:
        write_checked(self._path(key), self._dumps((key, data)))

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` wrote; None if it is absent or damaged. A damaged file is removed."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if stored.startswith(_checksum(path, content := stored[_CHECKSUM_BYTES:])):
        return content
    _warn_once(f"the cache in {str(cache_root())!r} holds damaged files, so their kernels are compiled again")
    with contextlib.suppress(OSError):
        path.unlink()
    return None


def write_checked(path: Path, content: bytes) -> None:
    """The file appears whole or not at all. A failure costs only the time to compile again, so it is no error."""
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(_checksum(path, content) + content)
        partial.replace(path)
    except OSError as error:
        _warn_once(f"cannot write in {str(cache_root())!r} ({error.strerror}), so every start compiles: make room")
        with contextlib.suppress(OSError):
            partial.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that no file passes for another."""
    return zlib.crc32(content, zlib.crc32(path.name.encode())).to_bytes(_CHECKSUM_BYTES)


@functools.cache
def _warn_once(sentence: str) -> None:
    logging.getLogger(__name__).warning("%s", sentence)
