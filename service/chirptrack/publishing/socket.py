"""The output socket."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

import zmq

from chirptrack.config import Settings
from chirptrack.publishing.messages import Encoded
from chirptrack.sockets import Gate, attach

# For each subscriber: a second of messages at full speed, about 15 MB. Beyond it, that subscriber alone loses some.
QUEUE_MESSAGES = 4096
# Subscribers send only a handshake and their topics.
_MAX_INCOMING_BYTES = 4096
_LINGER_MS = 300
_MORE = int(zmq.SNDMORE)


class Output:
    """A bound PUB socket, which never blocks."""

    def __init__(self, settings: Settings) -> None:
        self.sent: Counter[bytes] = Counter({b"detections": 0, b"tracks": 0, b"status": 0})
        """Messages by topic."""
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = _MAX_INCOMING_BYTES
        self._socket.linger = _LINGER_MS
        self._gate: Gate | None = None
        try:
            self._gate = Gate(self._socket, settings.security.secret_key_file, settings.security.output_clients)
            attach(self._socket, "output.endpoint", settings.output.endpoint, bind=True)
        except BaseException:
            self.close()
            raise

    @property
    def denied(self) -> int:
        """Subscribers refused because their key is not listed."""
        return self._gate.denied if self._gate else 0

    def send(self, messages: Iterable[Encoded]) -> None:
        for topic, payload in messages:
            self._socket.send(topic, _MORE)
            self._socket.send(payload)
            self.sent[topic] += 1

    def close(self) -> None:
        self._socket.close()
        if self._gate:
            self._gate.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
