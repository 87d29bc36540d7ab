"""What the stations' tracks say, on a chart that they share. Places are east + j north, and angles are from east."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chirptrack.outputs.place.ground import Covariance
from chirptrack_clients.messages import Track

# Two receivers' frequencies differ by their oscillators. For sound, the Doppler shift matters more.
_RADIO_TOLERANCE, _SOUND_TOLERANCE, _LOWEST_RADIO_HZ = 5e-6, 5e-3, 1e6
_SWEEP_LAG_S = 0.5  # between two stations' blocks, in which a sweep moves on
# A station that hears a signal faintly sees less of its band.
_BANDWIDTH_RATIO, _INTERVAL_RATIO = 4.0, 1.1

TrackKey = tuple[int, str, int]
"""The number of the input, its run, and the track's id."""


class Signal(NamedTuple):
    """What tells one emitter from another, apart from its place."""

    frequency_hz: float
    reach_hz: float
    """How far from that another station may find it."""
    bandwidth_hz: float | None
    interval_s: float | None

    @classmethod
    def of(cls, track: Track) -> "Signal":
        frequency_hz = abs(track.frequency_hz)
        reach_hz = frequency_hz * (_RADIO_TOLERANCE if frequency_hz >= _LOWEST_RADIO_HZ else _SOUND_TOLERANCE)
        reach_hz += (track.bandwidth_hz or 0.0) / 2 + _SWEEP_LAG_S * abs(track.chirp_rate_hz_per_s)
        return cls(track.frequency_hz, reach_hz, track.bandwidth_hz, track.interval_s)

    def may_be(self, other: "Signal") -> bool:
        return (
            abs(self.frequency_hz - other.frequency_hz) <= max(self.reach_hz, other.reach_hz)
            and _are_alike(self.bandwidth_hz, other.bandwidth_hz, _BANDWIDTH_RATIO)
            and _are_alike(self.interval_s, other.interval_s, _INTERVAL_RATIO)
        )


def _are_alike(one: float | None, other: float | None, ratio: float) -> bool:
    return not one or not other or max(one, other) <= ratio * min(one, other)


@dataclass(frozen=True)
class Ray:
    """One track's line of bearing."""

    key: TrackKey
    origin_m: complex
    angle_rad: float
    variance_rad2: float
    heading_variance_rad2: float
    """The part of that which the station's other bearings share."""
    origin_variance_m2: float
    signal: Signal
    is_confirmed: bool
    heard_s: float
    pause_s: float
    """How much sooner or later another station may have last heard the same emitter."""

    @property
    def station(self) -> int:
        return self.key[0]

    def misfit(self, place_m: complex, covariance: Covariance) -> float:
        """By how many error bars it misses an uncertain place, squared."""
        sight_m = place_m - self.origin_m or 1e-9
        slope = 1j / sight_m.conjugate()
        variance = self.variance_rad2 + self.origin_variance_m2 * abs(slope) ** 2 + spread(covariance, slope)
        return cmath.phase(sight_m * cmath.rect(1, -self.angle_rad)) ** 2 / variance


@dataclass(frozen=True)
class Placement:
    """A place that some tracks agree on."""

    place_m: complex
    covariance: Covariance
    keys: frozenset[TrackKey]
    signal: Signal | None
    """None for a radar's object."""
    is_checked: bool
    """Whether it rests on more than it takes to make a place."""

    @cached_property
    def stations(self) -> set[int]:
        return {key[0] for key in self.keys}

    def may_be(self, other: "Placement") -> bool:
        return self.signal.may_be(other.signal) if self.signal and other.signal else self.signal is other.signal

    def misfit(self, other: "Placement") -> float:
        return squared_deviations(self.place_m - other.place_m, self.covariance + other.covariance)


def spread(covariance: Covariance, along: complex) -> float:
    """The variance of a place's dot product with a vector."""
    (ee, en), (_, nn) = covariance.tolist()
    return float(ee * along.real**2 + 2 * en * along.real * along.imag + nn * along.imag**2)


def squared_deviations(offset_m: complex, covariance: Covariance) -> float:
    (ee, en), (_, nn) = covariance.tolist()
    determinant = ee * nn - en**2
    return spread(covariance, 1j * offset_m) / determinant if determinant > 0 else math.inf


def mean_signal(signals: list[Signal]) -> Signal:
    return signals[0]._replace(frequency_hz=float(np.mean([each.frequency_hz for each in signals])))
