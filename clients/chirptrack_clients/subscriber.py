"""Receive the service's messages as typed objects, and learn of any that went missing."""

import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import zmq
import zmq.asyncio
from pydantic import ValidationError

from chirptrack_clients.messages import MODELS, Message
from chirptrack_clients.security import Curve

_log = logging.getLogger(__name__)

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
# TCP probes notice a service whose machine lost power. ZeroMQ's heartbeats would also cut off a slow reader.
_KEEPALIVE_S = 5


@dataclass(frozen=True)
class Loss:
    """Messages that the service sent and this subscriber did not get."""

    topic: str
    count: int

    def __str__(self) -> str:
        return f"lost {self.count} {self.topic} messages: this subscriber was too slow, or was cut off"


@dataclass(frozen=True)
class Restart:
    """The messages now come from another run of the service, whose track ids start again."""

    old_run_id: str
    new_run_id: str

    def __str__(self) -> str:
        return "the service restarted: its track ids start again"


@dataclass(frozen=True)
class Unreadable:
    """A message that was passed over."""

    reason: str

    def __str__(self) -> str:
        return f"passed over a message ({self.reason}): check that the endpoint is the service's [output]"


Notice = Loss | Restart | Unreadable


class _Subscription:
    """Connects at once, and again whenever the service comes back. Use it from one thread, as a context manager.

    Parameters
    ----------
    endpoint
        The service's ``[output] endpoint``.
    topics
        Any of "detections", "tracks" and "status", or "fixes" from ``chirptrack fuse``; by default all.
    curve
        Keys for an encrypted output.
    on_notice
        Called with each Loss, Restart or Unreadable, before the next message is returned. The default logs a warning.
    queue_messages
        Messages that may wait here. The service drops the newest once this queue and its own are full.

    Raises ValueError for a bad argument or key file.
    """

    _context_type: type[zmq.Context] | type[zmq.asyncio.Context]

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: str | Iterable[str] = tuple(MODELS),
        *,
        curve: Curve | None = None,
        on_notice: Callable[[Notice], object] | None = None,
        queue_messages: int = 1000,
    ) -> None:
        names = [topics] if isinstance(topics, str) else list(topics)
        if not names or set(names) - set(MODELS):
            raise ValueError(f"topics = {names}: choose from {', '.join(MODELS)}")
        if queue_messages < 1:
            raise ValueError(f"queue_messages = {queue_messages}: use 1 or more")
        self.lost = 0
        """Messages missed since the first one received. The end of a run can go missing unseen."""
        self.restarts = 0
        self.unreadable = 0
        self.latest_json = b""
        """The latest message as it was sent, with any keys that these models do not know."""
        self._on_notice = on_notice or (lambda notice: _log.warning("%s", notice))
        self._run_id: str | None = None
        self._expected: dict[str, int] = {}
        self._context = self._context_type()
        self._socket = self._context.socket(zmq.SUB)
        try:
            self._open(endpoint, names, curve, queue_messages)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close(linger=0)
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _open(self, endpoint: str, topics: list[str], curve: Curve | None, queue_messages: int) -> None:
        self._socket.rcvhwm = queue_messages
        self._socket.ipv6 = "[" in endpoint
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = _KEEPALIVE_S
        if curve is not None:
            curve.apply(self._socket)
        for topic in topics:
            self._socket.subscribe(topic)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError:
            raise ValueError(f"cannot connect to {endpoint!r}: give an address such as {DEFAULT_ENDPOINT}") from None

    def _accept(self, parts: list[bytes]) -> Message | None:
        model = MODELS.get(parts[0].decode(errors="replace"))
        if model is None or len(parts) != 2:
            self._pass_over("it is not a known topic followed by JSON")
            return None
        try:
            message = model.model_validate_json(parts[1])
        except ValidationError as error:
            first = error.errors()[0]
            self._pass_over(f"{first['type']} at {first['loc']!a:.80}")
            return None
        self._count(message)
        self.latest_json = parts[1]
        return message

    def _pass_over(self, reason: str) -> None:
        self.unreadable += 1
        self._on_notice(Unreadable(reason))

    def _count(self, message: Message) -> None:
        old_run_id, self._run_id = self._run_id, message.run_id
        if old_run_id not in (None, message.run_id):
            self._expected = dict.fromkeys(MODELS, 0)
            self.restarts += 1
            self._on_notice(Restart(old_run_id or "", message.run_id))
        missed = message.sequence - self._expected.get(message.type, message.sequence)
        self._expected[message.type] = message.sequence + 1
        if missed > 0:
            self.lost += missed
            self._on_notice(Loss(message.type, missed))


def _waits_ms(timeout_s: float | None) -> Iterator[int | None]:
    """How long each poll may wait, until the time is up."""
    deadline_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
    while True:
        yield None if deadline_s == math.inf else max(0, math.ceil(1000 * (deadline_s - time.monotonic())))
        if time.monotonic() >= deadline_s:
            return


class Subscriber(_Subscription):
    __doc__ = f"``for message in subscriber`` blocks until each message comes.\n\n{_Subscription.__doc__}"

    _context_type = zmq.Context
    _socket: zmq.Socket

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None if the time ran out."""
        for wait_ms in _waits_ms(timeout_s):
            if self._socket.poll(wait_ms) and (message := self._accept(self._socket.recv_multipart())):
                return message
        return None

    def __iter__(self) -> Iterator[Message]:
        while message := self.receive():
            yield message


class AsyncSubscriber(_Subscription):
    __doc__ = f"``async for message in subscriber`` awaits each message.\n\n{_Subscription.__doc__}"

    _context_type = zmq.asyncio.Context
    _socket: zmq.asyncio.Socket

    async def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None if the time ran out. Cancelling it loses no message."""
        for wait_ms in _waits_ms(timeout_s):
            if await self._socket.poll(wait_ms) and (message := self._accept(await self._socket.recv_multipart())):
                return message
        return None

    async def __aiter__(self) -> AsyncIterator[Message]:
        while message := await self.receive():
            yield message

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        self.close()
