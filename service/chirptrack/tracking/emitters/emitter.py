"""One emitter: what it has sent lately, and whether a source could be its next."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from chirptrack.maths.earth import wrapped_deg
from chirptrack.tracking.emitters import rhythm
from chirptrack.tracking.emitters.angle import DriftingAngle

_KEPT = 48
# A source may be this many error bars from a track, after allowing this much for motion and for the array's errors.
_GATE_STDS, _SLACK_DEG = 4.0, 1.0
# A signal that goes on without a break is the same emitter's even if it has turned this fast.
_FASTEST_DEG_PER_S = 30.0
# A source with a wider error bar counts as a part of a hit, since a blend of two talkers looks like that. So does one
# that misses the prediction by so many such bars, since after a long pause the gate takes in unrelated strays.
_CLEAR_STD_DEG, _MISS_STDS = 4.0, 2.0
# A hop keeps about the same bandwidth and length. It costs as much as a miss of two error bars, as does a lost beat.
_HOP_RATIO, _HOP_COST, _OFF_BEAT_COST = 2.5, 4.0, 4.0
_HOP_SLACK_DEG, _LENGTH_RATIO = 0.2, 4.0
# An emitter that has kept to one band for so many sources does not hop.
_SETTLED = 8
# Sweeps whose rates differ by more than this share are two radars'.
_SAME_RATE = 0.2
# Pulses fill at most this share of the time. Denser bursts may be the marks of one keyed signal.
_PULSE_DUTY = 0.25


class Heard(NamedTuple):
    """A source, with its times on the tracker's clock."""

    row: int
    start_s: float
    stop_s: float
    low_hz: float
    high_hz: float
    has_start: bool
    """Whether it began in its block."""
    doa_variance: float
    fields: dict[str, Any]

    @property
    def length_s(self) -> float:
        return self.stop_s - self.start_s

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.stop_s) / 2

    @property
    def arc_std_deg(self) -> float:
        """The bearing's error bar as an angle on the sky."""
        return float(self.fields["doa_std_deg"] * math.cos(math.radians(self.fields["elevation_deg"] or 0)))

    @property
    def lasting_std_deg(self) -> float:
        """Misfit and grating lobes are the same from block to block, so they do not average away."""
        return float(self.fields["doa_std_deg" if self.fields["doa_ambiguous"] else "doa_misfit_std_deg"])

    def shares_band(self, other: "Heard") -> bool:
        slack_hz = 2 / min(self.length_s, other.length_s) + 1e-6 * abs(self.high_hz)
        return max(self.low_hz, other.low_hz) < min(self.high_hz, other.high_hz) + slack_hz

    def could_hop_to(self, other: "Heard") -> bool:
        widths = sorted(each.high_hz - each.low_hz for each in (self, other))
        overlap_s = min(self.stop_s, other.stop_s) - max(self.start_s, other.start_s)
        is_after = other.has_start and overlap_s < 0.25 * min(self.length_s, other.length_s)
        return is_after and self.lasts_like(other) and widths[1] < _HOP_RATIO * widths[0]

    def lasts_like(self, other: "Heard") -> bool:
        return max(self.length_s, other.length_s) < _LENGTH_RATIO * min(self.length_s, other.length_s)

    def sweeps_unlike(self, other: "Heard") -> bool:
        """Whether both are fitted pulses, and their sweeps differ by more than a fit could err."""
        if not all(each.fields["fit_quality"] and each.has_start for each in (self, other)):
            return False
        one, two = self.fields["chirp_rate_hz_per_s"], other.fields["chirp_rate_hz_per_s"]
        shorter_s = min(self.length_s, other.length_s)
        return abs(one - two) > max(_SAME_RATE * max(abs(one), abs(two)), 4 / shorter_s**2)


