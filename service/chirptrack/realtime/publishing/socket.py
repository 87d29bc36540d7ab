"""The output socket."""

import zmq

from chirptrack.config import Settings
from chirptrack.realtime.publishing.messages import Encoded
from chirptrack.realtime.sockets import GuardedSocket

# For each subscriber: a second of messages at full speed, about 15 MB. Beyond it, that subscriber alone loses some.
QUEUE_MESSAGES = 4096
# Subscribers send only a handshake and their topics.
_MAX_INCOMING_BYTES = 4096
_LINGER_MS = 300
_MORE, _EVENTS, _READABLE = int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_SUBSCRIBE, _UNSUBSCRIBE = b"\1", b"\0"


class Output(GuardedSocket):
    """A bound socket, which never blocks. To subscribers it is a PUB; as an XPUB it also hears what they ask for."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(zmq.XPUB)
        self._track_prefixes: set[bytes] = set()
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = _MAX_INCOMING_BYTES
        self._socket.linger = _LINGER_MS
        security = settings.security
        self._open("output.endpoint", settings.output.endpoint, True, security.secret_key_file, security.output_clients)

    def send(self, message: Encoded) -> None:
        topic, payload = message
        self._socket.send(topic, _MORE)
        self._socket.send(payload)

    def has_track_subscriber(self) -> bool:
        """Call it often, since the subscriptions queue until then."""
        while int(self._socket.get(_EVENTS)) & _READABLE:
            # ZeroMQ tells only of a prefix's first subscriber, and of the leaving of its last.
            change = self._socket.recv()
            if b"tracks".startswith(prefix := change[1:]):
                if change.startswith(_SUBSCRIBE):
                    self._track_prefixes.add(prefix)
                elif change.startswith(_UNSUBSCRIBE):
                    self._track_prefixes.discard(prefix)
        return bool(self._track_prefixes)
