"""A track's signal: which way of going on explains a detection, and the state that results.

Time is in blocks and phase in radians. The state is the phase polynomial without its constant, or, for echoes of a
sweep (`slope` other than 0), the polynomial of the two-way delay. `band` is the sample rate in these units.
"""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.tracking import echo
from chirptrack.tracking.kalman import (
    Floats,
    copy_into,
    corrected,
    drift_covariance,
    merge_into,
    shift_matrix,
    transformed,
    whiten,
)

# A signal continues its polynomial, repeats its last block, flies back (the same shape at any frequency), or jumps to
# anything at all.
CONTINUES, REPEATS, FLIES_BACK, JUMPS = range(4)

# How much a hypothesis dares, and so how easily it takes a stranger for the track's own.
CALM, SMOOTH, SHAPED, ANY = range(4)

# The columns of a table of hypotheses. Drift scales the process noise; scatter is in radians, beyond the error bars.
KIND, DARING, DRIFT, SCATTER, PRIOR = range(5)
EMITTER_HYPOTHESES = np.array(
    [
        (CONTINUES, CALM, 0.01, 0, 0.45),
        (CONTINUES, CALM, 0.3, 0, 0.2),
        (CONTINUES, CALM, 0.3, 4, 0.1),
        (CONTINUES, SMOOTH, 6, 0, 0.1),
        (REPEATS, CALM, 0.02, 0, 0.08),
        (REPEATS, SMOOTH, 2, 0, 0.02),
        (FLIES_BACK, SHAPED, 2, 0, 0.04),
        (JUMPS, ANY, 0, 0, 0.01),
    ]
)
SWEEP_HYPOTHESES = np.array(
    [
        (CONTINUES, CALM, 0.01, 0, 0.4),
        (CONTINUES, CALM, 0.15, 0, 0.35),
        (CONTINUES, CALM, 2, 0, 0.2),
        (CONTINUES, CALM, 0.5, 2, 0.05),
    ]
)

# The weight of the latest detection in a track's habits, and of those habits, against the table, in its priors.
_LEARNING_RATE = 0.3
_HABIT_SHARE = 0.8
# A hypothesis with less of the probability than this is not worth an update.
_NEGLIGIBLE = 0.01


@kernel
def predict(
    state: Floats, elapsed: float, hypotheses: Floats, drift: Floats, band: float, slope: float, ahead: Floats
) -> None:
    """Fill `ahead`, (hypotheses, 1 + n, n), with the state that each hypothesis expects."""
    size = state.shape[1]
    shift = shift_matrix(size, 0 if slope else 1, elapsed)
    moved, noise = transformed(shift, state), drift_covariance(shift, elapsed, drift)
    for number in range(len(hypotheses)):
        kind, scale = hypotheses[number, KIND], hypotheses[number, DRIFT] * hypotheses[number, DRIFT]
        copy_into(ahead[number], moved if kind == CONTINUES else state)
        for i in range(size):
            if kind == CONTINUES:
                for j in range(size):
                    ahead[number, 1 + i, j] += scale * noise[i, j]
            else:
                ahead[number, 1 + i, i] += scale * max(1.0, elapsed * drift[0])
        if kind == FLIES_BACK:
            ahead[number, 1, 0] += band * band / (2 * math.pi)  # as dense as a frequency drawn evenly from the band


@kernel
def weigh(
    ahead: Floats,
    measured: Floats,
    hypotheses: Floats,
    habits: Floats,
    daring: int,
    band: float,
    pitch: float,
    slope: float,
    weights: Floats,
) -> float:
    """How much likelier this phase is from the track than from a new source; `weights` gets each hypothesis's part.

    Those that dare more than `daring` are left out. A new source has each coefficient anywhere within `band`.
    """
    order = measured.shape[1]
    gate = order + 6 * math.sqrt(2 * order) + 8
    log_volume = order * math.log(band)
    factor = np.zeros((1 + order, order))
    total = 0.0
    for number in range(len(hypotheses)):
        kind, scatter = hypotheses[number, KIND], hypotheses[number, SCATTER] * hypotheses[number, SCATTER]
        ratio = 0.0
        if hypotheses[number, DARING] > daring:
            pass
        elif kind == JUMPS:
            ratio = 1.0
        else:
            expected = ahead[number]
            if slope:
                expected = echo.linearised(expected, expected, pitch, slope, order)[0]
            # After a long gap, a prediction wider than the band says nothing, and rounding would spoil its update.
            if slope or expected[1, 0] < band * band:
                ratio = math.exp(whiten(expected, measured, scatter, gate, factor) + log_volume)
        weights[number] = ratio * (_HABIT_SHARE * habits[number] + (1 - _HABIT_SHARE) * hypotheses[number, PRIOR])
        total += weights[number]
    return total


@kernel
def correct(
    ahead: Floats,
    measured: Floats,
    hypotheses: Floats,
    weights: Floats,
    pitch: float,
    slope: float,
    habits: Floats,
    state: Floats,
) -> bool:
    """Fill `state` with the merged updates and move the `habits` towards them. True if the signal broke off."""
    total = broken = merged = 0.0
    for number in range(len(hypotheses)):
        total += weights[number]
    identity = shift_matrix(measured.shape[1], 0 if slope else 1, 0.0)
    for number in range(len(hypotheses)):
        kind, scatter = hypotheses[number, KIND], hypotheses[number, SCATTER] * hypotheses[number, SCATTER]
        probability = weights[number] / total
        habits[number] += _LEARNING_RATE * (probability - habits[number])
        if probability < _NEGLIGIBLE:
            continue
        if kind == JUMPS:
            update = measured
        elif slope:
            update = echo.corrected_delay(ahead[number], measured, scatter, pitch, slope)
        else:
            update = corrected(ahead[number], identity, ahead[number], measured, scatter)
        merged += probability
        if merged > probability:
            merge_into(state, update, probability / merged)
        else:
            copy_into(state, update)
        broken += probability * (kind >= FLIES_BACK)
    return broken > 0.5


@kernel
def usual(hypotheses: Floats, habits: Floats) -> int:
    """The hypothesis to coast on."""
    best = 0
    for number in range(len(hypotheses)):
        if hypotheses[number, KIND] <= REPEATS and habits[number] > habits[best]:
            best = number
    return best
