"""From each block's estimate to the messages that subscribers get."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate, Source
from chirptrack.realtime import tracking
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.publishing.messages import Encoded, Topic
from chirptrack.realtime.tracking.objects import ObjectTracker
from chirptrack.realtime.tracking.objects.report import dwell_fields
from chirptrack.realtime.tracking.radar import Quantities
from chirptrack_clients import messages

_SOURCE_KEYS = [key for key in messages.Source.model_fields if key != "radar"]
_source_values = attrgetter(*_SOURCE_KEYS)


class Reporter:
    """Tracks the blocks, which must come in order, and numbers and encodes the messages."""

    def __init__(self, settings: Settings, run_id: str) -> None:
        self._dwell, self._is_radar = settings.build_dwell(), settings.waveform is not None
        self._tracker = ObjectTracker(self._dwell, settings.tracking) if self._dwell else tracking.Tracker(settings)
        self._detections, self._tracks, self._status = (Topic(n, run_id) for n in ("detections", "tracks", "status"))
        self._latest: dict[str, Any] = {"tracks": []}

    def prepare(self) -> None:
        """Load the tracker's kernels now, so that the first block does not wait for them."""
        if self._dwell is None:
            tracking.compile_kernels()

    @property
    def tracks_started(self) -> int:
        return self._tracker.started

    @property
    def tracks_refused(self) -> int:
        """Sources that started no track for want of room."""
        return self._tracker.refused

    @property
    def warnings(self) -> list[str]:
        """What the blocks so far have shown to be wrong with the settings."""
        return self._tracker.warnings

    def track_counts(self) -> dict[str, int]:
        counts = {"tentative": 0, "confirmed": 0, "coasting": 0}
        for track in self._latest["tracks"]:
            counts[track["state"]] += 1
        return counts

    def report(self, info: BlockInfo, estimate: Estimate) -> list[Encoded]:
        """The block's detections message and its tracks message."""
        return list(self.report_in_turn(info, estimate))

    def report_in_turn(self, info: BlockInfo, estimate: Estimate) -> Iterator[Encoded]:
        """The same, each as soon as it is known: detections wait for the tracker only if they need radar quantities."""
        sources = _published(estimate.sources, self._is_radar)
        when = {"sample_index": info.sample_index, "time_ns": info.time_ns, "time_s": info.time_s}
        update = self._tracker.update(info, sources, estimate) if self._is_radar else None
        detections = {
            **when,
            "epoch": info.epoch,
            "sample_rate_hz": info.sample_rate_hz,
            "carrier_hz": info.carrier_hz,
            "snapshots": info.snapshots,
            "method": estimate.method,
            "refined": estimate.refined,
            "noise_power": estimate.noise_power,
            "fit_quality": estimate.fit_quality,
            "interference_db": estimate.interference_db,
            "blanked_fraction": estimate.blanked_fraction,
            "cut_short": estimate.cut_short,
            "interferers": estimate.interferers,
            "sources": list(map(_source_fields, sources, update.radar if update else repeat(None))),
            "dwell": self._dwell and dwell_fields(self._dwell),
        }
        yield self._detections.encode(detections)
        self._latest = {**when, "tracks": (update or self._tracker.update(info, sources, estimate)).tracks}
        yield self._tracks.encode(self._latest)

    def age(self, silence_s: float) -> list[Encoded]:
        """A tracks message if this long without a block changes any: they coast at half the timeout, then end."""
        before: list[dict[str, Any]] = self._latest["tracks"]
        after = before
        if silence_s >= self._tracker.timeout_s:
            self._tracker.clear()
            after = []
        elif silence_s >= self._tracker.timeout_s / 2:
            after = [track | {"state": "coasting"} if track["state"] == "confirmed" else track for track in before]
        if after == before:
            return []
        self._latest = self._latest | {"tracks": [track | {"source": None} for track in after]}
        return [self._tracks.encode(self._latest)]

    def status(self, **fields: Any) -> Encoded:
        """A status message with these fields of `chirptrack_clients.Status`, and the count of tracks."""
        counts = self.track_counts()
        return self._status.encode({"tracks": counts["confirmed"] + counts["coasting"], **fields})


def _published(sources: Sequence[Source], is_radar: bool) -> list[Source]:
    """Those that are finite, with `echo_of` counting only those. To a radar every target is a delayed copy."""
    kept = [index for index, source in enumerate(sources) if _is_finite(source)]
    if len(kept) == len(sources) and not is_radar:
        return list(sources)
    published = []
    for source in (sources[index] for index in kept):
        echo_of = None if is_radar or source.echo_of not in kept else kept.index(source.echo_of)
        published.append(source if echo_of == source.echo_of else dataclasses.replace(source, echo_of=echo_of))
    return published


def _is_finite(source: Source) -> bool:
    """A fit so degenerate that it has no error bars measures nothing, and strict JSON could not carry it."""
    return math.isfinite(source.doa_deg + sum(source.phase_coefficients) + sum(map(sum, source.covariance)))


def _source_fields(source: Source, radar: Quantities | None) -> dict[str, Any]:
    return dict(zip(_SOURCE_KEYS, _source_values(source), strict=True), radar=radar)
