"""What every output is, and what it is given."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Literal

from chirptrack.encoding import to_json
from chirptrack.maths.detections import Table, blank_sources
from chirptrack.maths.model.block import BlockInfo
from chirptrack_clients import messages

Topic = Literal["detections", "tracks", "status", "fixes"]
TOPICS: tuple[Topic, ...] = "detections", "tracks", "status"
"""Those of the service. The last is that of `fuse`."""


class Report:
    """One block's results. Only `detections` and `tracks` are public.

    A sink also gets reports that belong to no block: the status, and tracks that silence has changed.
    """

    def __init__(self, info: BlockInfo | None = None, sources: Table | None = None) -> None:
        self.info, self.sources = info, blank_sources(0) if sources is None else sources
        self.samples: Table | None = None
        """(sensors, snapshots), if they are still there. A sink that keeps them beyond `publish` must copy them."""
        self.fields: dict[Topic, dict[str, Any]] = {}
        """Of each message so far. Building its model costs more than tracking does, so that waits until it is read."""

    @cached_property
    def detections(self) -> messages.Detections:
        return messages.Detections.model_validate_json(self.json("detections"))

    @cached_property
    def tracks(self) -> messages.Tracks:
        return messages.Tracks.model_validate_json(self.json("tracks"))

    def json(self, topic: Topic) -> bytes:
        return to_json(self.fields[topic])

    def owners(self) -> dict[int, dict[str, Any]]:
        """The track of each source that has one, by the source's index."""
        tracks = self.fields["tracks"]["tracks"]
        return {row: track for track in tracks for row in track["sources"] or [track["source"]] if row is not None}

    def __repr__(self) -> str:
        tracks = len(self.fields["tracks"]["tracks"]) if "tracks" in self.fields else 0
        return f"<Report at {self.info and self.info.time_s} s: {len(self.sources)} sources, {tracks} tracks>"


class Sink(ABC):
    """In the service its methods are called by the one loop that tracks, so none may block.

    One that could is put behind a `Queued`.
    """

    dropped = 0
    """Messages that it wanted, and knows that it did not pass on."""

    def wants(self, topic: Topic) -> bool:
        """Asked before each message. A block's tracks come after its detections, so that is the topic that has both."""
        return topic == "tracks"

    @abstractmethod
    def publish(self, topic: Topic, report: Report) -> None:
        """The report has just gained this message."""

    def close(self) -> None:  # noqa: B027
        """Finish, and let go of any file or socket."""