class EmitterTrack:
    def __init__(self, id: int, heard: Heard) -> None:
        self.id, self.first_s, self.hits, self.longest_pause_s = id, heard.start_s, 0.0, 0.0
        self._block_weight = 0.0
        self.history: deque[Heard] = deque(maxlen=_KEPT)
        self.rows: list[int] = []
        """Of its sources in the latest block."""
        self.interval_s: float | None = None
        self.bearing = DriftingAngle(heard.middle_s, heard.fields["doa_deg"], heard.doa_variance)
        self.elevation: DriftingAngle | None = None
        self.pulse: Heard | None = None
        """Its latest source that had a polynomial phase."""
        self.add(heard)

    @property
    def latest(self) -> Heard:
        return self.history[-1]

    def add(self, heard: Heard) -> None:
        fields = heard.fields
        miss_deg = abs(wrapped_deg(fields["doa_deg"] - self.bearing.at(heard.middle_s)[0]))
        if self.history:
            self.longest_pause_s = max(self.longest_pause_s, heard.start_s - self.latest.stop_s)
            self.bearing.update(heard.middle_s, fields["doa_deg"], heard.doa_variance)
        if fields["elevation_deg"] is not None:
            measured = heard.middle_s, fields["elevation_deg"], fields["elevation_std_deg"] ** 2
            if self.elevation:
                self.elevation.update(*measured)
            else:
                self.elevation = DriftingAngle(*measured)
        self.pulse = heard if fields["fit_quality"] else self.pulse
        self.history.append(heard)
        # The sources of one block may share one error, so only the best counts.
        doubt_deg = 0.0 if fields["doa_ambiguous"] else max(heard.arc_std_deg, miss_deg / _MISS_STDS)
        weight = (_CLEAR_STD_DEG / max(doubt_deg, _CLEAR_STD_DEG)) ** 2
        before = self._block_weight if self.rows else 0.0
        self._block_weight = max(before, weight)
        self.hits += self._block_weight - before
        self.rows.append(heard.row)

    def miss(self, time_s: float, doa_deg: float, variance: float, slack_deg: float = _SLACK_DEG) -> float:
        """The square of how many error bars a bearing is from its own."""
        predicted_deg, _, (own, _, _) = self.bearing.at(time_s)
        return wrapped_deg(doa_deg - predicted_deg) ** 2 / (own + variance + slack_deg**2)

    def cost(self, heard: Heard, any_band: bool) -> float:
        """Of taking this source: infinite if it cannot be this emitter's."""
        fields = heard.fields
        goes_on = not heard.has_start and heard.start_s - self.latest.stop_s < 1e-3 * heard.length_s
        slack_deg = _SLACK_DEG + _FASTEST_DEG_PER_S * heard.length_s / _GATE_STDS * (
            goes_on and self.latest.shares_band(heard)
        )
        cost = self.miss(heard.middle_s, fields["doa_deg"], heard.doa_variance, slack_deg)
        if fields["doa_ambiguous"] and not self._is_ambiguous():  # its error bar would admit any track
            lobes_deg = (fields["doa_deg"] + side * fields["lobe_gap_deg"] for side in (-1, 0, 1))
            cost = min(self.miss(heard.middle_s, each, fields["lobe_std_deg"] ** 2) for each in lobes_deg)
        if cost < _GATE_STDS**2 and self.elevation and fields["elevation_deg"] is not None:
            predicted_deg, _, (own, _, _) = self.elevation.at(heard.middle_s)
            cost += (fields["elevation_deg"] - predicted_deg) ** 2 / (
                own + fields["elevation_std_deg"] ** 2 + _SLACK_DEG**2
            )
        if cost > _GATE_STDS**2 or (self._is_ambiguous() and not self.latest.shares_band(heard)):
            return math.inf
        if not any_band:
            if self.pulse and self.pulse.sweeps_unlike(heard):
                return math.inf
            if not any(each.shares_band(heard) for each in reversed(self.history)):
                cost += _HOP_COST if self._may_hop(heard) else math.inf
        return cost + _OFF_BEAT_COST * min(1.0, self.lateness(heard))

    def _is_ambiguous(self) -> bool:
        return all(each.fields["doa_ambiguous"] for each in self.history)

    def _may_hop(self, heard: Heard) -> bool:
        """Only the bearing links a new frequency to the old, so it must agree closely."""
        is_settled = len(self.history) > _SETTLED and all(each.shares_band(self.latest) for each in self.history)
        is_near = self.miss(heard.middle_s, heard.fields["doa_deg"], heard.doa_variance, _HOP_SLACK_DEG) < _GATE_STDS**2
        return is_near and not is_settled and self.latest.could_hop_to(heard)

    def lateness(self, heard: Heard) -> float:
        """How far a source starts from its beat, as a share of what is tolerated. It is zero where there is no beat."""
        if not (self.interval_s and heard.has_start):
            return 0.0
        beats = [(heard.start_s - each.start_s) / self.interval_s for each in list(self.history)[-3:]]
        return sorted(abs(each - (round(each) or 1)) for each in beats)[len(beats) // 2] / rhythm.BEAT_TOLERANCE

    def time_bursts(self) -> list[Heard]:
        """Learn its interval. If it has none since it is two trains of pulses, it gives one up, and returns that."""
        bursts = sorted((each for each in self.history if each.has_start), key=lambda each: each.start_s)
        starts_s = [each.start_s for each in bursts]
        self.interval_s = rhythm.interval_of(starts_s)
        if self.interval_s or not bursts:
            return []
        is_dense = sum(each.length_s for each in bursts) > _PULSE_DUTY * (starts_s[-1] - starts_s[0])
        if is_dense and all(each.shares_band(bursts[0]) for each in bursts):
            return []
        if (train := rhythm.one_of_two_trains(np.array(starts_s))) is None:
            return []
        self.history = deque((each for each, is_ours in zip(bursts, train, strict=True) if is_ours), _KEPT)
        self.pulse = self.latest if self.latest.fields["fit_quality"] else None
        self.interval_s = rhythm.interval_of([each.start_s for each in self.history])
        return [each for each, is_ours in zip(bursts, train, strict=True) if not is_ours]
