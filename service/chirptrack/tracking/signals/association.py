"""Which source belongs to which track: the global nearest neighbour, by likelihood ratio."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.estimation.arrays import Ints
from chirptrack.tracking import life
from chirptrack.tracking.signals import angle, phase
from chirptrack.tracking.signals.assignment import FREE, cheapest_assignment
from chirptrack.tracking.signals.detection import are_alike_sweeps, is_within_turn
from chirptrack.tracking.signals.fragments import degrees_apart
from chirptrack.tracking.signals.kalman import Flags, Floats, Record
from chirptrack.tracking.signals.track import BEARING, MISSED

FORBIDDEN = phase.SLOW_DRIFT - 1
"""Less than any change, so that the pair is not made."""

# The odds that a track is detected (9 to 1), over the new sources and false alarms expected in a block (0.1).
_TRACK_ODDS = 90.0
# Confirmed tracks choose first. Otherwise the second half of a block that holds a flyback would start a track, which
# would fit the next block better than the old track and take over.
_CONFIRMED_WEIGHT = 1e6
_MAX_ODDS = 1e300  # keeps the costs finite
# A track's target is within this many error bars of where it is expected.
_LOBE_STDS = 3.0


@kernel
def allowed_changes(tracks: Table, detections: Table, is_near: Flags, max_change: int) -> Ints:
    """(tracks, detections): the greatest change of its signal by which each track may explain each detection."""
    changes = np.full((len(tracks), len(detections)), FORBIDDEN)
    for index, detection in enumerate(detections):
        if detection.is_ignored:
            continue
        # Targets that meet can blur into a source like neither, and a track that followed it would lose its own.
        near_confirmed = 0
        for row, track in enumerate(tracks):
            near_confirmed += is_near[row, index] and track.life.is_confirmed
        limit = phase.SLOW_DRIFT if near_confirmed > 1 else max_change
        for row, track in enumerate(tracks):
            if not detection.is_ambiguous or _knows_lobe(track, detection.source):
                changes[row, index] = min(limit, _believable_change(track, detection))
    return changes


@kernel
def _knows_lobe(track: Record, source: Record) -> bool:
    """Whether a track that was confirmed without it is surely in the lobe that an ambiguous source is reported in."""
    expected = angle.combined(track.place[BEARING].predicted)
    reach_deg = degrees_apart(expected.angle, source.doa_deg) + _LOBE_STDS * math.sqrt(expected.angle_variance)
    return track.life.is_confirmed and reach_deg < source.lobe_gap_deg / 2


@kernel
def _believable_change(track: Record, detection: Record) -> int:
    """A flyback takes a track that is confirmed, and a jump takes a source that is too strong to be noise."""
    if life.is_pausing(track.life):
        return _change_after_pause(track, detection)
    if detection.is_certain and not track.life.is_suspect:
        return phase.JUMP
    return phase.FLYBACK if track.life.is_confirmed else phase.FAST_DRIFT


@kernel
def _change_after_pause(track: Record, detection: Record) -> int:
    """A pause leaves the gate wide, so the next pulse must have the shape of the last.

    Echoes bend a pulse's fit by more than its error bars, so from the same bearing its chirp rate need only be close.
    """
    if detection.may_be_pulse and is_within_turn(track.latest, detection.source):
        return phase.JUMP if are_alike_sweeps(track.latest, detection.source) else phase.FLYBACK
    return phase.FLYBACK if track.life.is_confirmed else FORBIDDEN


@kernel
def pair(tracks: Table, likelihood_ratios: Floats) -> None:
    """Set each track's `source`, from the ratios (tracks, sources). No pair is made at less than even odds."""
    sources = likelihood_ratios.shape[1]
    costs = np.zeros((sources, max(sources, len(tracks))))
    for row, track in enumerate(tracks):
        for source in range(sources):
            odds = _TRACK_ODDS * likelihood_ratios[row, source]
            if odds > 1:
                weight = _CONFIRMED_WEIGHT if track.life.is_confirmed else 1.0
                costs[source, row] = -weight * math.log(min(odds, _MAX_ODDS))
    chosen = cheapest_assignment(costs)
    for row, track in enumerate(tracks):
        track.source = chosen[row] if chosen[row] != FREE and costs[chosen[row], row] else MISSED
