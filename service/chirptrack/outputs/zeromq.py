"""The output socket."""

import os

import zmq

from chirptrack.config.core import SecuritySettings
from chirptrack.outputs.sink import Report, Sink, Topic
from chirptrack.sockets import GuardedSocket, has_message

# For each subscriber: a second of messages at full speed, about 15 MB. Beyond it, that subscriber alone loses some.
QUEUE_MESSAGES = 4096
# Subscribers send only a handshake and their topics.
_MAX_INCOMING_BYTES = 4096
_LINGER_MS = 300
_MORE = int(zmq.SNDMORE)
# A subscription arrives as a 1 and a prefix of the topic.
_TO_TRACKS = {b"\1tracks"[:length] for length in range(1, 8)}
_SUBSCRIPTIONS_AT_ONCE = 1024  # so that a flood of them cannot stop the service


class Publisher(GuardedSocket, Sink):
    """A bound socket, which never blocks. To subscribers it is a PUB; as an XPUB it also hears what they ask for."""

    def __init__(self, endpoint: str, security: SecuritySettings, key: str = "output.endpoint") -> None:
        super().__init__(zmq.XPUB)
        self.is_idle = False
        """Whether no further block is on its way."""
        self._are_tracks_wanted = False
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = _MAX_INCOMING_BYTES
        self._socket.linger = _LINGER_MS
        self._open(key, endpoint, True, security.secret_key_file, security.output_clients)

    def publish(self, topic: Topic, report: Report) -> None:
        self._socket.send(topic.encode(), _MORE)
        self._socket.send(report.json(topic))
        # ZeroMQ sends from a thread of its own, which the system tends to queue behind this one and its tracker.
        if self.is_idle and topic == "detections":
            os.sched_yield()

    def wants(self, topic: Topic) -> bool:
        """Tracks, if anyone has ever subscribed to them. Subscriptions queue until they, or the status, are due.

        A cancellation is not believed: ZeroMQ also passes on one from a peer that had not subscribed.
        """
        if topic == "detections":
            return True
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not has_message(self._socket):
                break
            self._are_tracks_wanted |= self._socket.recv() in _TO_TRACKS
        return topic != "tracks" or self._are_tracks_wanted
