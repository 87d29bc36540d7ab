"""Stations' messages from running services, put in order of time."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from chirptrack.fusion.fuser import INTERVAL_S, Fuser
from chirptrack_clients import Subscriber, Tracks

_log = logging.getLogger(__name__)

MAX_DELAY_S = 10.0
"""A message that seems older than this is on another clock, and is timed by its arrival."""
_PATIENCE_S = 2.0  # a station that has sent nothing for so long is not waited for
_HEARTBEAT_S, _POLL_S = 1.0, 0.02
_AT_ONCE = 256  # from one station, before the others are heard
# Of a station that sends faster than this, only the latest message is needed. That bounds what waits.
_RESOLUTION_S = 0.02


class Aligner:
    """Holds each station's messages until the slowest station has caught up. Times are Unix times."""

    def __init__(self, fuser: Fuser) -> None:
        count = len(fuser.feeds)
        self.late = [0] * count
        """Messages that came after their time had been fused. They still count from then on."""
        self.delays_s = [0.0] * count
        self._fuser = fuser
        self._waiting: list[deque[tuple[float, Tracks]]] = [deque() for _ in range(count)]
        self._arrived_s, self._latest_s = [-math.inf] * count, [-math.inf] * count
        self._has_own_clock = [False] * count
        self._fused_s = self._sent_s = -math.inf

    def take(self, number: int, message: Tracks, now_s: float) -> None:
        delay_s = 0.0 if message.time_ns is None else now_s - min(max(message.time_ns, 0), 2**63) / 1e9
        if abs(delay_s) > MAX_DELAY_S and not self._has_own_clock[number] and message.tracks:
            self._has_own_clock[number] = True
            _log.warning(
                "the clock of %s is %.0f s from ours, so its messages are timed by their arrival",
                *(self._fuser.feeds[number].label, abs(delay_s)),
            )
        time_s = now_s - delay_s if 0 < delay_s <= MAX_DELAY_S else now_s
        self.late[number] += self._latest_s[number] < time_s < self._fused_s
        self._arrived_s[number], self.delays_s[number] = now_s, now_s - time_s
        self._latest_s[number] = time_s = max(time_s, self._latest_s[number])
        waiting = self._waiting[number]
        if waiting and waiting[-1][0] // _RESOLUTION_S == time_s // _RESOLUTION_S:
            waiting.pop()
        waiting.append((time_s, message))

    def fuse(self, now_s: float) -> dict[str, Any] | None:
        """The next message, if one is due."""
        talking_s = [
            latest_s
            for latest_s, arrived_s in zip(self._latest_s, self._arrived_s, strict=True)
            if now_s - arrived_s < _PATIENCE_S
        ]
        time_s = max(self._fused_s, min(talking_s, default=now_s - _PATIENCE_S))
        for feed, waiting in zip(self._fuser.feeds, self._waiting, strict=True):
            while waiting and waiting[0][0] <= time_s:
                sent_s, message = waiting.popleft()
                feed.take(message, sent_s)
        if not (talking_s and time_s - self._fused_s >= INTERVAL_S) and now_s - self._sent_s < _HEARTBEAT_S:
            return None
        self._fused_s, self._sent_s = time_s, now_s
        return self._fuser.fuse(time_s, round(1e9 * time_s))


def fuse_live(aligner: Aligner, subscribers: Sequence[Subscriber]) -> Iterator[dict[str, Any] | None]:
    """Each fixes message, and None whenever it has looked and none was due."""
    # The system's clock may be stepped, as when it first finds a time server.
    offset_s = time.time() - time.monotonic()
    while True:
        offset_s = max(offset_s, time.time() - time.monotonic())
        is_busy = False
        for number, subscriber in enumerate(subscribers):
            for _ in range(_AT_ONCE):
                if not isinstance(message := subscriber.receive(0), Tracks):
                    break
                aligner.take(number, message, offset_s + time.monotonic())
            else:
                is_busy = True
        yield aligner.fuse(offset_s + time.monotonic())
        time.sleep(0 if is_busy else _POLL_S)
