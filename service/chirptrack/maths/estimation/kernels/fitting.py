"""Least squares on the exact wideband model, for any number of sources at once.

Each source has these unknowns, in this order: the free coordinates of its place, its coefficients from the first, its
constant phase and its log amplitude.
"""

import math

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.geometry import WAVEFORM, Geometry, phase_derivatives, respond_all
from chirptrack.maths.estimation.kernels.numerics import TERMS, solve

# Mean residual power, relative to the block's, below which rounding and not noise is left.
NOISE_FLOOR = 1e-10
FIRST_DAMPING = 1e-9


@kernel
def _inner(a: Floats, b: Floats) -> tuple[float, float]:
    """a^H b for planar (2, samples)."""
    real = imag = 0.0
    for n in range(a.shape[1]):
        real += a[0, n] * b[0, n] + a[1, n] * b[1, n]
        imag += a[0, n] * b[1, n] - a[1, n] * b[0, n]
    return real, imag


@kernel
def energy_of(data: Floats) -> float:
    flat, energy = data.reshape(data.size), 0.0
    for n in range(len(flat)):
        energy += flat[n] * flat[n]
    return energy


@kernel
def project(data: Floats, responses: Floats, amplitudes: Floats, residual: Floats) -> float:
    """Fit the responses to data (equation 9), write the residual (15) and return its energy.

    amplitudes is (sources, 3): real, imaginary and the energy that the source explains.
    """
    count, size = len(amplitudes), data.size // 2
    x, r, a = data.reshape(2, size), residual.reshape(2, size), responses.reshape(count, 2, size)
    gram, target = np.zeros((2 * count, 2 * count)), np.empty(2 * count)
    for i in range(count):
        target[2 * i], target[2 * i + 1] = _inner(a[i], x)
        gram[2 * i, 2 * i] = gram[2 * i + 1, 2 * i + 1] = amplitudes[i, 2] = energy_of(responses[i]) + 1e-12 * size
        for j in range(i):
            real, imag = _inner(a[i], a[j])
            gram[2 * i, 2 * j] = gram[2 * i + 1, 2 * j + 1] = real
            gram[2 * i, 2 * j + 1], gram[2 * i + 1, 2 * j] = -imag, imag
    solve(gram, target, 2 * count)
    for part in range(2):
        for n in range(size):
            r[part, n] = x[part, n]
    for i in range(count):
        real, imag = target[2 * i], target[2 * i + 1]
        amplitudes[i, 0], amplitudes[i, 1] = real, imag
        amplitudes[i, 2] *= real * real + imag * imag
        for n in range(size):
            r[0, n] -= real * a[i, 0, n] - imag * a[i, 1, n]
        for n in range(size):
            r[1, n] -= real * a[i, 1, n] + imag * a[i, 0, n]
    return energy_of(residual)


