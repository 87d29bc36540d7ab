"""A track's signal: a filter of its phase polynomial, with several hypotheses of how the signal goes on.

Time is in blocks and phase in radians. The state is the phase polynomial without its constant or, for echoes of a
sweep, the polynomial of the two-way delay.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel
from chirptrack.tracking.signals import kalman
from chirptrack.tracking.signals.delay import Ramp, corrected_delay, linearised
from chirptrack.tracking.signals.kalman import Floats, Gaussian, Record

# How much a signal changes between detections: it drifts slowly or fast, flies back (the same shape at any frequency),
# or jumps to anything at all. The more that a track allows, the more easily it takes another source for its own.
SLOW_DRIFT, FAST_DRIFT, FLYBACK, JUMP = range(4)

# A signal that does not continue along its polynomial repeats its last block. `drift` scales the process noise, and
# `scatter` is in radians, beyond the error bars; both are standard deviations.
_HYPOTHESIS = np.dtype(
    [("continues", bool), ("change", int), ("drift", float), ("scatter", float), ("prior", float)], align=True
)
EMITTER_HYPOTHESES = np.array(
    [
        (True, SLOW_DRIFT, 0.01, 0, 0.45),
        (True, SLOW_DRIFT, 0.3, 0, 0.2),
        (True, SLOW_DRIFT, 0.3, 4, 0.1),
        (True, FAST_DRIFT, 6, 0, 0.1),
        (False, SLOW_DRIFT, 0.02, 0, 0.08),
        (False, FAST_DRIFT, 2, 0, 0.02),
        (False, FLYBACK, 2, 0, 0.04),
        (False, JUMP, 0, 0, 0.01),
    ],
    _HYPOTHESIS,
)
DELAY_HYPOTHESES = np.array(
    [
        (True, SLOW_DRIFT, 0.01, 0, 0.4),
        (True, SLOW_DRIFT, 0.15, 0, 0.35),
        (True, SLOW_DRIFT, 2, 0, 0.2),
        (True, SLOW_DRIFT, 0.5, 2, 0.05),
    ],
    _HYPOTHESIS,
)
MAX_HYPOTHESES = len(EMITTER_HYPOTHESES)

# The hypotheses' probabilities follow about the last three detections, and the priors keep a fifth of the say, so that
# a rare flyback is never ruled out.
_LEARNING_RATE, _PRIOR_SHARE = 0.3, 0.2
# A hypothesis with less of the probability than this is not worth an update.
_NEGLIGIBLE = 0.01
# Looks in a row after which a track forgets what it sent before a break.
_SETTLED_LOOKS = 2
# The gate lies this many standard deviations of chi-squared above its mean, plus an allowance for its long tail.
_GATE_STDS, _GATE_TAIL = 6.0, 8.0


_SIGNAL = np.dtype([("state", kalman.STORED_GAUSSIAN), ("age_blocks", float)], align=True)
FILTER = np.dtype(
    [
        ("current", _SIGNAL),
        ("former", _SIGNAL),  # from before a flyback or a jump, since what came then may have been a stray source
        ("unbroken_looks", float),
        ("probabilities", float, MAX_HYPOTHESES),  # how often each hypothesis has held lately
    ],
    align=True,
)
CURRENT, FORMER = range(2)
"""The rows of the weights that `weigh` fills."""


class Dynamics(NamedTuple):
    hypotheses: NDArray[Any]
    process_noise: Floats
    """Of each entry of the state, for a drift of 1."""
    band: float
    """The sample rate, in radians a block. A new source has each coefficient anywhere within it."""
    ramp: Ramp


@kernel
def start(phase: Record, state: Gaussian, dynamics: Dynamics) -> None:
    kalman.store(phase.current.state, state)
    phase.current.age_blocks, phase.unbroken_looks = 0.0, _SETTLED_LOOKS
    for number, hypothesis in enumerate(dynamics.hypotheses):
        phase.probabilities[number] = hypothesis.prior


@kernel
def advance(phase: Record, elapsed_blocks: float) -> None:
    phase.current.age_blocks += elapsed_blocks
    phase.former.age_blocks += elapsed_blocks


@kernel
def present_state(phase: Record, dynamics: Dynamics) -> Gaussian:
    """As just corrected, or else as the likeliest hypothesis without a break predicts."""
    if not phase.current.age_blocks:
        return kalman.stored(phase.current.state)
    best = 0
    for number, hypothesis in enumerate(dynamics.hypotheses):
        if hypothesis.change < FLYBACK and phase.probabilities[number] > phase.probabilities[best]:
            best = number
    return _predicted(phase.current, dynamics.hypotheses[best], dynamics)


@kernel
def expected_phase(state: Gaussian, ramp: Ramp, order: int) -> Gaussian:
    """What a state would be measured as."""
    return linearised(state, state.mean, ramp, order)[0] if ramp.slope else state


@kernel
def weigh(phase: Record, measured: Gaussian, max_change: int, dynamics: Dynamics, weights: Floats) -> float:
    """How much likelier a measurement is from this signal than from a new source.

    `weights`, (2, hypotheses) of zeros, receives the part of each hypothesis, for the current and the former signal.
    """
    signals, total = 1 if phase.unbroken_looks >= _SETTLED_LOOKS else 2, 0.0
    for number, hypothesis in enumerate(dynamics.hypotheses):
        prior = (1 - _PRIOR_SHARE) * phase.probabilities[number] + _PRIOR_SHARE * hypothesis.prior
        for row in range(signals if hypothesis.change <= max_change else 0):
            signal = phase.former if row == FORMER else phase.current
            weights[row, number] = prior * _likelihood_ratio(signal, hypothesis, measured, dynamics)
            total += weights[row, number]
    return total / signals


@kernel
def correct(phase: Record, measured: Gaussian, weights: Floats, looks: float, dynamics: Dynamics) -> None:
    """Update the signal that `weights` favours under each hypothesis, and merge the results.

    `looks` is the share of this block that the last detection's did not overlap.
    """
    has_returned = weights[FORMER].sum() > weights[CURRENT].sum()
    signal, chosen = (phase.former, weights[FORMER]) if has_returned else (phase.current, weights[CURRENT])
    state, total, merged, broken = measured, chosen.sum(), 0.0, 0.0
    for number, hypothesis in enumerate(dynamics.hypotheses):
        probability = chosen[number] / total
        phase.probabilities[number] += _LEARNING_RATE * (probability - phase.probabilities[number])
        if probability >= _NEGLIGIBLE:
            update = _corrected(signal, hypothesis, measured, dynamics)
            state = kalman.merged(state, update, probability / (merged + probability)) if merged else update
            merged += probability
            broken += probability * (hypothesis.change >= FLYBACK)
    has_broken = broken > 0.5
    if has_returned or (has_broken and phase.unbroken_looks > 0):
        kalman.store(phase.former.state, kalman.stored(phase.current.state))
        phase.former.age_blocks = phase.current.age_blocks
    phase.unbroken_looks = 0.0 if has_broken else 1.0 if has_returned else phase.unbroken_looks + looks
    kalman.store(phase.current.state, state)
    phase.current.age_blocks = 0.0


@kernel
def _predicted(signal: Record, hypothesis: Record, dynamics: Dynamics) -> Gaussian:
    state, elapsed, drift = kalman.stored(signal.state), signal.age_blocks, hypothesis.drift**2
    if hypothesis.continues:
        shift = kalman.shift_matrix(len(state.mean), 0 if dynamics.ramp.slope else 1, elapsed)
        return kalman.predicted(state, shift, elapsed, dynamics.process_noise, drift)
    repeated = kalman.widened(state, 1.0, drift * max(1.0, elapsed * dynamics.process_noise[0]))
    if hypothesis.change == FLYBACK:
        repeated.covariance[0, 0] += dynamics.band**2 / (2 * math.pi)  # as dense as a frequency drawn from the band
    return repeated


@kernel
def _scattered(measured: Gaussian, hypothesis: Record) -> Gaussian:
    return kalman.widened(measured, 1.0, hypothesis.scatter**2) if hypothesis.scatter else measured


@kernel
def _likelihood_ratio(signal: Record, hypothesis: Record, measured: Gaussian, dynamics: Dynamics) -> float:
    if hypothesis.change == JUMP:
        return 1.0
    order = len(measured.mean)
    expected = expected_phase(_predicted(signal, hypothesis, dynamics), dynamics.ramp, order)
    if not (dynamics.ramp.slope or expected.covariance[0, 0] < dynamics.band**2):
        return 0.0  # after a long gap, a prediction wider than the band says nothing, and rounding would spoil it
    gate = order + _GATE_STDS * math.sqrt(2 * order) + _GATE_TAIL
    return math.exp(kalman.log_likelihood(expected, _scattered(measured, hypothesis), gate)) * dynamics.band**order


@kernel
def _corrected(signal: Record, hypothesis: Record, measured: Gaussian, dynamics: Dynamics) -> Gaussian:
    if hypothesis.change == JUMP:
        return measured
    prior, noisy = _predicted(signal, hypothesis, dynamics), _scattered(measured, hypothesis)
    if dynamics.ramp.slope:
        return corrected_delay(prior, noisy, dynamics.ramp)
    return kalman.corrected(prior, np.eye(len(prior.mean)), prior, noisy)
