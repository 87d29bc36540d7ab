"""The receiving loop of the bridges whose radios send UDP."""

import contextlib
import socket
import threading
import time
from typing import Protocol

from chirptrack_clients.bridging.command import log

_MAX_DATAGRAM_BYTES = 65_535
# The system may grant less; on Linux the limit is net.core.rmem_max.
_RECEIVE_BUFFER_BYTES = 32 << 20
# Packets are gathered into frames for this long, because the service's cost is per frame.
_FRAME_S = 0.01


class Assembler(Protocol):
    def receive(self, datagram: bytes) -> None: ...

    def release(self, silent_s: float) -> None:
        """Send what is ready. Nothing has come for `silent_s`."""

    def finish(self) -> None:
        """Send or count all that is held."""


def listen(address: tuple[str, int], assembler: Assembler, stopping: threading.Event) -> None:
    """Feed an assembler until the bridge stops. Nothing is ever sent from this socket."""
    with socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET, socket.SOCK_DGRAM) as link:
        with contextlib.suppress(OSError):  # some systems refuse instead of granting less
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        try:
            link.bind(address)
        except OSError as error:
            remedy = "give --listen a free port on one of this machine's addresses"
            raise OSError(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}; {remedy}") from None
        log.info("listening on %s:%d", *address)
        link.settimeout(_FRAME_S)
        released_s, silent_s = time.monotonic(), 0.0
        while not stopping.is_set():
            try:
                datagram, silent_s = link.recv(_MAX_DATAGRAM_BYTES), 0.0
            except TimeoutError:
                silent_s += _FRAME_S  # not by the clock: a stall of this process is no silence of the radio
            else:
                assembler.receive(datagram)
            if (now_s := time.monotonic()) - released_s >= _FRAME_S:
                assembler.release(silent_s)
                released_s = now_s
    assembler.finish()
