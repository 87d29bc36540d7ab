"""Setting a KrakenSDR's gain through Heimdall's control port."""

import json
import math
import socket
import struct
import threading
import time

from chirptrack_clients.bridging.command import Tally, log

GAINS_DB = (
    *(0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4),
    *(28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6),
)
"""The R820T tuner's steps. Heimdall 1 acknowledges any other value, and ignores it."""
DEFAULT_GAIN_DB = 19.7
"""Mid-range: well above the converter's noise, and clear of clipping unless a transmitter is near."""

_MESSAGE_BYTES = 128
_MAX_LINE_BYTES = 1 << 16
# Heimdall 1 answers between two frames, but not while it switches its noise source.
_REPLY_S = 30.0
# For a new gain to show in the frames, before it is asked for again.
_RETRY_S = 10.0
# Heimdall 2 truncates to a tenth, and the nearest steps are half a decibel apart.
_TOLERANCE_DB = 0.2


class GainKeeper:
    """Asks for the gain whenever the frames show another. With `gain_db` None, only a radio left at 0 dB is raised."""

    def __init__(self, control: tuple[str, int], version: int, gain_db: float | None, tally: Tally) -> None:
        self._control, self._tally = control, tally
        self._request = _request_version_1 if version == 1 else _request_version_2
        self._wanted_db = None if gain_db is None else min(GAINS_DB, key=lambda step: abs(step - gain_db))
        self._asked_s: float | None = None
        self._thread: threading.Thread | None = None

    def observe(self, gains_db: tuple[float, ...]) -> None:
        """Takes the gains of a frame of antenna data; calibration has its own."""
        wanted_db = self._wanted_db
        if wanted_db is None and not any(gains_db):
            wanted_db = DEFAULT_GAIN_DB
        if wanted_db is None or all(math.isclose(each, wanted_db, abs_tol=_TOLERANCE_DB) for each in gains_db):
            self._asked_s = None
            return
        now_s = time.monotonic()
        if (self._thread and self._thread.is_alive()) or (self._asked_s and now_s < self._asked_s + _RETRY_S):
            return
        if self._asked_s is not None:
            self._tally.warn("gain_failures", f"the gain is still {gains_db[0]:g} dB: see Heimdall's log")
        log.info("setting the gain from %g to %g dB; --gain-db chooses it", gains_db[0], wanted_db)
        self._asked_s = now_s
        # Frames must go on being read while the answer is awaited.
        self._thread = threading.Thread(target=self._ask, args=(wanted_db, len(gains_db)), daemon=True)
        self._thread.start()

    def close(self, timeout_s: float) -> None:
        """Let a request end: a connection that is reset under it can end Heimdall's control server."""
        if self._thread is not None:
            self._thread.join(timeout_s)

    def _ask(self, gain_db: float, channels: int) -> None:
        try:
            with socket.create_connection(self._control, timeout=_REPLY_S) as link:
                self._request(link, gain_db, channels)
        except (OSError, ValueError) as error:
            host, port = self._control
            cause = getattr(error, "strerror", None) or error
            self._tally.warn("gain_failures", f"cannot set the gain at {host}:{port}: {cause}; check --control-port")


def _request_version_1(link: socket.socket, gain_db: float, channels: int) -> None:
    tenths = struct.pack(f"<{channels}I", *[round(10 * gain_db)] * channels)
    link.sendall((b"GAIN" + tenths).ljust(_MESSAGE_BYTES, b"\0"))
    with link.makefile("rb") as replies:
        if not replies.read(_MESSAGE_BYTES).startswith(b"FNSD"):
            raise ValueError("the answer is not Heimdall's")
    link.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))


def _request_version_2(link: socket.socket, gain_db: float, channels: int) -> None:
    link.sendall(json.dumps({"command": "set_gain", "gain": gain_db}, separators=(",", ":")).encode() + b"\n")
    deadline_s = time.monotonic() + _REPLY_S
    with link.makefile("rb") as replies:
        # The answer comes among the settings that every client is sent twice a second.
        while time.monotonic() < deadline_s and (line := replies.readline(_MAX_LINE_BYTES)):
            match json.loads(line):
                case {"status": "success"}:
                    return
                case {"status": _, "message": message}:
                    raise ValueError(f"Heimdall says {message!r}")
    raise ValueError("no answer")
