"""From each dwell's echoes to one track for each object."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.radar.result import Echo
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.tracking import life
from chirptrack.realtime.tracking.life import Life
from chirptrack.realtime.tracking.objects.extent import Echoes, Extent, Mask, centre
from chirptrack.realtime.tracking.objects.motion import RANGE, VELOCITY, Floats, Limits, Motion
from chirptrack.realtime.tracking.objects.report import echo_quantities, track_fields
from chirptrack.realtime.tracking.radar import Quantities

# A car, or for a radar so fine that it must be indoors, a person with outstretched arms. Never under two cells.
_SIZE_M, _SIZE_CELLS = 5.0, (2, 26)
# An echo is often missed until it is this far over the threshold.
_FAINT_DB = 2.0
# A bounce off a wall and the longer way cost at least this. Such an object needs more dwells to be confirmed.
_MULTIPATH_DB = 15.0
# Two tracks that have moved as one body for this many dwells are one.
_MERGE_DWELLS = 3
# Each dwell's weight in what a track remembers of its echoes' spread.
_MEMORY = 0.3
_MIN_TIMEOUT_S = 5.0
# An object is still if its echoes' RMS velocity is under this many cells. One that crosses the beam has more.
_STILL_CELLS = 0.2


@dataclass(eq=False, slots=True)
class _Track:
    life: Life
    motion: Motion
    echo: Echo
    """The strongest of its latest echoes."""
    spread: Floats
    """(3,): the variance of its echoes about their centre."""
    members: list[int] = field(default_factory=list)
    """Its echoes in this dwell, with those of its body first, and the strongest of them before all."""
    merging: int = 0


class ObjectTracker:
    """Give it the dwells in order. Its memory is fixed by `max_tracks`."""

    def __init__(self, dwell: Dwell, rules: TrackingSettings) -> None:
        self._dwell, self._rules = dwell, rules
        size_m = rules.object_size_m or float(np.clip(_SIZE_M, *np.multiply(_SIZE_CELLS, dwell.range_cell_m)))
        fold_m_s = 2 * dwell.unambiguous_velocity_m_s if dwell.sweeps > 1 else math.inf
        self._limits = Limits(dwell.max_speed_m_s, dwell.max_acceleration_m_s2, fold_m_s, 2 * dwell.folds, size_m / 8)
        self._extent = Extent(size_m, dwell.velocity_cell_m_s, self._limits)
        self._tracks: list[_Track] = []
        self._found: Sequence[Echo] = ()
        self._latest: BlockInfo | None = None
        self.started = 0
        self.refused = 0
        """Objects that started no track because there were `max_tracks` already."""
        self.timeout_s = rules.timeout_s or max(_MIN_TIMEOUT_S, (rules.coast_blocks + 1) * dwell.period_s)
        """The silence that tracks outlive."""
        self.warnings: list[str] = []

    def clear(self) -> None:
        """End every track."""
        self._tracks = []

    def update(self, info: BlockInfo, digest: Digest) -> None:
        found = self._found = digest.echoes
        echoes, dwells = Echoes.of(found, self._rules.doa_noise_deg, self._limits), self._advance(info)
        is_free = np.ones(len(found), bool)
        # A new track must not take its echoes from a known object's wheels, so it chooses last.
        for is_confirmed in (True, False):
            tracks = [track for track in self._tracks if track.life.is_confirmed == is_confirmed]
            self._follow(tracks, found, echoes, is_free)
        for track in self._tracks:
            if track.members:
                life.hit(track.life, dwells, track.echo.margin_db - _FAINT_DB, may_be_pulse=False)
            else:
                life.miss(track.life, dwells)
        self._tracks = [track for track in self._tracks if not life.has_ended(track.life)]
        self._merge()
        while is_free.any():
            self._start(found, echoes, is_free)

    def tracks(self) -> list[dict[str, Any]]:
        """After the latest dwell, as in the tracks message."""
        return [
            track_fields(self._dwell, track.life, track.motion, track.echo, track.members) for track in self._tracks
        ]

    def source_quantities(self) -> list[Quantities]:
        """The radar quantities of the latest dwell's echoes."""
        return list(map(echo_quantities, self._found))

    def _advance(self, info: BlockInfo) -> float:
        """Dwells since the last one. Ends the tracks that cannot be carried there."""
        latest, self._latest = self._latest, info
        step_s = info.time_s - latest.time_s if latest and latest.epoch == info.epoch else 0.0
        if not 0 < step_s <= self.timeout_s:
            self.clear()
        for track in self._tracks:
            track.motion.predict(step_s)
            track.members = []
        return step_s / self._dwell.period_s

    def _follow(self, tracks: list[_Track], found: Sequence[Echo], echoes: Echoes, is_free: Mask) -> None:
        """Each free echo goes to the body that suits it best. What is left may be a limb of one."""
        if not tracks or not is_free.any():
            return
        costs = []
        for track in tracks:
            fit = self._extent.fit(track.motion, track.echo.amplitude, *echoes)
            costs.append(np.where(fit.is_body & is_free, fit.cost, np.inf))
        owners = np.where(np.isfinite(costs).any(0), np.argmin(costs, 0), -1)
        is_free &= owners < 0
        for row, track in enumerate(tracks):
            if len(members := np.flatnonzero(owners == row)):
                measured, variances, spread = centre(echoes, members, self._limits.fold_m_s)
                track.spread += _MEMORY * (spread - track.spread)
                track.motion.update(measured, variances + np.maximum(spread, track.spread))
                track.echo, track.members = found[members[0]], members.tolist()
                self._take_limbs(track, echoes, is_free)

    def _take_limbs(self, track: _Track, echoes: Echoes, is_free: Mask) -> None:
        if is_free.any():
            limbs = np.flatnonzero(self._extent.fit(track.motion, track.echo.amplitude, *echoes).is_limb & is_free)
            track.members += limbs.tolist()
            is_free[limbs] = False

    def _merge(self) -> None:
        """The older of two keeps its identity."""
        kept: list[_Track] = []
        for track in self._tracks:
            near = (other for other in kept if self._extent.coincide(other.motion, track.motion))
            older = next(near, None)
            track.merging = track.merging + 1 if older else 0
            if older and (track.merging >= _MERGE_DWELLS or not track.life.is_confirmed):
                older.members += track.members if older.members else []
            else:
                kept.append(track)
        self._tracks = kept

    def _start(self, found: Sequence[Echo], echoes: Echoes, is_free: Mask) -> None:
        """A track for the strongest free echo, and for those that go with it."""
        first = int(is_free.argmax())
        # The seed knows of no other fold, which would only gather echoes at velocities that look the same anyway.
        seed = Motion(echoes.polar[first], echoes.variances[first], self._limits._replace(folds=0))
        is_member = self._extent.fit(seed, echoes.amplitudes[first], *echoes).is_body & is_free
        members = np.union1d(np.flatnonzero(is_member), [first])
        is_free[members] = False
        measured, variances, spread = centre(echoes, members, self._limits.fold_m_s)
        motion = Motion(
            measured, variances + spread, self._limits_of(math.sqrt(measured[VELOCITY] ** 2 + spread[VELOCITY]))
        )
        begun = life.new(self.started + 1, self._rules, found[first].margin_db - _FAINT_DB)
        track = _Track(begun, motion, found[first], spread, members.tolist())
        self._take_limbs(track, echoes, is_free)
        if any(
            self._extent.may_touch(track.motion, other.motion) or _may_be_multipath(track, other)
            for other in self._tracks
        ):
            life.suspect(track.life, hits=1)
        if len(self._tracks) < self._rules.max_tracks:
            self.started += 1
            self._tracks.append(track)
        else:
            self.refused += 1

    def _limits_of(self, rms_m_s: float) -> Limits:
        """What is still when it is found is taken to stay so, or a wall would follow whoever walks past it."""
        cell_m_s = self._dwell.velocity_cell_m_s
        if self._dwell.sweeps > 1 and rms_m_s < _STILL_CELLS * cell_m_s:
            return self._limits._replace(speed_m_s=cell_m_s, folds=0)
        return self._limits


def _may_be_multipath(track: _Track, parent: _Track) -> bool:
    """By way of a wall, an object seems farther and fainter, and to move the same way but no faster."""
    own, direct = track.motion.polar[0], parent.motion.polar[0]
    is_fainter = track.echo.snr_db < parent.echo.snr_db - _MULTIPATH_DB
    is_slower = own[VELOCITY] * direct[VELOCITY] > 0 and abs(own[VELOCITY]) < 1.1 * abs(direct[VELOCITY])
    return bool(is_fainter and is_slower and own[RANGE] > direct[RANGE])
