"""Clicks and bursts: snapshots far louder than the median one."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels import screening
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR

# Loud snapshots that fill more of the block than this are no clicks.
MAX_BLANKED_SHARE = 0.25
# The chance that a block with a noise jammer, whose power varies most from one snapshot to the next, seems to have one.
_FALSE_CLICK_RATE = 1e-3
# A snapshot whose residual is this much in phase with the sources belongs to their envelope.
_IN_PHASE = 0.7


@functools.cache
def limit(snapshots: int) -> float:
    """How many times the median power makes a click."""
    return math.log2(snapshots / _FALSE_CLICK_RATE)


def find(block: Floats, residual: Floats) -> NDArray[np.bool_] | None:
    """(snapshots,): where the planar residual of a block has clicks; None if nowhere."""
    ratio = limit(residual.shape[2])
    if not screening.has_outliers(residual, ratio):
        return None
    signal = block - residual
    power, in_phase, signal_power = (
        np.einsum("pmn,pmn->n", *pair) for pair in ((residual,) * 2, (residual, signal), (signal,) * 2)
    )
    median = np.partition(power, len(power) // 2)[len(power) // 2]
    clicks = (power > ratio * max(median, NOISE_FLOOR)) & (in_phase**2 <= _IN_PHASE * power * signal_power)
    return clicks if 0 < clicks.sum() <= MAX_BLANKED_SHARE * len(clicks) else None
