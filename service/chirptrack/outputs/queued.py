"""A sink that may be slow or fail, kept away from the loop that publishes."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable

from chirptrack.errors import InputError
from chirptrack.outputs.sink import Report, Sink, Topic

_log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 30.0
# Its thread takes turns with the loop, so it rests for this many times as long as it has worked.
_REST = 4.0
_CLOSE_S = 0.5
_BEHIND_S = 10.0  # for which a full queue is told of


class Queued(Sink):
    """A thread feeds the sink that `make` returns, and makes another if that one fails.

    It takes at most one message of `topic` in `interval_s`. Once `backlog` are waiting, the oldest is dropped.
    `first` is a sink that has been made already.
    """

    def __init__(
        self,
        name: str,
        make: Callable[[], Sink],
        first: Sink | None = None,
        topic: Topic = "tracks",
        backlog: int = 256,
        interval_s: float = 0.0,
    ) -> None:
        self.name, self._failure, self._overflow_s = name, "", -math.inf
        self._make, self._sink, self._topic = make, first, topic
        self._backlog, self._interval_s, self._taken_s = backlog, interval_s, -math.inf
        self._retry_s, self._wait_s = 0.0, _FIRST_RETRY_S
        self._waiting: deque[Report] = deque()
        self._changed, self._closing = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str:
        """Why it is dropping messages, if it is."""
        is_behind = time.monotonic() - self._overflow_s < _BEHIND_S
        cause = self._failure or "they come faster than it can pass them on" * is_behind
        return cause and f"{self.name} is dropping its messages: {cause}"

    def wants(self, topic: Topic) -> bool:
        sink = self._sink
        is_due = topic == self._topic and time.monotonic() - self._taken_s >= self._interval_s
        return is_due and (sink is None or sink.wants(topic))

    def publish(self, topic: Topic, report: Report) -> None:
        self._taken_s = time.monotonic()
        with self._changed:
            if len(self._waiting) >= self._backlog:
                self._waiting.popleft()
                self.dropped, self._overflow_s = self.dropped + 1, self._taken_s
            self._waiting.append(report)
            self._changed.notify()

    def close(self) -> None:
        """What cannot be written within half a second is dropped."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        self._thread.join(_CLOSE_S)
        with self._changed:
            self.dropped += len(self._waiting)
            self._waiting.clear()
        self._thread.join(_CLOSE_S / 5)

    def _run(self) -> None:
        while report := self._next():
            start_s = time.thread_time()
            if not self._pass_on(report):
                self._count(1)
            self._closing.wait(min(1.0, _REST * (time.thread_time() - start_s)))
        self._let_go()

    def _next(self) -> Report | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
            return self._waiting.popleft() if self._waiting else None

    def _pass_on(self, report: Report) -> bool:
        if self._sink is None and time.monotonic() < self._retry_s:
            return False
        try:
            self._sink = self._sink or self._make()
            self._sink.publish(self._topic, report)
        except Exception as error:
            self._fail(error)
            self._let_go()
            self._retry_s, self._wait_s = time.monotonic() + self._wait_s, min(_LAST_RETRY_S, 2 * self._wait_s)
            return False
        if self._failure:
            _log.info("%s works again", self.name)
        self._failure, self._wait_s = "", _FIRST_RETRY_S
        return True

    def _let_go(self) -> None:
        if sink := self._sink:
            self._sink = None
            try:
                sink.close()
            except Exception as error:
                self._fail(error)
            self._count(sink.dropped)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InputError):
            _log.exception("%s failed", self.name)
        self._failure = str(error) or type(error).__name__

    def _count(self, messages: int) -> None:
        with self._changed:
            self.dropped += messages
