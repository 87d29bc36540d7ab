"""The output socket."""

import zmq

from chirptrack.config import Settings
from chirptrack.realtime.publishing.messages import Encoded
from chirptrack.realtime.sockets import GuardedSocket, has_message

# For each subscriber: a second of messages at full speed, about 15 MB. Beyond it, that subscriber alone loses some.
QUEUE_MESSAGES = 4096
# Subscribers send only a handshake and their topics.
_MAX_INCOMING_BYTES = 4096
_LINGER_MS = 300
_MORE = int(zmq.SNDMORE)
# A subscription arrives as a 1 and a prefix of the topic.
_TO_TRACKS = {b"\1tracks"[:length] for length in range(1, 8)}
_SUBSCRIPTIONS_AT_ONCE = 1024  # so that a flood of them cannot stop the service


class Output(GuardedSocket):
    """A bound socket, which never blocks. To subscribers it is a PUB; as an XPUB it also hears what they ask for."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(zmq.XPUB)
        self._are_tracks_wanted = False
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = _MAX_INCOMING_BYTES
        self._socket.linger = _LINGER_MS
        security = settings.security
        self._open("output.endpoint", settings.output.endpoint, True, security.secret_key_file, security.output_clients)

    def send(self, message: Encoded) -> None:
        topic, payload = message
        self._socket.send(topic, _MORE)
        self._socket.send(payload)

    def are_tracks_wanted(self) -> bool:
        """Whether anyone has ever subscribed to them. Call it often, since the subscriptions queue until then.

        A cancellation is not believed: ZeroMQ also passes on one from a peer that had not subscribed.
        """
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not has_message(self._socket):
                break
            self._are_tracks_wanted |= self._socket.recv() in _TO_TRACKS
        return self._are_tracks_wanted
