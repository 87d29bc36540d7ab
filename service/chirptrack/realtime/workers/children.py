"""Child processes that cannot outlive their parent, and the links to them."""

import ctypes
import functools
import os
import pickle
import select
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Callable, Collection, Sequence
from typing import Any

from chirptrack.interpreter import collect_less_garbage

_LENGTH = struct.Struct("<I")
_READ_BYTES = 1 << 16
_PR_SET_PDEATHSIG = 1


def wait_for(descriptors: Sequence[int], timeout_s: float | None, event: int = select.POLLIN) -> Collection[int]:
    """Those that are ready. Unlike `select`, it works with over a thousand files open."""
    return dict(_poller(event, *descriptors).poll(None if timeout_s is None else 1000 * timeout_s))


@functools.lru_cache(maxsize=8)
def _poller(event: int, *descriptors: int) -> "select.poll":
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, event)
    return poller


class Link:
    """Python objects between two of our own processes. Neither direction blocks unless asked to.

    It runs over a socket pair, which has no address, so no other program can reach it and pickle is safe here. Both
    ends may agree on a quicker encoding.
    """

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._end = end
        self._inbox = bytearray()
        self._outbox = bytearray()
        self.descriptor = end.fileno()

    def send(self, message: object, encode: Callable[[Any], bytes] = pickle.dumps) -> None:
        """What the other side has no room for stays here until the next `send` or `flush`."""
        data = encode(message)
        self._outbox += _LENGTH.pack(len(data)) + data
        self.flush()

    def flush(self, wait: bool = False) -> bool:
        """Whether everything has gone."""
        while self._outbox:
            try:
                del self._outbox[: self._end.send(self._outbox)]
            except BlockingIOError:
                if not wait:
                    return False
                wait_for([self.descriptor], None, select.POLLOUT)
            except ConnectionError:  # `receive` reports the death
                self._outbox.clear()
        return True

    def receive(self, wait: bool = False, decode: Callable[[bytearray], Any] = pickle.loads) -> list[Any]:
        """The whole messages that have arrived. Raises EOFError once the other side has gone."""
        messages: list[Any] = []
        while not messages:
            if wait:
                wait_for([self.descriptor], None)
            try:
                data = self._end.recv(_READ_BYTES)
            except BlockingIOError:
                if wait:
                    continue
                break
            except ConnectionError:
                data = b""
            if not data:
                raise EOFError
            inbox = self._inbox
            inbox += data
            while len(inbox) >= _LENGTH.size and len(inbox) >= (end := _LENGTH.size + _LENGTH.unpack_from(inbox)[0]):
                messages.append(decode(inbox[_LENGTH.size : end]))
                del inbox[:end]
        return messages

    def close(self) -> None:
        self._end.close()


class Child:
    """A fresh interpreter running `module`, which calls `join_parent`. Start it from the main thread."""

    def __init__(self, module: str, descriptors: Sequence[int] = ()) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # In a process group of its own it misses Ctrl-C, so the parent can drain it in order.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=(theirs.fileno(), *descriptors),
                process_group=0,
            )
        self.link = Link(ours)
        self.pid = self._process.pid

    def kill(self) -> str:
        """End the process, and say how it ended."""
        self._process.kill()
        self.link.close()
        code = self._process.wait()
        return f"signal {-code}" if code < 0 else f"exit status {code}"


def join_parent() -> Link:
    """The child's end of the link."""
    die_with_parent(int(sys.argv[2]))
    collect_less_garbage()
    return Link(socket.socket(fileno=int(sys.argv[1])))


def die_with_parent(parent_pid: int, by: signal.Signals = signal.SIGKILL) -> None:
    """On Linux this ends even a hung child. Elsewhere a child leaves when it next reads its link."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(by))
    if os.getppid() != parent_pid:
        sys.exit(1)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
