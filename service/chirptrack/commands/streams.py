"""Standard output and standard error, when they are closed, full or hung up."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from chirptrack.errors import InputError


class _Guarded:
    """A stream that hands its failures to a function."""

    def __init__(self, stream: TextIO, on_failure: Callable[[OSError], None]) -> None:
        self._stream, self._on_failure = stream, on_failure

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._on_failure(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._on_failure(error)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def fill_closed_streams() -> None:
    """Or the next file or socket to be opened would take a stream's number. Writing to standard output still fails."""
    for name, access, mode in (("stdin", os.O_RDONLY, "r"), ("stdout", os.O_RDONLY, "w"), ("stderr", os.O_WRONLY, "w")):
        if getattr(sys, name) is None:
            os.set_inheritable(descriptor := os.open(os.devnull, access), True)
            setattr(sys, name, os.fdopen(descriptor, mode))


@contextmanager
def guarded_stdout() -> Iterator[None]:
    """Within it, a failure to print is an InputError that says so. A reader that has left is still BrokenPipeError."""
    stream = sys.stdout

    def fail(error: OSError) -> None:
        _discard(stream)
        if isinstance(error, BrokenPipeError):
            raise error
        cause = "it is closed" if error.errno == errno.EBADF else error.strerror
        raise InputError(f"cannot write to standard output: {cause}; send it to another file, or to /dev/null")

    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="replace")  # a degree sign is not worth a crash
    guarded: Any = _Guarded(stream, fail)
    with redirect_stdout(guarded):
        try:
            yield
        finally:
            guarded.flush()


@contextmanager
def guarded_stderr() -> Iterator[None]:
    """Within it, a remark that cannot be shown is dropped, and the work goes on. A full disk may yet be cleared."""
    stream = sys.stderr
    guarded: Any = _Guarded(stream, lambda _: None)
    with redirect_stderr(guarded):
        try:
            yield
        finally:
            _Guarded(stream, lambda _: _discard(stream)).flush()


def _discard(stream: TextIO) -> None:
    """Or Python would try again on its way out, complain, and change the exit status."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