@kernel
def _moments(
    a: Floats, b: Floats, real: float, imag: float, powers: Floats, count: int, row: Floats, out: Floats
) -> None:
    """out[:, k, m] = (real + j imag) * sum over time of conj(a) b t**k."""
    for m in range(a.shape[1]):
        for n in range(a.shape[2]):
            row[0, n] = a[0, m, n] * b[0, m, n] + a[1, m, n] * b[1, m, n]
            row[1, n] = a[0, m, n] * b[1, m, n] - a[1, m, n] * b[0, m, n]
        for pair in range((count + 1) // 2):
            k = 2 * pair
            u = v = next_u = next_v = 0.0
            for n in range(a.shape[2]):
                x, y = row[0, n] * powers[k, n], row[1, n] * powers[k, n]
                u += x
                v += y
                next_u += x * powers[1, n]
                next_v += y * powers[1, n]
            out[0, k, m], out[1, k, m] = real * u - imag * v, real * v + imag * u
            out[0, k + 1, m], out[1, k + 1, m] = real * next_u - imag * next_v, real * next_v + imag * next_u


@inline_kernel
def _terms_in(unknown: int, places: int, order: int) -> int:
    """How many powers of t the derivative of the phase by this unknown has."""
    return order if unknown < places else 1 if unknown == places + order else unknown - places + 2


@kernel
def _normal_block(left: Floats, right: Floats, moments: Floats, half: Floats, out: Floats) -> None:
    """One pair of sources' part of the normal matrix. Its last row and column belong to the log amplitudes.

    Every derivative is the response times a polynomial, so a few moments stand in for all the inner products.
    """
    last, order, count = left.shape[0], left.shape[1] - 1, left.shape[2]
    places = last - order - 1
    for p in range(last):
        length = _terms_in(p, places, order)
        for k in range(order + 1):
            for m in range(count):
                total = 0.0
                for i in range(length):
                    total += left[p, i, m] * moments[0, i + k, m]
                half[k, m] = total
        for q in range(last):
            total = 0.0
            for k in range(_terms_in(q, places, order)):
                for m in range(count):
                    total += half[k, m] * right[q, k, m]
            out[p, q] = total
        down = across = 0.0
        for k in range(length):
            for m in range(count):
                down += left[p, k, m] * moments[1, k, m]
                across += right[p, k, m] * moments[1, k, m]
        out[p, last], out[last, p] = down, -across
    out[last, last] = out[last - 1, last - 1]


@kernel
def linearise(
    parameters: Floats,
    amplitudes: Floats,
    responses: Floats,
    residual: Floats,
    geometry: Geometry,
    gradient: Floats,
    normal: Floats,
    with_normal: bool,
) -> None:
    """Write Re(J^H r) and the lower triangle of Re(J^H J)."""
    powers, order, places = geometry.powers, geometry.order, len(geometry.free)
    count, width, channels = len(parameters), places + order + 2, residual.shape[1]
    derivatives = np.zeros((count, width - 1, order + 1, channels))
    moments, row = np.empty((2, 2 * TERMS, channels)), np.empty((2, powers.shape[1]))
    half, block = np.empty((TERMS, channels)), np.empty((width, width))
    for i in range(count):
        real, imag = amplitudes[i, 0], -amplitudes[i, 1]
        phase_derivatives(parameters[i], geometry, derivatives[i])
        _moments(responses[i], residual, real, imag, powers, order + 1, row, moments)
        for p in range(width - 1):
            total = 0.0
            for k in range(_terms_in(p, places, order)):
                for m in range(channels):
                    total += derivatives[i, p, k, m] * moments[1, k, m]
            gradient[i * width + p] = total
        gradient[i * width + width - 1] = 0.0  # the amplitudes are already at their best
        for j in range(i + 1 if with_normal else 0):
            u, v = real * amplitudes[j, 0] - imag * amplitudes[j, 1], real * amplitudes[j, 1] + imag * amplitudes[j, 0]
            if i == j:
                for k in range(2 * order + 1):
                    total = 0.0  # every sensor has the same magnitudes
                    for n in range(powers.shape[1]):
                        total += (responses[i, 0, 0, n] ** 2 + responses[i, 1, 0, n] ** 2) * powers[k, n]
                    for m in range(channels):
                        moments[0, k, m], moments[1, k, m] = u * total, 0.0
            else:
                _moments(responses[i], responses[j], u, v, powers, 2 * order + 1, row, moments)
            _normal_block(derivatives[i], derivatives[j], moments, half, block)
            for p in range(width):
                for q in range(width):
                    normal[i * width + p, j * width + q] = block[p, q]


@kernel
def step_from(
    parameters: Floats, gradient: Floats, normal: Floats, damping: float, geometry: Geometry, trial: Floats
) -> float:
    """Write to trial the parameters after one Levenberg-Marquardt step, and return the energy that it should gain."""
    free, limits, order, size = geometry.free, geometry.limits, geometry.order, len(gradient)
    width, band = len(free) + order + 2, math.pi * geometry.powers.shape[1]
    step, factor = gradient.copy(), normal.copy()
    for p in range(size):
        factor[p, p] *= 1 + damping
    for first in range(0, size, width):
        for p in range(first, first + len(free)):
            # Along a line's axis the bearing has no first-order effect, and an undamped step would be wild.
            factor[p, p] += (damping + 1e-7) * normal[first + width - 1, first + width - 1]
    solve(factor, step, size)
    for i in range(len(parameters)):
        for p in range(parameters.shape[1]):
            trial[i, p] = parameters[i, p]
        for d in range(len(free)):
            low, high = limits[free[d], 0] - trial[i, free[d]], limits[free[d], 1] - trial[i, free[d]]
            step[i * width + d] = min(max(step[i * width + d], 0.7 * low), 0.7 * high)
            trial[i, free[d]] += step[i * width + d]
        for k in range(order):
            trial[i, WAVEFORM + 1 + k] += step[i * width + len(free) + k]
        trial[i, WAVEFORM + 1] -= band * np.rint(trial[i, WAVEFORM + 1] / band)
    promised = 0.0
    for p in range(size):
        promised += step[p] * gradient[p]
    return promised


@kernel
def next_damping(damping: float, improved: bool) -> float:
    return max(damping / 10, 1e-12) if improved else max(damping * 20, 1e-7)


@kernel
def descend(
    data: Floats, start: Floats, envelopes: Floats, geometry: Geometry, steps: int, tolerance: float
) -> tuple[Floats, Floats, Floats, float, Floats, int]:
    """Levenberg-Marquardt on equation 14 from start (sources, 10), with the amplitudes solved afresh at every step.

    It stops when a step would gain less than tolerance times the residual power. Returns the parameters, the
    amplitudes (see `project`), the residual, its energy, the normal matrix and the number of points tried.
    """
    count, samples, band = len(start), data.size // 2, math.pi * data.shape[2]
    size = count * (len(geometry.free) + geometry.order + 2)
    parameters, trial = start.copy(), start.copy()
    amplitudes, trial_amplitudes = np.empty((count, 3)), np.empty((count, 3))
    residual, trial_residual = np.empty(data.shape), np.empty(data.shape)
    responses, gradient, normal = np.empty((count, *data.shape)), np.empty(size), np.zeros((size, size))
    for i in range(count):
        trial[i, WAVEFORM + 1] -= band * np.rint(trial[i, WAVEFORM + 1] / band)
    cost, damping, promised, tried = np.inf, FIRST_DAMPING, 0.0, 0
    while tried <= steps:
        respond_all(trial, envelopes, geometry, responses)
        trial_cost = project(data, responses, trial_amplitudes, trial_residual)
        improved = trial_cost < cost or tried == 0
        if improved:
            # A short step that did what the matrix promised leaves the matrix good for the next.
            gained = cost - trial_cost
            stale = not (abs(gained - promised) < 0.1 * promised and gained < 30 * trial_cost / samples)
            cost, parameters, trial = trial_cost, trial, parameters
            amplitudes, trial_amplitudes = trial_amplitudes, amplitudes
            residual, trial_residual = trial_residual, residual
            linearise(parameters, amplitudes, responses, residual, geometry, gradient, normal, stale)
        tried, damping = tried + 1, next_damping(damping, improved)
        promised = step_from(parameters, gradient, normal, damping, geometry, trial)
        if not abs(promised) > tolerance * max(cost / samples, NOISE_FLOOR):
            break
    return parameters, amplitudes, residual, cost, normal, tried
