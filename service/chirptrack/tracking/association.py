"""Which source belongs to which track: the global nearest neighbour, by likelihood ratio."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from chirptrack.tracking import phase
from chirptrack.tracking.filters import MISSED, Integers
from chirptrack.tracking.kalman import Floats
from chirptrack.tracking.life import Life

# The odds that a track is detected (9 to 1), over the new sources and false alarms expected in a block (0.1).
_TRACK_ODDS = 90.0
# Confirmed tracks choose first. Otherwise the second half of a block that holds a flyback would start a track, which
# would fit the next block better than the old track and take over.
_CONFIRMED_WEIGHT = 1e6


def allowed_changes(
    lives: Sequence[Life], is_certain: Sequence[bool], is_near: Sequence[Sequence[bool]], max_change: int
) -> Integers:
    """(tracks, sources): the greatest change of its signal by which each track may explain each source.

    A flyback takes a track that is confirmed, and a jump takes a source that is too strong to be noise.
    """
    changes = np.empty((len(lives), len(is_certain)), np.int64)
    for row, life in enumerate(lives):
        if_faint = min(max_change, phase.FLYBACK if life.is_confirmed else phase.FAST_DRIFT)
        if_certain = if_faint if life.is_suspect else max_change
        changes[row] = [if_certain if each else if_faint for each in is_certain]
    # Targets that meet can blur into a source like neither, and a track that followed it would lose its own.
    for source, near in enumerate(
        zip(*(near for life, near in zip(lives, is_near, strict=True) if life.is_confirmed), strict=True)
    ):
        if sum(near) > 1:
            changes[:, source] = phase.SLOW_DRIFT
    return changes


def best_pairing(lives: Sequence[Life], likelihood_ratios: Floats) -> list[int]:
    """Each track's source, or MISSED, from the ratios (tracks, sources). No pair is made at less than even odds."""
    weights = np.array([_CONFIRMED_WEIGHT if life.is_confirmed else 1.0 for life in lives])
    scores = weights[:, None] * np.log(np.fmax(1.0, _TRACK_ODDS * likelihood_ratios))
    pairing = [MISSED] * len(lives)
    for row, source in zip(*(each.tolist() for each in linear_sum_assignment(scores, maximize=True)), strict=True):
        if scores[row, source] > 0:
            pairing[row] = source
    return pairing
