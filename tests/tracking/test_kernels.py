"""The compiled steps against plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.polynomial import Polynomial
from scipy.integrate import quad_vec
from scipy.optimize import linear_sum_assignment
from scipy.stats import multivariate_normal

from chirptrack.tracking import echo, kalman
from chirptrack.tracking.assignment import best_pairing


def gaussian(size, seed):
    random = np.random.default_rng(seed)
    root = random.standard_normal((size, size + 2))
    return np.vstack([random.standard_normal(size), root @ root.T])


@pytest.mark.parametrize("order", range(1, 7))
def test_a_shift_moves_time_zero_exactly(order):
    coefficients = np.random.default_rng(order).standard_normal(order)
    moved = Polynomial([0, *coefficients])(Polynomial([2.5, 1]))
    np.testing.assert_allclose(kalman.shift_matrix(order, 1, 2.5) @ coefficients, moved.coef[1:])


def test_drift_is_the_integral_of_the_shifted_noise():
    drift = np.array([0.5, 2.0, 0.1, 1.0])
    expected, _ = quad_vec(lambda t: (shift := kalman.shift_matrix(4, 1, t)) @ np.diag(drift) @ shift.T, 0, 1.7)
    np.testing.assert_allclose(kalman.drift_covariance(kalman.shift_matrix(4, 1, 1.7), 1.7, drift), expected)


def test_likelihood_and_gate():
    expected, measured, factor = gaussian(3, 0), gaussian(3, 1), np.zeros((4, 3))
    density = multivariate_normal(expected[0], expected[1:] + measured[1:] + 0.5 * np.eye(3))
    assert kalman.whiten(expected, measured, 0.5, 1e3, factor) == pytest.approx(density.logpdf(measured[0]))
    distance = 2 * (density.logpdf(expected[0]) - density.logpdf(measured[0]))
    assert kalman.whiten(expected, measured, 0.5, 0.99 * distance, factor) == -np.inf


@pytest.mark.parametrize("rows", [1, 4, 6])
def test_the_update_is_the_textbook_one(rows):
    prior, measured = gaussian(4, 2), gaussian(rows, 3)
    jacobian = np.random.default_rng(4).standard_normal((rows, 4))
    spread = jacobian @ prior[1:] @ jacobian.T + measured[1:] + 0.3 * np.eye(rows)
    gain = prior[1:] @ jacobian.T @ np.linalg.inv(spread)
    result = kalman.corrected(prior, jacobian, kalman.transformed(jacobian, prior), measured, 0.3)
    np.testing.assert_allclose(result[0], prior[0] + gain @ (measured[0] - jacobian @ prior[0]))
    np.testing.assert_allclose(result[1:], prior[1:] - gain @ spread @ gain.T, atol=1e-9)


def test_a_merge_keeps_the_mixtures_moments():
    one, other = gaussian(3, 5), gaussian(3, 6)
    mean = 0.7 * one[0] + 0.3 * other[0]
    second = sum(share * (part[1:] + np.outer(part[0], part[0])) for share, part in ((0.7, one), (0.3, other)))
    kalman.merge_into(one, other, 0.3)
    np.testing.assert_allclose(one, np.vstack([mean, second - np.outer(mean, mean)]))


def test_an_echo_is_the_sweep_at_the_delayed_time():
    delay, sweep = gaussian(4, 7), Polynomial([0, 900.0, 40.0 / 2])
    difference = sweep(Polynomial([0, 1]) - Polynomial(delay[0])) - sweep
    np.testing.assert_allclose(echo.linearised(delay, delay, 900.0, 40.0, 6)[0][0], difference.coef[1:])


@given(
    arrays(float, st.tuples(st.integers(0, 9), st.integers(0, 9)), elements=st.just(0.0) | st.floats(0.01, 50)),
    st.sampled_from([1.0, 1e6]),
)
def test_the_pairing_is_the_best_one(gains, weight):
    gains = gains * np.where(np.arange(len(gains)) % 2, weight, 1.0)[:, None]
    pairing = np.empty(len(gains), np.int64)
    best_pairing(gains, pairing)
    taken = {column: gains[row, column] for row, column in enumerate(pairing) if column >= 0}
    assert len(taken) == (pairing >= 0).sum()
    assert all(taken.values())
    assert sum(taken.values()) == pytest.approx(gains[linear_sum_assignment(gains, maximize=True)].sum(), abs=1e-5)
