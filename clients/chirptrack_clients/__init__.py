"""Programs that talk to a chirptrack service: publishers, subscribers and bridges."""

from chirptrack_clients.messages import Detections, Fix, Fixes, Interferer, Message, Source, Status, Track, Tracks
from chirptrack_clients.publisher import FramePublisher
from chirptrack_clients.security import Curve
from chirptrack_clients.subscriber import AsyncSubscriber, Loss, Notice, Restart, Subscriber, Unreadable

__all__ = [
    "AsyncSubscriber",
    "Curve",
    "Detections",
    "Fix",
    "Fixes",
    "FramePublisher",
    "Interferer",
    "Loss",
    "Message",
    "Notice",
    "Restart",
    "Source",
    "Status",
    "Subscriber",
    "Track",
    "Tracks",
    "Unreadable",
]
