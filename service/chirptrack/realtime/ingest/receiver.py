"""The input socket."""

import errno
import logging
import math
import time
from collections import deque
from typing import Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from chirptrack.config import Settings
from chirptrack.sockets import GuardedSocket, has_message

_log = logging.getLogger(__name__)

MAX_PARTS = 8
# libzmq bounds its queue in messages, whatever their size. So that one is short, and ours, bounded in bytes, is long.
_SOCKET_QUEUE_MESSAGES = 16
_BACKLOG_MESSAGES = 4096
_BACKLOG_BYTES = 32 << 20
_TAKE_S = 0.0005  # between looks at the socket while there is a backlog
_WATCH_S = 0.05  # between looks at the link's state
# libzmq's own size limit cuts the link and loses what follows. It stands well above ours, to protect memory only.
_MIN_CUTOFF_BYTES = 512 << 20
# libzmq announces a retry at once after an ordinary disconnection; after this long, none is coming.
_RETRY_NOTICE_S = 0.2
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_NO_WAIT = int(zmq.NOBLOCK)

LinkState = Literal["absent", "refused", "connected"]


class Receiver(GuardedSocket):
    """Messages from the socket that `[input]` and `[security]` describe. Use it from one thread."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(zmq.SUB if settings.input.socket == "sub" else zmq.PULL)
        self.oversized = 0
        """Messages dropped for their size or their number of parts."""
        self.arrival_s = 0.0
        """When the message last returned was taken from the socket, on the monotonic clock."""
        self._input = settings.input
        self._backlog: deque[tuple[list[memoryview], int, float]] = deque()
        self._backlog_bytes = 0
        self._taken_s = self._watched_s = 0.0
        self._timeout_ms = -1
        self._peers: set[int] = set()
        self._newest_peer = -1
        self._handshake_failed = False
        self._reconnect_s = math.inf
        self._socket.linger = 0
        self._socket.rcvhwm = _SOCKET_QUEUE_MESSAGES
        self._socket.maxmsgsize = max(_MIN_CUTOFF_BYTES, 2 * self._input.max_message_bytes)
        if self._input.socket == "sub":
            self._socket.subscribe(self._input.topic)
        self._monitor = self._socket.get_monitor_socket()
        source, security = self._input, settings.security
        self._open("input.endpoint", source.endpoint, source.bind, security.secret_key_file, security.input_clients)

    @property
    def link(self) -> LinkState:
        """Whether a sender is connected, or else whether the last one failed the handshake."""
        return "connected" if self._peers else "refused" if self._handshake_failed else "absent"

    @property
    def waiting(self) -> int:
        """Messages that `receive` can return at once."""
        return len(self._backlog)

    def receive(self, timeout_s: float) -> list[memoryview] | None:
        """The parts of the next message, or None if the time runs out."""
        now_s = time.monotonic()
        deadline_s = now_s + timeout_s
        if self._backlog and now_s > self._taken_s + _TAKE_S:
            self._take_waiting()
        while not self._backlog:
            if now_s > self._watched_s + _WATCH_S:
                self._watch_link()
            has_come, asked_s, now_s = self._wait(min(deadline_s - now_s, _WATCH_S)), now_s, time.monotonic()
            if has_come and now_s < asked_s + _TAKE_S:  # one that ends a wait is most likely alone
                self._take_waiting()
            if not has_come:
                self._watch_link()
                if now_s >= self._reconnect_s:
                    self._reconnect()
            if not self._backlog and now_s >= deadline_s:
                return None
        parts, size, self.arrival_s = self._backlog.popleft()
        self._backlog_bytes -= size
        return parts

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        super().close()

    def _wait(self, timeout_s: float) -> bool:
        """Take one message, if it comes in time. A poller would double the cost."""
        if (timeout_ms := max(0, round(1000 * timeout_s))) != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        return self._take(0)

    def _take_waiting(self) -> None:
        """Fill the backlog from the socket. When that is full, the sender's own queue fills and it drops or waits."""
        for _ in range(_BACKLOG_MESSAGES - len(self._backlog)):
            if self._backlog_bytes >= _BACKLOG_BYTES or not self._take(_NO_WAIT):
                break
        self._taken_s = time.monotonic()

    def _take(self, flags: int) -> bool:
        """Move a message to the backlog, unless it is oversized. Returns whether there was one."""
        try:
            part = self._socket.recv(flags, False)
        except zmq.Again:
            return False
        parts, size = [part.buffer], len(part)
        while part.more:
            part = self._socket.recv(0, False)
            size += len(part)
            if len(parts) <= MAX_PARTS:
                parts.append(part.buffer)
        if size > self._input.max_message_bytes or len(parts) > MAX_PARTS:
            self.oversized += 1
            _log.warning(
                "dropped a message of %d bytes: the limits are %d parts and input.max_message_bytes = %d",
                *(size, MAX_PARTS, self._input.max_message_bytes),
            )
        else:
            self._backlog.append((parts, size, time.monotonic()))
            self._backlog_bytes += size
        return True

    def _watch_link(self) -> None:
        self._watched_s = time.monotonic()
        while has_message(self._monitor):
            self._note_event()

    def _note_event(self) -> None:
        message = recv_monitor_message(self._monitor)
        event, descriptor = message["event"], int(message["value"])
        if event in (zmq.EVENT_CONNECTED, zmq.EVENT_ACCEPTED):
            self._newest_peer = descriptor
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._peers.add(self._newest_peer)
            self._handshake_failed = False
        elif event & _HANDSHAKE_FAILED:
            self._handshake_failed = True
        elif event == zmq.EVENT_DISCONNECTED:
            self._handshake_failed = descriptor not in self._peers
            self._peers.discard(descriptor)
            if not self._input.bind:
                self._reconnect_s = time.monotonic() + _RETRY_NOTICE_S
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._reconnect_s = math.inf
        elif event == zmq.EVENT_CLOSED:
            self._handshake_failed = False

    def _reconnect(self) -> None:
        """A connecting socket gives up for good after a message over its limit or a failed handshake."""
        self._reconnect_s = math.inf
        if not self._handshake_failed:
            self.oversized += 1
            _log.warning("the sender broke the link with a message far over input.max_message_bytes; reconnecting")
        try:
            self._socket.disconnect(self._input.endpoint)
        except zmq.ZMQError as error:
            if error.errno != errno.ENOENT:
                raise
        self._socket.connect(self._input.endpoint)
