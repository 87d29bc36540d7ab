"""From each dwell's echoes to one track for each object (docs/dwells.md)."""

import cmath
import math

import numpy as np

from chirptrack.config.platform import PlatformSettings
from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.detections import Detections, Table, blank_sources
from chirptrack.maths.dwells.directions import Directions
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Manifold
from chirptrack.tracking.base import Tracker, TrackFields
from chirptrack.tracking.objects.bistatic import bistatic_points
from chirptrack.tracking.objects.changes import ChangeDetector, Changes
from chirptrack.tracking.objects.doubts import BEARINGS_JUMP, Doubts
from chirptrack.tracking.objects.ego import OwnMotion
from chirptrack.tracking.objects.points import points_of
from chirptrack.tracking.objects.report import describe, with_doubt
from chirptrack.tracking.objects.site import Site
from chirptrack.tracking.objects.step import step
from chirptrack.tracking.objects.track import MODEL, POINT, SLOW_M_S, TRACK
from chirptrack.tracking.objects.twins import Twins

# Unless `coast_blocks` is set, a track coasts for at least this long, however fast the dwells come.
_COAST_S = 0.5
# An echo moves if its velocity is this share of a Doppler cell, and this many error bars.
_MOVING_CELLS, _MOVING_DEVIATIONS = 0.3, 5.0
# A slower one moves if it lies within this many range cells of a change, and is at most this many times as strong.
_CHANGE_CELLS, _CHANGE_AMPLITUDES = 2.0, 5.0
# What keeps pace with a moving radar within this many range cells is its own leakage, or its bumper.
_OWN_CELLS = 4.0
# A chip's objects are many echoes, and close together. A far one is a single echo, which the gate must seldom miss.
_CROWDED_GATE, _LONE_GATE = 2.5, 4.0
# The RMS bearing of an echo that may be anywhere in view, and an error bar that keeps a covariance regular.
_ANY_BEARING_DEG, _LEAST_STD_DEG = 35.0, 0.1


