"""From each block's sources to tracks (docs/tracking.md)."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate, Source
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.tracking.delay import Ramp
from chirptrack.realtime.tracking.detection import is_masked
from chirptrack.realtime.tracking.kalman import MAX_SIZE, Table
from chirptrack.realtime.tracking.model import build_model
from chirptrack.realtime.tracking.radar import Quantities, Transmitter
from chirptrack.realtime.tracking.report import Describer, phase_states
from chirptrack.realtime.tracking.sources import Tabulator
from chirptrack.realtime.tracking.step import step
from chirptrack.realtime.tracking.track import TRACK

# Short blocks would otherwise end their tracks at every hiccup of the network.
_MIN_TIMEOUT_S = 5.0
# A gap in the stream is no evidence against a track, but after this many steps little is left of the prediction.
_MAX_GAP_STEPS = 100

_timebase = attrgetter("epoch", "sample_rate_hz", "carrier_hz", "snapshots")


class Update(NamedTuple):
    tracks: list[dict[str, Any]]
    """As in the tracks message."""
    radar: Sequence[Quantities | None]
    """For each source."""


class Tracker:
    """Give it the blocks in order. Its memory is bounded by `max_tracks`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rules, self._array = settings, settings.tracking, settings.array.build()
        waveform, order = settings.waveform, settings.estimator.order
        self._transmitter = None if waveform is None else Transmitter(waveform, self._array, order)
        self._tabulator, self._describer = Tabulator(order), Describer(self._rules.max_tracks, order)
        self._table, self._count = np.zeros(self._rules.max_tracks, TRACK), 0
        self._detections = self._tabulator.table([])  # of the latest block
        self._latest: BlockInfo | None = None
        self.started = 0
        self.refused = 0
        """Sources that started no track because there were `max_tracks` already."""
        self.timeout_s = _MIN_TIMEOUT_S
        """The silence that tracks outlive."""
        self.warnings: list[str] = []
        """What the sources have shown to be wrong with the settings."""

    def clear(self) -> None:
        """End every track."""
        self._count = 0

    def update(self, info: BlockInfo, sources: Sequence[Source], estimate: Estimate | None = None) -> Update:
        """The sources must be finite, and of the configured order. `estimate` tells what else was in the block."""
        elapsed_blocks = self._advance(info)
        last, detections = self._detections, self._tabulator.table(sources)
        self._detections = detections
        if not sources and not self._count:
            return Update([], [])
        if estimate and estimate.interferers:
            detections["is_doubtful"] = [is_masked(source, estimate.interferers) for source in sources]
        if self._transmitter:
            ramp, self._models["undelayed"][0, : self._settings.estimator.order] = self._transmitter.during(info)
            self._models["ramp"] = ramp
            if self._transmitter.waveform.dechirped:
                detections["centre_delay_s"] = self._transmitter.centre_delays_s(sources)
        block_fit = estimate.fit_quality if estimate else 1.0
        self._count, self.started, refused = step(
            self._table, self._count, self.started, detections, last, float(block_fit), elapsed_blocks, self._models
        )
        self.refused += refused
        tracks = self._describer.describe(self._table[: self._count], self._models)
        return Update(
            tracks, self._radar(info, ramp, tracks, detections) if self._transmitter else [None] * len(sources)
        )

    def _advance(self, info: BlockInfo) -> float:
        """Blocks since the last one. Ends the tracks that cannot be carried there."""
        latest, self._latest = self._latest, info
        if latest is None or _timebase(info) != _timebase(latest) or info.sample_index <= latest.sample_index:
            self._begin_epoch(info)
            return 0.0
        elapsed_s = (info.sample_index - latest.sample_index) / info.input_rate_hz
        if elapsed_s > self._max_gap_s:
            self.clear()
        return elapsed_s / self._block_s

    def _begin_epoch(self, info: BlockInfo) -> None:
        self.clear()
        self._models = build_model(info, self._settings, self._array, self._transmitter)
        self._detections = self._tabulator.table([])
        self._block_s = self._models["block_s"].item()
        step_s = self._models["step_blocks"].item() * self._block_s
        self.timeout_s = self._rules.timeout_s or max(_MIN_TIMEOUT_S, (self._rules.coast_blocks + 1) * step_s)
        self._max_gap_s = max(_MAX_GAP_STEPS * step_s, self.timeout_s)

    def _radar(self, info: BlockInfo, ramp: Ramp, tracks: list[dict[str, Any]], detections: Table) -> list[Quantities]:
        """Gives the tracks their radar quantities, and returns the detections'."""
        assert self._transmitter
        moments = np.zeros((len(tracks) + len(detections), 2, MAX_SIZE))
        phase_states(self._table[: len(tracks)], detections, self._models, moments)
        found = [
            self._transmitter.quantities(terms, variances, ramp, self._block_s, of_track=row < len(tracks))
            for row, (terms, variances) in enumerate(moments.tolist())
        ]
        # A negative range in what cannot be noise means a wrong setting.
        are_real = [track["state"] == "confirmed" for track in tracks] + detections["is_certain"].tolist()
        if ramp.slope and any(
            is_real and each["range_m"] is None for each, is_real in zip(found, are_real, strict=True)
        ):
            self.warnings = [self._transmitter.negative_range_warning(info, self._settings.conditioning.conjugate)]
        for track, quantities in zip(tracks, found, strict=False):
            track["radar"] = quantities
        return found[len(tracks) :]
