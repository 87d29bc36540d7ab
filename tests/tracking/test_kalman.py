"""The compiled steps against plain NumPy and SciPy."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import quad_vec
from scipy.stats import multivariate_normal

from chirptrack.tracking.signals import delay, kalman
from chirptrack.tracking.signals.kalman import Gaussian


def gaussian(size, seed):
    random = np.random.default_rng(seed)
    root = random.standard_normal((size, size + 2))
    return Gaussian(random.standard_normal(size), root @ root.T)


@pytest.mark.parametrize("order", range(1, 7))
def test_a_shift_moves_time_zero_exactly(order):
    coefficients = np.random.default_rng(order).standard_normal(order)
    moved = Polynomial([0, *coefficients])(Polynomial([2.5, 1]))
    np.testing.assert_allclose(kalman.shift_matrix(order, 1, 2.5) @ coefficients, moved.coef[1:])


def test_process_noise_is_the_integral_of_the_shifted_noise():
    state, noise, shift = gaussian(4, 0), np.array([0.5, 2.0, 0.1, 1.0]), kalman.shift_matrix(4, 1, 1.7)
    added, _ = quad_vec(lambda t: (part := kalman.shift_matrix(4, 1, t)) @ np.diag(noise) @ part.T, 0, 1.7)
    result = kalman.predicted(state, shift, 1.7, noise, 3.0)
    np.testing.assert_allclose(result.covariance, shift @ state.covariance @ shift.T + 3 * added)


def test_likelihood_and_gate():
    expected, measured = gaussian(3, 0), gaussian(3, 1)
    density = multivariate_normal(expected.mean, expected.covariance + measured.covariance)
    assert kalman.log_likelihood(expected, measured, 1e3) == pytest.approx(density.logpdf(measured.mean))
    distance = 2 * (density.logpdf(expected.mean) - density.logpdf(measured.mean))
    assert kalman.log_likelihood(expected, measured, 0.99 * distance) == -np.inf


@pytest.mark.parametrize("rows", [1, 4, 6])
def test_the_update_is_the_textbook_one(rows):
    prior, measured = gaussian(4, 2), gaussian(rows, 3)
    jacobian = np.random.default_rng(4).standard_normal((rows, 4))
    spread = jacobian @ prior.covariance @ jacobian.T + measured.covariance
    gain = prior.covariance @ jacobian.T @ np.linalg.inv(spread)
    result = kalman.corrected(prior, jacobian, kalman.transformed(jacobian, prior), measured)
    np.testing.assert_allclose(result.mean, prior.mean + gain @ (measured.mean - jacobian @ prior.mean))
    np.testing.assert_allclose(result.covariance, prior.covariance - gain @ spread @ gain.T, atol=1e-9)


def test_a_merge_keeps_the_mixtures_moments():
    parts = (0.7, gaussian(3, 5)), (0.3, gaussian(3, 6))
    mean = sum(share * part.mean for share, part in parts)
    second = sum(share * (part.covariance + np.outer(part.mean, part.mean)) for share, part in parts)
    result = kalman.merged(parts[0][1], parts[1][1], 0.3)
    np.testing.assert_allclose(result.mean, mean)
    np.testing.assert_allclose(result.covariance, second - np.outer(mean, mean))


def test_an_echo_is_the_sweep_at_the_delayed_time():
    state, sweep = gaussian(4, 7), Polynomial([0, 900.0, 40.0 / 2])
    difference = sweep(Polynomial([0, 1]) - Polynomial(state.mean)) - sweep
    phase, _ = delay.linearised(state, state.mean, delay.Ramp(900.0, 40.0), 6)
    np.testing.assert_allclose(phase.mean, difference.coef[1:])
