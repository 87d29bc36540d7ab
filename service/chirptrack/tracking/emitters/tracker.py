"""One track for each emitter of a survey."""

import math
from itertools import combinations

from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.detections import Detections
from chirptrack.maths.earth import wrapped_deg
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.survey.sizes import OVERLAP
from chirptrack.tracking.base import BLANK_TRACK, Tracker, TrackFields
from chirptrack.tracking.emitters.emitter import EmitterTrack, Heard

_FIELDS = (
    *("doa_deg", "doa_std_deg", "doa_misfit_std_deg", "doa_ambiguous", "elevation_deg", "elevation_std_deg"),
    *("lobe_std_deg", "lobe_gap_deg"),
    *("distance_m", "distance_std_m", "start_s", "duration_s", "frequency_hz", "bandwidth_hz"),
    *("chirp_rate_hz_per_s", "snr_db", "fit_quality", "covariance"),
)
_COPIED = "frequency_hz", "bandwidth_hz", "chirp_rate_hz_per_s", "phase_coefficients", "snr_db"
# A track outlives this many of the longest pause that its emitter has made, if that is more than the timeout.
_PAUSES = 3
# A track that has yet to prove itself takes a source only if it fits this much better.
_TENTATIVE_COST = 4.0
# Tracks this many error bars apart, or less, may be one emitter.
_SAME_STDS = 2.0
# A vaguer bearing may belong to a track, but starts none.
_MAX_FIRST_STD_DEG = 12.0


