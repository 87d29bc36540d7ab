"""Which source belongs to which track: the global nearest neighbour, by likelihood ratio."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from chirptrack.realtime.tracking import phase
from chirptrack.realtime.tracking.detection import Detection, is_within_turn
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
    changes = [[_believable_change(track, each) for each in detections] for track in tracks]
    return np.minimum(np.array(changes, np.int64).reshape(len(tracks), len(limits)), np.array(limits, np.int64))


def _believable_change(track: Track, detection: Detection) -> int:
    """A flyback takes a track that is confirmed, and a jump takes a source that is too strong to be noise.

    A pause leaves the gate wide, so the next pulse must have the shape of the last.
    """
    life = track.life
    if life.is_pausing:
        is_next = life.is_confirmed or (detection.may_be_pulse and is_within_turn(track.latest, detection.source))
        return phase.FLYBACK if is_next else FORBIDDEN
    if detection.is_certain and not life.is_suspect:
        return phase.JUMP
    return phase.FLYBACK if life.is_confirmed else phase.FAST_DRIFT


def best_pairing(tracks: Sequence[Track], likelihood_ratios: Floats) -> list[int]:
    """Each track's source, or MISSED, from the ratios (tracks, sources). No pair is made at less than even odds."""
    weights = np.array([_CONFIRMED_WEIGHT if track.life.is_confirmed else 1.0 for track in tracks])
    scores = weights[:, None] * np.log(np.fmax(1.0, _TRACK_ODDS * likelihood_ratios))
    pairing = [MISSED] * len(tracks)
    for row, source in zip(*(each.tolist() for each in linear_sum_assignment(scores, maximize=True)), strict=True):
        if scores[row, source] > 0:
            pairing[row] = source
    return pairing
