"""The service's results beside the truth."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from chirptrack.simulation import Simulator, Truth
from chirptrack_clients.messages import Detections, Source, Track, Tracks

Result = TypeVar("Result", Source, Track)

# A result is a target's if it lies within the ellipse of this angle and this share of the sample rate; a target that
# flies back in mid-block has two frequencies, so the frequency can only break ties.
_NEAR_DEG, _NEAR_BAND, _MAX_FREQUENCY_COST = 5.0, 0.1, 0.5
# In a dwell, within a vehicle's half length, but no fewer and no more than these range cells.
_NEAR_M, _NEAR_CELLS = 3.0, (2, 8)
_BURST_PROBES = np.linspace(-0.3, 0.3, 81)  # in blocks from time zero


@dataclass(frozen=True)
class Row:
    truth: Truth
    source: Source | None
    track: Track | None


class Scoreboard:
    """Give it each detections message and then its tracks message."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._detections: Detections | None = None
        self.rows = [Row(truth, None, None) for truth in simulator.truth(0.0)]
        self.tracks: Sequence[Track] = ()
        self.blocks = 0
        self.time_s = 0.0
        self._chances = self._found = 0
        self._ids: dict[str, set[int]] = defaultdict(set)
        self._confirmed_ids: set[int] = set()
        self._squared_deg, self._tracked = 0.0, 0

    def take(self, message: Detections | Tracks) -> None:
        if isinstance(message, Detections):
            self._detections = message
            return
        detections, self._detections = self._detections, None
        if detections is None or detections.sample_index != message.sample_index:
            return
        self.blocks, self.time_s, self.tracks = self.blocks + 1, message.time_s, message.tracks
        truths = self._truths(detections)
        sources = _nearest(truths, detections.sources, detections)
        tracks = _nearest(truths, message.tracks, detections)
        self.rows = list(map(Row, truths, sources, tracks))
        self._confirmed_ids.update(track.id for track in message.tracks if track.state != "tentative")
        for row in self.rows:
            self._chances += 1
            self._found += row.source is not None
            ids = self._ids[row.truth.name]
            if row.track is not None and row.track.state != "tentative":
                ids.add(row.track.id)
                self._squared_deg += ((row.track.doa_deg or 0.0) - row.truth.doa_deg) ** 2
                self._tracked += 1

    def _truths(self, block: Detections) -> list[Truth]:
        """At the block's time zero. A survey reports bursts anywhere in a block, so other times are tried too."""
        truths = {truth.name: truth for truth in self._simulator.truth(block.time_s)}
        if any(source.start_s is not None for source in block.sources):
            for offset_s in _BURST_PROBES * block.snapshots / block.sample_rate_hz:
                for truth in self._simulator.truth(block.time_s + offset_s):
                    truths.setdefault(truth.name, truth)
        return list(truths.values())

    def summary(self) -> str:
        tracked = sum(bool(ids) for ids in self._ids.values())
        text = (
            f"In {self.blocks} blocks, the targets were found {self._found} times out of {self._chances}.\n"
            f"{tracked} of {len(self._ids)} targets tracked, by {len(self._confirmed_ids)} tracks"
        )
        if self._tracked:
            text += f", with an error of {math.sqrt(self._squared_deg / self._tracked):.2f}° RMS in bearing"
        return text + "."


def _nearest(truths: Sequence[Truth], results: Sequence[Result], block: Detections) -> list[Result | None]:
    cost = np.ones((len(truths), len(results)))
    for row, truth in enumerate(truths):
        for column, result in enumerate(results):
            cost[row, column] = min(1.0, _distance(truth, result, block))
            # A track that has yet to prove itself is a target's only if no other is.
            if cost[row, column] < 1 and not (isinstance(result, Track) and result.state == "tentative"):
                cost[row, column] -= 1
    pairs = dict(zip(*linear_sum_assignment(cost), strict=True))
    return [results[pairs[row]] if row in pairs and cost[row, pairs[row]] < 1 else None for row in range(len(truths))]


def _distance(truth: Truth, result: Source | Track, block: Detections) -> float:
    """Squared, and below 1 if the result may be the target's."""
    off_deg = (result.doa_deg or 0.0) - truth.doa_deg
    if block.dwell and truth.range_m and result.radar and result.radar.range_m is not None:
        reach_m = float(np.clip(_NEAR_M, *np.multiply(_NEAR_CELLS, block.dwell.range_resolution_m)))
        across_m = truth.range_m * math.radians(max(0.0, abs(off_deg) - _NEAR_DEG))
        return ((result.radar.range_m - truth.range_m) ** 2 + across_m**2) / reach_m**2
    off_band = (result.frequency_hz - truth.frequency_hz) / block.sample_rate_hz / _NEAR_BAND
    return (off_deg / _NEAR_DEG) ** 2 + min(off_band**2, _MAX_FREQUENCY_COST)
