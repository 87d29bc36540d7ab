"""From each block's estimate to the messages that subscribers get."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate
from chirptrack.realtime import tracking
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.digest.making import digest_of
from chirptrack.realtime.publishing.messages import Encoded, Topic
from chirptrack.realtime.tracking.objects import ObjectTracker
from chirptrack.realtime.tracking.objects.report import dwell_fields

_log = logging.getLogger(__name__)

# While nobody wants the tracks, this many blocks are tracked in a row, so that only the first finds the caches cold.
_TRACKED_TOGETHER = 8


class Reporter:
    """Tracks the blocks, which must come in order, and numbers and encodes the messages."""

    def __init__(self, settings: Settings, run_id: str) -> None:
        self._dwell, self._is_radar = settings.build_dwell(), settings.waveform is not None
        self._tracker = ObjectTracker(self._dwell, settings.tracking) if self._dwell else tracking.Tracker(settings)
        self._detections, self._tracks, self._status = (Topic(n, run_id) for n in ("detections", "tracks", "status"))
        self._untracked: deque[tuple[BlockInfo, Digest]] = deque()
        self._when: dict[str, Any] = {}
        self._described: list[dict[str, Any]] | None = []  # None until someone asks

    def prepare(self) -> None:
        """Load the tracker's kernels now, so that the first block does not wait for them."""
        if self._dwell is None:
            tracking.compile_kernels()

    @property
    def tracks_started(self) -> int:
        return self._catch_up().started

    @property
    def tracks_refused(self) -> int:
        """Sources that started no track for want of room."""
        return self._catch_up().refused

    @property
    def warnings(self) -> list[str]:
        """What the blocks so far have shown to be wrong with the settings."""
        return self._catch_up().warnings

    def track_counts(self) -> dict[str, int]:
        counts = {"tentative": 0, "confirmed": 0, "coasting": 0}
        for track in self._latest_tracks():
            counts[track["state"]] += 1
        return counts

    def message_counts(self) -> dict[str, int]:
        return {topic.name: topic.sequence for topic in (self._detections, self._tracks, self._status)}

    def report(self, info: BlockInfo, found: Digest | Estimate) -> list[Encoded]:
        """The block's detections message and its tracks message."""
        digest = found if isinstance(found, Digest) else digest_of(found, self._is_radar)
        return list(self.report_in_turn(info, digest, lambda: True))

    def report_in_turn(self, info: BlockInfo, digest: Digest, wants_tracks: Callable[[], bool]) -> Iterator[Encoded]:
        """The same, each as soon as it is known: detections wait for the tracker only if they need radar quantities.

        Putting the tracks into a message costs more than tracking does, so that is done only if they are wanted.
        """
        if self._is_radar:
            self._track(info, digest)
        detections = {
            **_when(info),
            "epoch": info.epoch,
            "sample_rate_hz": info.sample_rate_hz,
            "carrier_hz": info.carrier_hz,
            "snapshots": info.snapshots,
            "method": digest.method,
            "refined": digest.refined,
            "noise_power": digest.noise_power,
            "fit_quality": digest.fit_quality,
            "interference_db": digest.interference_db,
            "blanked_fraction": digest.blanked_fraction,
            "cut_short": digest.cut_short,
            "interferers": digest.interferers,
            "sources": self._with_quantities(digest) if self._is_radar else msgspec.Raw(digest.sources_json),
            "dwell": self._dwell and dwell_fields(self._dwell),
        }
        yield self._detections.encode(detections)
        is_wanted = wants_tracks()
        if not self._is_radar:
            self._untracked.append((info, digest))
            if is_wanted or len(self._untracked) >= _TRACKED_TOGETHER:
                self._catch_up(in_hand=info)
        if is_wanted:
            yield self._tracks_message()
        else:
            self._tracks.skip()

    def age(self, silence_s: float) -> list[Encoded]:
        """A tracks message if this long without a block changes any: they coast at half the timeout, then end."""
        before = after = self._latest_tracks()
        if silence_s >= self._tracker.timeout_s:
            self._tracker.clear()
            after = []
        elif silence_s >= self._tracker.timeout_s / 2:
            after = [track | {"state": "coasting"} if track["state"] == "confirmed" else track for track in before]
        if after == before:
            return []
        self._described = [track | {"source": None} for track in after]
        return [self._tracks_message()]

    def status(self, **fields: Any) -> Encoded:
        """A status message with these fields of `chirptrack_clients.Status`, and the count of tracks."""
        counts = self.track_counts()
        return self._status.encode({"tracks": counts["confirmed"] + counts["coasting"], **fields})

    def _catch_up(self, in_hand: BlockInfo | None = None) -> tracking.Tracker | ObjectTracker:
        """The tracker, once it has been given every block. A fault in one that was reported earlier is only logged."""
        while self._untracked:
            info, digest = self._untracked.popleft()
            try:
                self._track(info, digest)
            except Exception:
                if info is in_hand:
                    raise
                _log.exception("tracking failed at sample %d", info.sample_index)
        return self._tracker

    def _track(self, info: BlockInfo, digest: Digest) -> None:
        self._tracker.update(info, digest)
        self._when, self._described = _when(info), None

    def _with_quantities(self, digest: Digest) -> list[dict[str, Any]]:
        sources = msgspec.json.decode(digest.sources_json)
        for source, quantities in zip(sources, self._tracker.source_quantities(), strict=True):
            source["radar"] = quantities
        return sources

    def _latest_tracks(self) -> list[dict[str, Any]]:
        self._catch_up()
        if self._described is None:
            self._described = self._tracker.tracks()
        return self._described

    def _tracks_message(self) -> Encoded:
        tracks = self._latest_tracks()
        return self._tracks.encode({**self._when, "tracks": tracks})


def _when(info: BlockInfo) -> dict[str, Any]:
    return {"sample_index": info.sample_index, "time_ns": info.time_ns, "time_s": info.time_s}
