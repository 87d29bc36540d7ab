import numpy as np
import pytest

from chirptrack.tracking.signals import phase
from chirptrack.tracking.signals.delay import Ramp
from chirptrack.tracking.signals.kalman import Gaussian

DYNAMICS = phase.Dynamics(phase.EMITTER_HYPOTHESES, np.ones(2), 2 * np.pi * 128, Ramp())


def measured(*coefficients):
    return Gaussian(np.array(coefficients, float), 0.01 * np.eye(2))


def started():
    """On a chirp whose first coefficient rises by 40 a block."""
    state = np.zeros(1, phase.FILTER)[0]
    phase.start(state, measured(0, 20), DYNAMICS)
    return state


def step(state, coefficients, max_change=phase.JUMP):
    """The likelihood ratio of the next block's coefficients, which correct the filter if they can."""
    weights = np.zeros((2, len(DYNAMICS.hypotheses)))
    phase.advance(state, 1.0)
    if ratio := phase.weigh(state, measured(*coefficients), max_change, DYNAMICS, weights):
        phase.correct(state, measured(*coefficients), weights, 1.0, DYNAMICS)
    return ratio


@pytest.mark.parametrize(
    ("coefficients", "change"),
    [
        ((40, 20), phase.SLOW_DRIFT),
        ((0, 20), phase.SLOW_DRIFT),
        ((55, 35), phase.FAST_DRIFT),
        ((-300, 20), phase.FLYBACK),
        ((-300, -90), phase.JUMP),
    ],
)
def test_each_change_is_followed_only_if_it_is_allowed(coefficients, change):
    assert step(started(), coefficients, change - 1) == 0
    assert step(state := started(), coefficients, change) > 0
    assert phase.present_state(state, DYNAMICS).mean == pytest.approx(coefficients, abs=0.1)


@pytest.mark.parametrize(("rise", "expected"), [(40, 240), (0, 0)])
def test_it_coasts_as_the_signal_has_gone_on(rise, expected):
    state = started()
    for block in range(1, 5):
        step(state, (rise * block, 20))
    phase.advance(state, 2.0)
    assert phase.present_state(state, DYNAMICS).mean[0] == pytest.approx(expected, abs=0.5)


def test_it_returns_to_its_signal_after_a_stray_source():
    state = started()
    step(state, (-300, -90))
    assert step(state, (80, 20), phase.SLOW_DRIFT) > 1
