"""From each block's sources to tracks (docs/chirps.md)."""

import math
from operator import attrgetter

import numpy as np

from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.detections import Detections, Table, blank_sources
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.block import BlockInfo
from chirptrack.tracking import life
from chirptrack.tracking.base import Tracker, TrackFields
from chirptrack.tracking.signals import phase
from chirptrack.tracking.signals.detection import DETECTION, is_masked
from chirptrack.tracking.signals.kalman import Record
from chirptrack.tracking.signals.model import MODEL
from chirptrack.tracking.signals.report import describe
from chirptrack.tracking.signals.step import step
from chirptrack.tracking.signals.track import TRACK

# A gap in the stream is no evidence against a track, but after this many steps little is left of the prediction.
_MAX_GAP_STEPS = 100

_timebase = attrgetter("epoch", "sample_rate_hz", "carrier_hz", "snapshots")


class SignalTracker(Tracker):
    """For sources of this order, in blocks that start `hop` snapshots apart, or by default back to back."""

    def __init__(self, array: Array, order: int, rules: TrackingSettings, hop: int | None = None) -> None:
        super().__init__(rules)
        self._array, self._order, self._hop = array, order, hop
        self._table, self._count = np.zeros(rules.max_tracks, TRACK), 0
        self._models = np.zeros(1, MODEL)  # an array costs less to pass to a kernel than a record does
        self._detections = np.zeros(0, DETECTION)  # of the latest block
        self._latest: BlockInfo | None = None

    def prepare(self) -> None:
        load_kernels()

    def _clear(self) -> None:
        self._count = 0

    def _follow(self, info: BlockInfo, detections: Detections) -> None:
        elapsed_blocks, sources, interferers = self._advance(info), detections.sources, detections.interferers
        last, self._detections = self._detections, np.zeros(len(sources), DETECTION)
        if not len(sources) and not self._count:
            return
        if interferers:
            self._detections["is_doubtful"] = [is_masked(each, interferers) for each in sources.view(np.recarray)]
        self._before_step(info, sources)
        tracks, block_fit = (self._table, self._count, self.started), float(detections.fit_quality)
        self._count, self.started, refused = step(
            *tracks, sources, self._detections, last, block_fit, elapsed_blocks, self._models
        )
        self.refused += refused

    def _before_step(self, info: BlockInfo, sources: Table) -> None:
        """For what is known of a block beside its sources."""

    def _describe(self) -> list[TrackFields]:
        return describe(self._table[: self._count], self._models, self._order) if self._count else []

    def _advance(self, info: BlockInfo) -> float:
        """Blocks since the last one. Ends the tracks that cannot be carried there."""
        latest, self._latest = self._latest, info
        if latest is None or _timebase(info) != _timebase(latest) or info.sample_index <= latest.sample_index:
            self._count, self._detections = 0, self._detections[:0]
            self._fill_model(self._models.view(np.recarray)[0], info)
            self._step_s = self._models["step_blocks"].item() * info.duration_s
            return 0.0
        elapsed_s = (info.sample_index - latest.sample_index) / info.input_rate_hz
        if elapsed_s > _MAX_GAP_STEPS * self._step_s and elapsed_s > self.timeout_s:
            self._clear()
        return elapsed_s / info.duration_s

    def _fill_model(self, model: Record, info: BlockInfo) -> None:
        """For the blocks of an epoch."""
        rules, order = self._rules, self._order
        model.rules, model.order = tuple(getattr(rules, name) for name in life.RULES.names or ()), order
        # At order 1 a signal has no shape, so a flyback is a jump.
        model.max_change = phase.JUMP if rules.follow_jumps else phase.FLYBACK if order > 1 else phase.FAST_DRIFT
        model.block_s, model.carrier_hz, model.track_echoes = info.duration_s, info.carrier_hz, rules.track_echoes
        model.band, model.gain_db = 2 * math.pi * info.snapshots, 10 * math.log10(self._array.sensors * info.snapshots)
        model.view_deg, model.doa_noise_variance = self._array.field_of_view_deg, rules.doa_noise_deg**2
        model.step_blocks = max(1.0, (self._hop or 0) / info.snapshots)
        # Each coefficient's drift moves the frequency about equally far in a step.
        model.process_noise[:order] = model.step_blocks ** -np.arange(1.0, 2 * order, 2)


def load_kernels() -> None:
    """Or compile them, if they are not cached. One source reaches them all."""
    tracker, source = SignalTracker(Array.uniform_linear(2, 1), 1, TrackingSettings()), blank_sources(1)
    source.view(float)[:] = 1.0
    source["echo_of"] = math.nan
    tracker.update(BlockInfo(0, None, 128.0, 0.0, 128, 128.0), Detections(source, 1, 1.0, ""))
    tracker.tracks()
