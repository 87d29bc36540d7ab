"""The output socket."""

from collections import Counter

import zmq

from chirptrack.config import Settings
from chirptrack.realtime.publishing.messages import Encoded
from chirptrack.realtime.sockets import GuardedSocket

# For each subscriber: a second of messages at full speed, about 15 MB. Beyond it, that subscriber alone loses some.
QUEUE_MESSAGES = 4096
# Subscribers send only a handshake and their topics.
_MAX_INCOMING_BYTES = 4096
_LINGER_MS = 300
_MORE = int(zmq.SNDMORE)


class Output(GuardedSocket):
    """A bound PUB socket, which never blocks."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(zmq.PUB)
        self.sent: Counter[bytes] = Counter({b"detections": 0, b"tracks": 0, b"status": 0})
        """Messages by topic."""
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = _MAX_INCOMING_BYTES
        self._socket.linger = _LINGER_MS
        security = settings.security
        self._open("output.endpoint", settings.output.endpoint, True, security.secret_key_file, security.output_clients)

    def send(self, message: Encoded) -> None:
        topic, payload = message
        self._socket.send(topic, _MORE)
        self._socket.send(payload)
        self.sent[topic] += 1
