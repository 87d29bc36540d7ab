"""Which source belongs to which track: the global nearest neighbour, by likelihood ratio."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from chirptrack.jit import kernel
from chirptrack.realtime.tracking import phase
from chirptrack.realtime.tracking.detection import Detection, are_alike_sweeps, is_within_turn
from chirptrack.realtime.tracking.filters import MISSED, Integers
from chirptrack.realtime.tracking.kalman import Floats
from chirptrack.realtime.tracking.track import Track

FORBIDDEN = phase.SLOW_DRIFT - 1
"""Less than any change, so that the pair is not made."""

# The odds that a track is detected (9 to 1), over the new sources and false alarms expected in a block (0.1).
_TRACK_ODDS = 90.0
# Confirmed tracks choose first. Otherwise the second half of a block that holds a flyback would start a track, which
# would fit the next block better than the old track and take over.
_CONFIRMED_WEIGHT = 1e6


def allowed_changes(
    tracks: Sequence[Track], detections: Sequence[Detection], is_near: Sequence[Sequence[bool]], max_change: int
) -> Integers:
    """(tracks, detections): the greatest change of its signal by which each track may explain each detection."""
    # Targets that meet can blur into a source like neither, and a track that followed it would lose its own.
    near_confirmed = [near for track, near in zip(tracks, is_near, strict=True) if track.life.is_confirmed]
    limits = [
        FORBIDDEN if each.is_ignored else phase.SLOW_DRIFT if sum(near) > 1 else max_change
        for each, *near in zip(detections, *near_confirmed, strict=True)
    ]
    changes = [change for track in tracks for change in map(min, _believable_changes(track, detections), limits)]
    return np.array(changes, np.int64).reshape(len(tracks), len(limits))


def _believable_changes(track: Track, detections: Sequence[Detection]) -> list[int]:
    """A flyback takes a track that is confirmed, and a jump takes a source that is too strong to be noise."""
    life = track.life
    if life.is_pausing:
        return [_change_after_pause(track, each) for each in detections]
    usual = phase.FLYBACK if life.is_confirmed else phase.FAST_DRIFT
    return [phase.JUMP if each.is_certain and not life.is_suspect else usual for each in detections]


def _change_after_pause(track: Track, detection: Detection) -> int:
    """A pause leaves the gate wide, so the next pulse must have the shape of the last.

    Echoes bend a pulse's fit by more than its error bars, so from the same bearing its chirp rate need only be close.
    """
    if detection.may_be_pulse and is_within_turn(track.latest, detection.source):
        return phase.JUMP if are_alike_sweeps(track.latest, detection.source) else phase.FLYBACK
    return phase.FLYBACK if track.life.is_confirmed else FORBIDDEN


def best_pairing(tracks: Sequence[Track], likelihood_ratios: Floats) -> list[int]:
    """Each track's source, or MISSED, from the ratios (tracks, sources). No pair is made at less than even odds."""
    costs = np.empty(likelihood_ratios.shape)
    _pair_costs(likelihood_ratios, np.array([track.life.is_confirmed for track in tracks], bool), costs)
    rows, sources = linear_sum_assignment(costs)
    pairing = [MISSED] * len(tracks)
    for row, source in zip(rows.tolist(), sources.tolist(), strict=True):
        if costs.item(row, source):
            pairing[row] = source
    return pairing


@kernel
def _pair_costs(likelihood_ratios: Floats, are_confirmed: NDArray[np.bool_], costs: Floats) -> None:
    for row in range(costs.shape[0]):
        for source in range(costs.shape[1]):
            odds = _TRACK_ODDS * likelihood_ratios[row, source]
            costs[row, source] = (
                -(_CONFIRMED_WEIGHT if are_confirmed[row] else 1.0) * math.log(odds) if odds > 1 else 0.0
            )
