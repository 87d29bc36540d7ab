"""From each block's sources to tracks (docs/tracking.md)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate, Source
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.tracking import phase
from chirptrack.realtime.tracking.association import allowed_changes, best_pairing
from chirptrack.realtime.tracking.detection import Detection, Grader
from chirptrack.realtime.tracking.filters import MISSED, Filters, Measurements
from chirptrack.realtime.tracking.fragments import WHOLE_FIT, are_halves, other_fragments
from chirptrack.realtime.tracking.kalman import Gaussian
from chirptrack.realtime.tracking.life import Life
from chirptrack.realtime.tracking.measurement import MeasurementModel
from chirptrack.realtime.tracking.radar import Quantities, Transmitter
from chirptrack.realtime.tracking.track import Track, describe

# Short blocks would otherwise end their tracks at every hiccup of the network.
_MIN_TIMEOUT_S = 5.0
# A gap in the stream is no evidence against a track, but after this many steps little is left of the prediction.
_MAX_GAP_STEPS = 100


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
        self._max_change = _max_change(settings)
        self._tracks: list[Track] = []
        self._filters = Filters()  # with a row for each of the tracks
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
        self._keep([])

    def update(self, info: BlockInfo, sources: Sequence[Source], estimate: Estimate | None = None) -> Update:
        """The sources must be finite, and of the configured order. `estimate` tells what else was in the block."""
        elapsed_blocks = self._advance(info)
        tracked = [track.latest for track in self._tracks if track.life.state == "confirmed"]
        detections = self._grader.detections(sources, estimate, tracked)
        if not sources and not self._tracks:
            return Update([], [])
        measurements = self._model.measurements(sources)
        is_near = self._filters.predict(elapsed_blocks, measurements, self._model.filter_model)
        changes = allowed_changes(self._tracks, detections, is_near, self._max_change)
        pairing = best_pairing(self._tracks, self._filters.weigh(changes))
        self._filters.correct(pairing)
        self._review_suspicions(detections, pairing)
        for track, index in zip(self._tracks, pairing, strict=True):
            track.update(elapsed_blocks, index, detections)
        for index, detection in enumerate(detections):
            if index not in pairing and not detection.is_ignored:
                self._initiate(index, detections, measurements, is_near)
        self._keep([row for row, track in enumerate(self._tracks) if not track.life.has_ended])
        return self._report(info, detections, measurements)

    def _advance(self, info: BlockInfo) -> float:
        """Blocks since the last one. Ends the tracks that cannot be carried there."""
        latest, self._latest, elapsed_s = self._latest, info, 0.0
        if latest is None or _timebase(info) != _timebase(latest) or info.sample_index <= latest.sample_index:
            self.clear()
            self._model = MeasurementModel(info, self._settings, self._array, self._transmitter)
            track_echoes = self._rules.track_echoes or self._transmitter is not None
            self._grader = Grader(self._array.sensors * info.snapshots, self._model.block_s, track_echoes)
            coast_s = (self._rules.coast_blocks + 1) * self._model.step_s
            self.timeout_s = self._rules.timeout_s or max(_MIN_TIMEOUT_S, coast_s)
        else:
            elapsed_s = (info.sample_index - latest.sample_index) / info.input_rate_hz
            if elapsed_s > max(_MAX_GAP_STEPS * self._model.step_s, self.timeout_s):
                self.clear()
        self._model.move_to(info)
        return elapsed_s / self._model.block_s

    def _other_fragments(self, index: int, detections: Sequence[Detection]) -> set[int]:
        if self._transmitter:  # blocks that are aligned to a known waveform hold no flyback
            return set()
        return other_fragments(index, [detection.source for detection in detections], self._model.block_s)

    def _is_doubtful(self, detection: Detection) -> bool:
        """A poor fit is doubted only beside a confirmed track, whose reverberation it may be."""
        has_company = any(track.life.is_confirmed for track in self._tracks)
        return detection.is_doubtful or (detection.is_poor_fit and has_company)

    def _review_suspicions(self, detections: Sequence[Detection], pairing: list[int]) -> None:
        """A tentative track that moves onto a fragment, or any doubtful source, is as suspect as one born there.

        A suspect that goes on to fill a block, with no fragment beside it, was a target after all.
        """
        pairs = [(track.life, index) for track, index in zip(self._tracks, pairing, strict=True) if index != MISSED]
        held = {index for life, index in pairs if life.is_confirmed}
        for life, index in pairs:
            if life.is_confirmed:
                continue
            detection, fragments = detections[index], self._other_fragments(index, detections)
            if not life.is_suspect and (self._is_doubtful(detection) or held & fragments):
                life.suspect()
            elif not fragments and detection.source.fit_quality >= WHOLE_FIT:
                life.clear_suspicion()

    def _initiate(
        self, index: int, detections: Sequence[Detection], measurements: Measurements, is_near: list[list[bool]]
    ) -> None:
        """Start a track at a detection that has none, unless it more likely belongs to another track's target."""
        detection = detections[index]
        for track, near in zip(self._tracks, is_near, strict=False):  # new tracks come last
            if track.life.state == "coasting" and near[index]:
                return  # a bad fit to that track's target, rather than a new one in its place
        fragments = self._other_fragments(index, detections) & {track.index for track in self._tracks}
        if any(are_halves(detection.source, detections[other].source) for other in fragments):
            return
        if len(self._tracks) == self._rules.max_tracks:
            self.refused += 1
            return
        self.started += 1
        life = Life(self.started, self._rules, detection.margin_db, detection.may_be_pulse)
        if fragments or self._is_doubtful(detection):
            life.suspect(hits=1)
        self._tracks.append(Track(life, index, detection.source))
        self._filters.add(index, self._model.first_state(measurements, index))

    def _keep(self, rows: list[int]) -> None:
        if len(rows) < len(self._tracks):
            self._tracks = [self._tracks[row] for row in rows]
            self._filters.keep(rows)

    def _report(self, info: BlockInfo, detections: Sequence[Detection], measurements: Measurements) -> Update:
        model = self._model
        tracks = describe(
            self._tracks, self._filters.estimates(), model, info.carrier_hz, self._array.field_of_view_deg
        )
        if self._transmitter is None:
            return Update(tracks, [None] * len(detections))
        for row, track in enumerate(tracks):
            track["radar"] = self._radar(self._filters.phase_state(row), info, track["state"] == "confirmed", True)
        states = [(model.first_state(measurements, index), each) for index, each in enumerate(detections)]
        return Update(tracks, [self._radar(state, info, each.is_certain, False) for state, each in states])

    def _radar(self, state: Gaussian, info: BlockInfo, is_real: bool, of_track: bool) -> Quantities:
        """A negative range in what cannot be noise means a wrong setting."""
        assert self._transmitter
        quantities = self._transmitter.quantities(state, self._model.ramp, self._model.block_s, of_track)
        if is_real and self._model.ramp.slope and quantities["range_m"] is None:
            self.warnings = [self._transmitter.negative_range_warning(info, self._settings.conditioning.conjugate)]
        return quantities


def _max_change(settings: Settings) -> int:
    """An echo of a known waveform never breaks off. At order 1 a signal has no shape, so a flyback is a jump."""
    if settings.waveform is not None:
        return phase.FAST_DRIFT
    if settings.tracking.follow_jumps:
        return phase.JUMP
    return phase.FLYBACK if settings.estimator.order > 1 else phase.FAST_DRIFT


def _timebase(info: BlockInfo) -> tuple[float, ...]:
    return info.epoch, info.sample_rate_hz, info.carrier_hz, info.snapshots