class ObjectTracker(Tracker):
    completes_detections = True

    def __init__(self, dwell: Dwell, rules: TrackingSettings, platform: PlatformSettings, has_elevation: bool) -> None:
        super().__init__(rules)
        self._dwell, self._step_s, self._site = dwell, dwell.period_s, Site(platform, rules)
        self._has_elevation = has_elevation
        self._transmitter_m = self._site.rotation @ (dwell.far_transmitter_m or (0.0, 0.0, 0.0))
        manifold = Manifold(dwell.virtual_positions_m, dwell.speed_m_s, has_elevation, view_deg=dwell.view_deg)
        directions, self._elements = Directions(manifold.centred(), dwell.waveform.middle_hz), len(manifold.positions_m)
        self._changes = ChangeDetector(dwell, directions)
        self._twins = Twins(directions, dwell.transmitters)
        self._own = OwnMotion(dwell) if platform.moving else None
        self._doubts = Doubts(dwell)
        self._table, self._count = np.zeros(rules.max_tracks + 1, TRACK), 0
        self._points = np.zeros(0, POINT)  # of the latest dwell's sources
        self._models = self._model()  # an array costs less to pass to a kernel than a record does
        self._latest: BlockInfo | None = None

    def prepare(self) -> None:
        echoes = blank_sources(0)
        step(self._table, 0, 0, points_of(echoes, self._site.rotation, 0.0), echoes, self._models)
        self._twins.prepare(self._points)
        self._describe()

    def _clear(self) -> None:
        self._count, self._points = 0, self._points[:0]
        self._changes.forget()
        self._models["wall_votes"] = 0
        if self._own:
            self._own.forget()

    def _follow(self, info: BlockInfo, detections: Detections) -> None:
        sources, step_s = detections.sources, self._advance(info)
        points = self._points_of(sources)
        if self._own:
            is_at_rest = self._take_out_own_motion(self._own, points, step_s)
            doubts = self._doubts.of_moving_radar(self._own, step_s)
        else:
            self._mark_still(points, detections.elements is not None)
            is_at_rest, doubts = True, self._doubts.of_fixed_radar(points, detections.elements, step_s)
        self._complete(sources, points)
        self.warnings = [BEARINGS_JUMP] * (self._twins.distrust > 0.5) + doubts
        echoes = sources
        if not is_at_rest:
            self._changes.forget()
        if values := detections.elements:
            measured = np.frombuffer(values.echoes, np.complex64).reshape(-1, self._elements)
            if is_at_rest and (changes := self._changes.changes(values, info.time_s)):
                echoes, points = np.concatenate([sources, changes.echoes]), self._with_changes(points, changes)
                measured = np.concatenate([measured, changes.measured])
            if len(measured) == len(points) > 0 and measured.all():
                self._twins.mark(points, echoes, measured)
        points["is_outside"] |= ~np.asarray(self._site.is_within(points["place_m"]))
        self._count, self.started, refused = step(self._table, self._count, self.started, points, echoes, self._models)
        self._points, self.refused = points[: len(sources)], self.refused + refused

    def _describe(self) -> list[TrackFields]:
        tracks = describe(self._table[: self._count], self._points, self._models, self._dwell, self._site)
        if distrust := self._distrust:
            return [with_doubt(track, distrust * _ANY_BEARING_DEG, self._site) for track in tracks]
        return tracks

    @property
    def _distrust(self) -> float:
        return self._twins.distrust

    def _points_of(self, echoes: Table) -> Table:
        """Bearings that cannot be trusted are drawn towards the middle of the view, and their scatter with them."""
        if distrust := self._distrust:
            echoes, jumps_deg = echoes.copy(), distrust * _ANY_BEARING_DEG
            echoes["doa_deg"] += distrust * (sum(self._dwell.view_deg) / 2 - echoes["doa_deg"])
            echoes["doa_std_deg"] = (1 - distrust) * np.hypot(echoes["doa_std_deg"], jumps_deg) + _LEAST_STD_DEG
        rotation, noise_deg = self._site.rotation, self._rules.doa_noise_deg
        if self._transmitter_m.any():
            return bistatic_points(echoes, rotation, noise_deg, self._transmitter_m, self._dwell.speed_m_s)
        points = points_of(echoes, rotation, noise_deg)
        if self._dwell.walks:  # the walk has told the fold, give or take one
            points["velocity_variance"] += ~points["has_sure_fold"] * (2 * self._dwell.unambiguous_velocity_m_s) ** 2
            points["has_sure_fold"] = True
        return points

    def _advance(self, info: BlockInfo) -> float:
        """Seconds since the last dwell. Ends the tracks that cannot be carried there."""
        latest, self._latest = self._latest, info
        step_s = info.time_s - latest.time_s if latest and latest.epoch == info.epoch else 0.0
        if not 0 < step_s <= self.timeout_s:
            self._clear()
            step_s, reach_m = 0.0, self._dwell.reach_m(info.sample_rate_hz, is_real=False)
            self._models["reach_m"] = np.clip(self._dwell.range_m, self._dwell.range_cell_m / 2, reach_m)
        self._models["step_s"] = step_s
        return step_s

    def _mark_still(self, points: Table, sees_changes: bool) -> None:
        """Strong clutter leaves slow echoes that are none, so where the changes are seen, they decide for those."""
        cell_m_s, stds_m_s = self._dwell.velocity_cell_m_s, np.sqrt(points["velocity_variance"])
        least_m_s = SLOW_M_S if sees_changes else _MOVING_CELLS * cell_m_s
        points["has_doppler"] = np.abs(points["velocity_m_s"]) > np.minimum(
            np.maximum(least_m_s, _MOVING_DEVIATIONS * stds_m_s), cell_m_s
        )
        points["is_still"] = ~points["has_doppler"]

    def _take_out_own_motion(self, own: OwnMotion, points: Table, step_s: float) -> bool:
        """Returns whether the radar is at rest."""
        dwell = self._dwell
        own.update(points, step_s)
        stds_m_s = np.sqrt(own.covariance.diagonal()).tolist()
        values = [own.velocity_m_s.real, own.velocity_m_s.imag, *stds_m_s] if own.fit else [None] * 4
        self.message_fields = {
            "platform": dict(zip(("vx_m_s", "vy_m_s", "vx_std_m_s", "vy_std_m_s"), values, strict=True))
        }
        is_own = (points["range_m"] < _OWN_CELLS * dwell.range_cell_m) & (
            np.abs(points["velocity_m_s"]) < dwell.velocity_cell_m_s
        )
        points["has_doppler"] = ~points["is_still"]
        points["is_outside"] = is_own | points["is_still"]
        points["velocity_m_s"] += (own.velocity_m_s * points["sight"].conj()).real
        self._models[["own_m_s", "own_variance", "turn"]] = (
            own.velocity_m_s,
            stds_m_s[0] ** 2,
            cmath.rect(1, -own.turn_rad_s * step_s),
        )
        return abs(own.velocity_m_s) < dwell.velocity_cell_m_s / 10

    def _complete(self, sources: Table, points: Table) -> None:
        measured = points_of(sources, self._site.rotation, 0.0) if self._distrust else points
        places_m = measured["place_m"] + self._site.origin_m
        sources["x_m"], sources["y_m"] = places_m.real, places_m.imag
        if self._has_elevation:
            sources["z_m"] = measured["height_m"] + self._site.height_m
        if self._dwell.has_velocity and (self._own is None or self._own.fit):
            sources["ground_velocity_m_s"] = points["velocity_m_s"]

    def _with_changes(self, points: Table, changes: Changes) -> Table:
        """A still echo at a change has moved after all."""
        more = self._points_of(changes.echoes)
        more["is_change"], more["is_outside"] = True, changes.is_slight
        still = np.flatnonzero(points["is_still"])
        near, offsets = points[still, None], points["place_m"][still, None] - more["place_m"]
        reach_m = _CHANGE_CELLS * self._dwell.range_cell_m
        is_near = np.abs(near["range_m"] - more["range_m"]) < reach_m
        is_near &= np.abs(offsets) ** 2 < 2 * reach_m**2 + 9 * (near["variance"] + more["variance"])
        is_near &= near["amplitude"] < _CHANGE_AMPLITUDES * more["amplitude"]
        points["is_still"][still] = ~is_near.any(1)
        return np.concatenate([points, more])

    def _model(self) -> Table:
        dwell, rules, models = self._dwell, self._rules, np.zeros(1, MODEL)
        model, (low_rad, high_rad) = models.view(np.recarray)[0], np.radians(dwell.view_deg)
        least_blocks = 0 if "coast_blocks" in rules.model_fields_set else round(_COAST_S / dwell.period_s)
        model.rules = rules.confirm_hits, rules.confirm_blocks, max(rules.coast_blocks, least_blocks), 0
        for name in (
            "period_s",
            "range_cell_m",
            "velocity_cell_m_s",
            "coupling_s",
            "min_speed_m_s",
            "max_speed_m_s",
            "max_acceleration_m_s2",
        ):
            model[name] = getattr(dwell, name)
        model.fold_m_s = 2 * dwell.unambiguous_velocity_m_s if dwell.sweeps > 1 and not dwell.walks else math.inf
        model.transmitter_m, model.transmitter_height_m = complex(*self._transmitter_m[:2]), self._transmitter_m[2]
        model.place_gate = _CROWDED_GATE if dwell.waveform.dechirped else _LONE_GATE
        model.view_rad, model.rotation = ((low_rad + high_rad) / 2, (high_rad - low_rad) / 2), self._site.rotation
        model.object_size_m, model.is_moving, model.turn = rules.object_size_m or 0.0, self._own is not None, 1
        return models
