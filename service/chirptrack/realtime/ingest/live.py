"""The input stream for commands that listen for a while: record, inspect and calibrate."""

import signal
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Self

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.realtime.ingest.decoder import Decoder
from chirptrack.realtime.ingest.frame import Frame, FrameError, Reason
from chirptrack.realtime.ingest.receiver import Receiver
from chirptrack_clients.signals import termination_signals

Message = tuple[list[memoryview], float]
"""The parts, and when they arrived."""

_POLL_S = 0.05


class Rejections:
    """Unusable messages: how many for each reason, and what was wrong with the first."""

    def __init__(self) -> None:
        self.counts: Counter[Reason] = Counter()
        self.causes: dict[Reason, str] = {}

    def add(self, error: FrameError) -> None:
        self.counts[error.reason] += 1
        self.causes.setdefault(error.reason, str(error))

    def sentences(self) -> list[str]:
        return [
            f"{n} message{'s' * (n > 1)} rejected: {self.causes[reason]}" for reason, n in self.counts.most_common()
        ]


class LiveInput:
    """Within it, Ctrl-C, SIGTERM and SIGHUP end the stream between two messages, so that the command can finish."""

    def __init__(self, settings: Settings, timeout_s: float) -> None:
        self.rejections = Rejections()
        self.timed_out = False
        self._input = settings.input
        self._timeout_s = timeout_s
        self._receiver = Receiver(settings)
        self._stopping = False
        self._useful_s = time.monotonic()

    def __enter__(self) -> Self:
        self._handlers = {each: signal.signal(each, self._stop) for each in (signal.SIGINT, *termination_signals())}
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self._receiver.close()

    @property
    def oversized(self) -> int:
        return self._receiver.oversized

    def messages(self) -> Iterator[Message | None]:
        """None marks a pause. Ends at a signal, or when the timeout passes without a call of `keep_waiting`."""
        while not self._stopping and not self.timed_out:
            parts = self._receiver.receive(_POLL_S)
            yield None if parts is None else (parts, self._receiver.arrival_s)
            self.timed_out = time.monotonic() - self._useful_s > self._timeout_s

    def keep_waiting(self) -> None:
        """The last message was of use."""
        self._useful_s = time.monotonic()

    def frames(self, decoder: Decoder, messages: Iterable[Message | None] | None = None) -> Iterator[Frame | None]:
        """The same, decoded. None also stands for a message that gave nothing."""
        for message in self.messages() if messages is None else messages:
            try:
                frames = decoder.decode(*message) if message else []
            except FrameError as error:
                self.rejections.add(error)
                frames = []
            yield from frames
            if not frames:
                yield None

    def nothing_came(self) -> InputError:
        """Why there is nothing to work with."""
        source = self._input
        if self.rejections.counts:
            cause = self.rejections.sentences()[0]
        elif self.oversized:
            cause = f"messages are larger than input.max_message_bytes = {source.max_message_bytes}: raise it"
        elif self._receiver.link == "refused":
            cause = f"the handshake fails: input.socket calls for a {self._peer()} sender; check that, and the keys"
        elif self._receiver.link == "connected":
            cause = "a sender is connected but silent: check that it is running, and input.topic"
        else:
            way = "connects to" if source.bind else "binds"
            cause = f"no sender: start a {self._peer()} socket that {way} this address, or change input.bind"
        return InputError(f"nothing usable came from {source.endpoint}; {cause}")

    def _peer(self) -> str:
        return "PUB" if self._input.socket == "sub" else "PUSH"

    def _stop(self, *signal_and_frame: object) -> None:
        self._stopping = True
