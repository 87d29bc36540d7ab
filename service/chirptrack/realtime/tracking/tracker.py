"""From each block's sources to tracks (docs/tracking.md)."""

from operator import attrgetter
from typing import Any

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.estimation.table import SOURCE, Table
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.tracking.delay import Ramp
from chirptrack.realtime.tracking.detection import DETECTION, is_masked
from chirptrack.realtime.tracking.model import build_model
from chirptrack.realtime.tracking.radar import Quantities, Transmitter
from chirptrack.realtime.tracking.report import Describer, phase_states
from chirptrack.realtime.tracking.step import step
from chirptrack.realtime.tracking.track import TRACK

# Short blocks would otherwise end their tracks at every hiccup of the network.
_MIN_TIMEOUT_S = 5.0
# A gap in the stream is no evidence against a track, but after this many steps little is left of the prediction.
_MAX_GAP_STEPS = 100

_timebase = attrgetter("epoch", "sample_rate_hz", "carrier_hz", "snapshots")


class Tracker:
    """Give it the blocks in order. Its memory is bounded by `max_tracks`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rules, self._array = settings, settings.tracking, settings.array.build()
        waveform, order = settings.waveform, settings.estimator.order
        self._transmitter = None if waveform is None else Transmitter(waveform, self._array, order)
        self._describer = Describer(self._rules.max_tracks, order)
        self._table, self._count = np.zeros(self._rules.max_tracks, TRACK), 0
        self._detections = np.zeros(0, DETECTION)  # of the latest block
        self._latest: BlockInfo | None = None
        self._ramp = Ramp()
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

    def update(self, info: BlockInfo, digest: Digest) -> None:
        """The sources must be of the configured order."""
        elapsed_blocks = self._advance(info)
        sources, last = np.frombuffer(digest.table, SOURCE), self._detections
        self._detections = detections = np.zeros(digest.count, DETECTION)
        if not digest.count and not self._count:
            return
        if digest.interferers:
            detections["is_doubtful"] = [is_masked(each, digest.interferers) for each in sources.view(np.recarray)]
        if self._transmitter:
            self._ramp, undelayed = self._transmitter.during(info)
            self._models["ramp"], self._models["undelayed"][0, : len(undelayed)] = self._ramp, undelayed
            if self._transmitter.waveform.dechirped:
                detections["centre_delay_s"] = self._transmitter.centre_delays_s(sources)
        block_fit = float(digest.fit_quality)
        self._count, self.started, refused = step(
            self._table, self._count, self.started, sources, detections, last, block_fit, elapsed_blocks, self._models
        )
        self.refused += refused

    def tracks(self) -> list[dict[str, Any]]:
        """After the latest block, as in the tracks message."""
        if not self._count:
            return []
        table = self._table[: self._count]
        tracks = self._describer.describe(table, self._models)
        if self._transmitter:
            are_real = [track["state"] == "confirmed" for track in tracks]
            for track, quantities in zip(tracks, self._radar(table, self._detections[:0], are_real), strict=True):
                track["radar"] = quantities
        return tracks

    def source_quantities(self) -> list[Quantities]:
        """The radar quantities of the latest block's sources. There must be a `[waveform]`."""
        return self._radar(self._table[:0], self._detections, self._detections["is_certain"].tolist())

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
        self._detections = np.zeros(0, DETECTION)
        self._block_s = self._models["block_s"].item()
        step_s = self._models["step_blocks"].item() * self._block_s
        self.timeout_s = self._rules.timeout_s or max(_MIN_TIMEOUT_S, (self._rules.coast_blocks + 1) * step_s)
        self._max_gap_s = max(_MAX_GAP_STEPS * step_s, self.timeout_s)

    def _radar(self, tracks: Table, detections: Table, are_real: list[bool]) -> list[Quantities]:
        """Of the tracks and then the detections. A negative range in what cannot be noise means a wrong setting."""
        assert self._transmitter and self._latest
        moments, found = np.zeros((len(are_real), 2, MAX_ORDER)), []
        phase_states(tracks, detections, self._models, moments)
        for row, (terms, variances) in enumerate(moments.tolist()):
            found.append(self._transmitter.quantities(terms, variances, self._ramp, self._block_s, row < len(tracks)))
            if are_real[row] and self._ramp.slope and found[-1]["range_m"] is None:
                conjugate = self._settings.conditioning.conjugate
                self.warnings = [self._transmitter.negative_range_warning(self._latest, conjugate)]
        return found