class EmitterTracker(Tracker):
    """With `any_band`, as for sound, a place is one emitter whatever it sends."""

    def __init__(self, array: Array, rules: TrackingSettings, any_band: bool) -> None:
        super().__init__(rules)
        self._view_deg, self._any_band = array.field_of_view_deg, any_band
        self._emitters: list[EmitterTrack] = []
        self._epoch, self._now_s = 0, -math.inf

    def _clear(self) -> None:
        self._emitters = []

    def _follow(self, info: BlockInfo, detections: Detections) -> None:
        if info.epoch != self._epoch or info.time_s < self._now_s:
            self._clear()
        self._epoch, self._now_s, self._step_s = info.epoch, info.time_s, info.duration_s * (1 - 1 / OVERLAP)
        self._emitters = [each for each in self._emitters if self._silence(each) < 1]
        for emitter in self._emitters:
            emitter.rows = []
        block = sorted(
            (self._heard(*each) for each in enumerate(detections.rows(_FIELDS))), key=lambda each: each.start_s
        )
        for heard in block:
            costs = [each.cost(heard, self._any_band) + _TENTATIVE_COST * self._is_new(each) for each in self._emitters]
            if (least := min(costs, default=math.inf)) < math.inf:
                self._emitters[costs.index(least)].add(heard)
            elif heard.arc_std_deg < _MAX_FIRST_STD_DEG or heard.fields["doa_ambiguous"]:
                self._begin(heard)
        for emitter in [each for each in self._emitters if each.rows]:
            self._split(emitter, emitter.time_bursts(), block)
        self._drop_doubles()

    def _heard(self, row: int, fields: dict) -> Heard:
        start_s, frequency_hz, half_hz = fields["start_s"], fields["frequency_hz"], fields["bandwidth_hz"] / 2
        # What goes on from the block before is reported from exactly where that one left off.
        has_start = abs(start_s - (self._now_s - self._step_s / 2)) > 1e-6 * self._step_s and start_s > 1e-9
        variance = fields["doa_std_deg"] ** 2 + self._rules.doa_noise_deg**2
        stop_s = start_s + fields["duration_s"]
        return Heard(row, start_s, stop_s, frequency_hz - half_hz, frequency_hz + half_hz, has_start, variance, fields)

    def _begin(self, heard: Heard) -> EmitterTrack | None:
        """When there is no room, the tentative track that has been silent longest makes way."""
        if len(self._emitters) >= self._rules.max_tracks:
            if not (idle := [each for each in self._emitters if self._is_new(each) and not each.rows]):
                self.refused += 1
                return None
            self._emitters.remove(max(idle, key=self._silence))
        self.started += 1
        self._emitters.append(emitter := EmitterTrack(self.started, heard))
        return emitter

    def _split(self, emitter: EmitterTrack, train: list[Heard], block: list[Heard]) -> None:
        if train and (other := self._begin(train[0])):
            for heard in train[1:]:
                other.add(heard)
            other.time_bursts()
            other.hits = emitter.hits = max(emitter.hits, self._rules.confirm_hits)  # two rhythms are proof enough
            other.rows = [each.row for each in block if each in train]
            emitter.rows = [row for row in emitter.rows if row not in other.rows]

    def _drop_doubles(self) -> None:
        """Of two tracks that have come to follow one emitter, the older stays."""
        for older, newer in combinations(self._emitters.copy(), 2):
            if (older.rows or newer.rows) and self._are_one(older, newer) and {older, newer} <= {*self._emitters}:
                self._emitters.remove(newer)
                older.hits = max(older.hits, newer.hits)
                for heard in list(newer.history)[len(newer.history) - len(newer.rows) :]:
                    older.add(heard)

    def _are_one(self, older: EmitterTrack, newer: EmitterTrack) -> bool:
        angle_deg, _, (variance, _, _) = newer.bearing.at(newer.bearing.time_s)
        if older.miss(newer.bearing.time_s, angle_deg, variance) > _SAME_STDS**2:
            return False
        if newer.interval_s and max(older.lateness(each) for each in list(newer.history)[-2:]) > 1:
            return False
        if older.rows and newer.rows and self._overlap(older, newer):
            return False
        are_alike = self._any_band or older.latest.lasts_like(newer.latest)
        return are_alike and older.cost(newer.latest, self._any_band) < math.inf

    @staticmethod
    def _overlap(one: EmitterTrack, other: EmitterTrack) -> bool:
        """Whether both were on at once, as when two emitters cross."""
        return max(one.latest.start_s, other.latest.start_s) < min(one.latest.stop_s, other.latest.stop_s)

    def _is_new(self, emitter: EmitterTrack) -> bool:
        return emitter.hits < self._rules.confirm_hits

    def _silence(self, emitter: EmitterTrack) -> float:
        """How long it has been off, as a share of what it may be."""
        return max(0.0, self._now_s - emitter.latest.stop_s) / max(self.timeout_s, _PAUSES * emitter.longest_pause_s)

    def _describe(self) -> list[TrackFields]:
        return [BLANK_TRACK | self._fields(emitter) for emitter in self._emitters]

    def _fields(self, emitter: EmitterTrack) -> TrackFields:
        doa_deg, rate_deg_per_s, (variance, both, rate_variance) = emitter.bearing.at(self._now_s)
        (low_deg, high_deg), history = self._view_deg, list(emitter.history)
        middle_deg, is_new = (low_deg + high_deg) / 2, self._is_new(emitter)
        latest = min(history[-max(1, len(emitter.rows)) :], key=lambda each: each.row).fields
        variance += min(each.lasting_std_deg for each in history[-3:]) ** 2
        fields = {key: latest[key] for key in (*_COPIED, "distance_m", "distance_std_m")} | {
            "id": emitter.id,
            "state": "tentative" if is_new else "confirmed" if emitter.rows else "coasting",
            "existence": (0.5 if is_new else 1.0) * (1 - self._silence(emitter)),
            "doa_deg": min(max(middle_deg + wrapped_deg(doa_deg - middle_deg), low_deg), high_deg),
            "doa_std_deg": math.sqrt(variance),
            "doa_rate_deg_per_s": rate_deg_per_s,
            "doa_covariance": ((variance, both), (both, rate_variance)),
            "phase_covariance": [row[1:] for row in latest["covariance"][1:]],
            "age_s": max(0.0, self._now_s - emitter.first_s),
            "source": min(emitter.rows, default=None),
            "sources": sorted(emitter.rows),
            "interval_s": emitter.interval_s,
        }
        if emitter.elevation:
            elevation_deg, _, (variance, _, _) = emitter.elevation.at(self._now_s)
            fields |= {"elevation_deg": min(max(elevation_deg, -90.0), 90.0), "elevation_std_deg": math.sqrt(variance)}
        return fields
