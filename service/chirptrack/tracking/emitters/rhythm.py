"""The interval between an emitter's bursts, and two trains of them that are interleaved."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_MIN_BURSTS, _MIN_TRAIN = 4, 8
# A burst is on the beat if it is within this share of the interval, and most must be.
BEAT_TOLERANCE, _REGULAR_SHARE = 0.03, 0.75
# Two trains leave no more than this many bursts of the other between two of their own.
_MAX_BETWEEN = 4


def interval_of(starts_s: Sequence[float]) -> float | None:
    """None unless they are regular. A few may be missing, or out of turn."""
    if len(starts_s) < _MIN_BURSTS:
        return None
    gaps_s = np.diff(np.sort(starts_s))
    if not (usual_s := np.sort(gaps_s)[(len(gaps_s) - 1) // 2]) > 0:
        return None
    beats = np.rint(gaps_s / usual_s)
    on_beat = (beats > 0) & (np.abs(gaps_s - beats * usual_s) < BEAT_TOLERANCE * usual_s)
    return float(gaps_s[on_beat].sum() / beats[on_beat].sum()) if on_beat.mean() >= _REGULAR_SHARE else None


def one_of_two_trains(starts_s: NDArray[np.float64]) -> NDArray[np.bool_] | None:
    """Which of these rising times belong to one regular train, if the rest make another of a different interval."""
    if len(starts_s) < 2 * _MIN_TRAIN:
        return None
    for last in (-1, -2):
        for earlier_s in starts_s[last - 1 : last - 2 - _MAX_BETWEEN : -1]:
            if (train := _train(starts_s, starts_s[last], starts_s[last] - earlier_s)).sum() >= _MIN_TRAIN:
                one_s, other_s = (interval_of(starts_s[each].tolist()) for each in (train, ~train))
                # Two of one interval are one radar that staggers its pulses.
                if one_s and other_s and abs(one_s / other_s - 1) > BEAT_TOLERANCE / 3:
                    return train
    return None


def _train(starts_s: NDArray[np.float64], time_s: float, interval_s: float) -> NDArray[np.bool_]:
    """Those that lie on the beat, going back from this time until two are missing."""
    train, misses = np.zeros(len(starts_s), bool), 0
    while misses < 2:
        nearest = int(np.abs(starts_s - time_s).argmin())
        if abs(starts_s[nearest] - time_s) < BEAT_TOLERANCE * interval_s:
            train[nearest], time_s, misses = True, starts_s[nearest], 0
        else:
            misses += 1
        time_s -= interval_s
    return train
