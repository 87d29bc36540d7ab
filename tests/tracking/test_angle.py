import numpy as np
import pytest
from scipy.integrate import trapezoid

from chirptrack.tracking.signals import angle


def followed(angles_deg, variance=0.04):
    """A filter that has taken these angles, a step apart, and predicted the next."""
    state = np.zeros(1, angle.FILTER)[0]
    angle.start(state, angles_deg[0], variance)
    for angle_deg in angles_deg[1:]:
        angle.predict(state, 1.0)
        angle.correct(state, angle_deg, variance)
    angle.predict(state, 1.0)
    return state


def test_it_learns_a_steady_turn():
    moments = angle.combined(followed(10 + 1.5 * np.arange(20))["predicted"])
    assert (moments.angle, moments.rate) == pytest.approx((40, 1.5), abs=0.01)
    assert moments.angle_variance < 0.04


def test_it_learns_scatter_beyond_the_error_bars():
    steady, scattered = followed(np.zeros(40)), followed(np.random.default_rng(0).normal(0, 3, 40))
    assert angle.density(scattered, 5.0, 0.04) > 100 * angle.density(steady, 5.0, 0.04)


def test_the_density_sums_to_one_inside_the_gate_and_is_zero_outside():
    state, grid_deg = followed(np.zeros(10)), np.linspace(-15, 15, 1501)
    assert trapezoid([angle.density(state, each, 0.04) for each in grid_deg], grid_deg) == pytest.approx(1, abs=1e-3)
    assert angle.density(state, 16.0, 0.04) == 0
