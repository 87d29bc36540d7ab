"""Least squares on the exact wideband model, for any number of sources at once.

Each source has these unknowns, in this order: the free coordinates of its place, its coefficients from the first, its
constant phase and its log amplitude.
"""

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, conj, load, load_padded, power, scratch, store, store_padded, total
from chirptrack.maths.cholesky import solve
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.geometry import (
    PARAMETERS,
    WAVEFORM,
    Geometry,
    Packed,
    phase_derivatives,
    respond_all,
)
from chirptrack.maths.estimation.kernels.numerics import TERMS, first_times
from chirptrack.maths.model.array import MAX_SENSORS

# Mean residual power, relative to the block's, below which rounding and not noise is left.
NOISE_FLOOR = 1e-10
FIRST_DAMPING = 1e-9
# A pass over the samples sums this many moments, and three passes are enough for any order.
_MOMENTS = 5
_MAX_MOMENTS = 3 * _MOMENTS
# A step that did what the normal matrix promised, and gained fewer noise powers than this, leaves it good for the next.
_SHORT_STEP = 30.0


@inline_kernel
def inner(a: Floats, b: Floats) -> complex:
    """a^H b for planar (2, samples)."""
    by_real = by_imag = 0j  # in one sum, each product would wait on the other
    for n in range(0, a.shape[1], DOUBLES):
        x, y = load(a, n), load(b, n)
        by_real, by_imag = by_real + x.real * y, by_imag + x.imag * y
    return total(by_real) - 1j * total(by_imag)


@kernel
def energy_of(data: Floats) -> float:
    flat = data.reshape(2, data.size // 2)
    return inner(flat, flat).real


@kernel
def project(data: Floats, responses: Floats, are_unit: bool, amplitudes: Floats, residual: Floats) -> float:
    """Fit the responses to data (equation 9), write the residual (15) and return its energy.

    amplitudes is (sources, 3): real, imaginary and the energy that the source explains. are_unit says that each
    response is known to have a mean square of one.
    """
    count, size = len(amplitudes), data.size // 2
    x, r, a = data.reshape(2, size), residual.reshape(2, size), responses.reshape(count, 2, size)
    gram, target = scratch(2 * count, 2 * count), scratch(2 * count)
    for i in range(count):
        heard = inner(a[i], x)
        target[2 * i], target[2 * i + 1] = heard.real, heard.imag
        for j in range(i + 1):
            shared = (complex(size) if are_unit and i == j else inner(a[i], a[j])) + 1e-12 * size * (i == j)
            gram[2 * i, 2 * j] = gram[2 * i + 1, 2 * j + 1] = amplitudes[i, 2] = shared.real
            gram[2 * i, 2 * j + 1], gram[2 * i + 1, 2 * j] = -shared.imag, shared.imag
    solve(gram, target, 2 * count)
    for i in range(count):
        amplitudes[i, 0], amplitudes[i, 1] = target[2 * i], target[2 * i + 1]
        amplitudes[i, 2] *= target[2 * i] * target[2 * i] + target[2 * i + 1] * target[2 * i + 1]
    energy = 0.0
    for n in range(0, size, DOUBLES):
        left = load(x, n)
        for i in range(count):
            left -= complex(target[2 * i], target[2 * i + 1]) * load(a[i], n)
        store(left, r, n)
        energy += power(left)
    return total(energy)


@kernel
def _moments(a: Floats, b: Floats, factor: complex, sensors: int, count: int, out: Floats) -> None:
    """Planar out[k, m] = factor * sum over time of conj(a) b t**k, for at least count values of k."""
    for m in range(sensors):
        for first in range(0, count, _MOMENTS):
            t, step = first_times(a.shape[2])
            s0 = s1 = s2 = s3 = s4 = 0j
            for n in range(0, a.shape[2], DOUBLES):
                z, square = conj(load(a, m, n)) * load(b, m, n), t * t
                for _ in range(0, first, _MOMENTS):
                    z *= square * square * t
                s0, s1, s2 = s0 + z, s1 + z * t, s2 + z * square
                s3, s4 = s3 + z * (square * t), s4 + z * (square * square)
                t += step
            for k, moment in enumerate((total(s0), total(s1), total(s2), total(s3), total(s4))):
                turned = factor * moment
                out[0, first + k, m], out[1, first + k, m] = turned.real, turned.imag


@inline_kernel
def _terms_in(unknown: int, places: int, order: int) -> int:
    """How many powers of t the derivative of the phase by this unknown has."""
    return order if unknown < places else 1 if unknown == places + order else unknown - places + 2


@inline_kernel
def _weighted(derivatives: Floats, p: int, length: int, moments: Floats) -> float:
    """The sum, over the sensors, of one derivative's terms times their moments."""
    sums = 0.0
    for m in range(0, derivatives.shape[2], DOUBLES):
        for k in range(length):
            sums += load_padded(derivatives, p, k, m) * load_padded(moments, k, m)
    return total(sums)


@inline_kernel
def _normal_block(left: Floats, right: Floats, moments: Floats, normal: Floats, row: int, column: int) -> None:
    """One pair of sources' part of the normal matrix. Its last row and column belong to the log amplitudes.

    Every derivative is the response times a polynomial, so a few moments stand in for all the inner products.
    """
    last, order, half = left.shape[0], left.shape[1] - 1, scratch(TERMS, MAX_SENSORS)
    places = last - order - 1
    for p in range(last):
        length = _terms_in(p, places, order)
        for m in range(0, left.shape[2], DOUBLES):
            for k in range(order + 1):
                sums = 0.0
                for i in range(length):
                    sums += load_padded(left, p, i, m) * load_padded(moments, 0, i + k, m)
                store_padded(sums, half, k, m)
        for q in range(last):
            normal[row + p, column + q] = _weighted(right, q, _terms_in(q, places, order), half)
        normal[row + p, column + last] = _weighted(left, p, length, moments[1])
        normal[row + last, column + p] = -_weighted(right, p, length, moments[1])
    normal[row + last, column + last] = normal[row + last - 1, column + last - 1]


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
    order, places, channels = geometry.order, geometry.places, geometry.channels
    count, width, padded = len(parameters), places + order + 2, (channels + DOUBLES - 1) // DOUBLES * DOUBLES
    derivatives, moments = np.zeros((count, width - 1, order + 1, padded)), np.zeros((2, _MAX_MOMENTS, padded))
    for i in range(count):
        conjugate = complex(amplitudes[i, 0], -amplitudes[i, 1])
        phase_derivatives(parameters[i], geometry, derivatives[i])
        _moments(responses[i], residual, conjugate, channels, order + 1, moments)
        for p in range(width - 1):
            gradient[i * width + p] = _weighted(derivatives[i], p, _terms_in(p, places, order), moments[1])
        gradient[i * width + width - 1] = 0.0  # the amplitudes are already at their best
        for j in range(i + 1 if with_normal else 0):
            factor = conjugate * complex(amplitudes[j, 0], amplitudes[j, 1])
            sensors = 1 if i == j else channels  # a source has the same magnitudes at every sensor
            _moments(responses[i], responses[j], factor, sensors, 2 * order + 1, moments)
            for m in range(sensors, channels):
                for k in range(2 * order + 1):
                    moments[0, k, m], moments[1, k, m] = moments[0, k, 0], 0.0
            _normal_block(derivatives[i], derivatives[j], moments, normal, i * width, j * width)


@kernel
def step_from(
    parameters: Floats, gradient: Floats, normal: Floats, damping: float, packed: Packed, trial: Floats
) -> float:
    """Write to trial the parameters after one Levenberg-Marquardt step, and return the energy that it should gain."""
    geometry, size = packed[0], len(gradient)
    free, places, limits, order = geometry.free, geometry.places, geometry.limits, geometry.order
    width, step, factors = places + order + 2, scratch(size), np.empty((size, size))
    for p in range(size):
        step[p] = gradient[p]
        for q in range(0, p + 1, DOUBLES):
            store(load(normal, p, q), factors, p, q)
        factors[p, p] *= 1 + damping
    for i in range(len(parameters)):
        for p in range(i * width, i * width + places):
            # Along a line's axis the bearing has no first-order effect, and an undamped step would be wild.
            factors[p, p] += (damping + 1e-7) * normal[i * width + width - 1, i * width + width - 1]
    solve(factors, step, size)
    _copy(parameters, trial)
    for i in range(len(parameters)):
        for d in range(places):
            low, high = limits[free[d], 0] - trial[i, free[d]], limits[free[d], 1] - trial[i, free[d]]
            step[i * width + d] = min(max(step[i * width + d], 0.7 * low), 0.7 * high)
            trial[i, free[d]] += step[i * width + d]
        for k in range(order):
            trial[i, WAVEFORM + 1 + k] += step[i * width + places + k]
    promised = 0.0
    for p in range(size):
        promised += step[p] * gradient[p]
    return promised


@inline_kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for p in range(source.shape[1]):
            target[i, p] = source[i, p]


def next_damping(damping: float, improved: bool) -> float:
    return max(damping / 10, 1e-12) if improved else max(damping * 20, 1e-7)


_next_damping = inline_kernel(next_damping)


@kernel
def _aligned(count: int, like: Floats) -> Floats:
    """Room for so many arrays like this, in which lanes do not straddle cache lines."""
    room = np.empty(count * like.size + DOUBLES)
    first = -(np.int64(room.ctypes.data) // 8) % DOUBLES
    return room[first : first + count * like.size].reshape((count, *like.shape))


@kernel
def descend(
    data: Floats,
    envelopes: Floats,
    packed: Packed,
    steps: int,
    tolerance: float,
    parameters: Floats,
    amplitudes: Floats,
    residual: Floats,
    normal: Floats,
) -> tuple[float, int]:
    """Levenberg-Marquardt on equation 14, with the amplitudes solved afresh at every step.

    It moves parameters (sources, 10) until a step would gain less than tolerance times the residual power, and writes
    the last three for where they end. Returns the residual's energy and the number of points tried.
    """
    geometry, samples = packed[0], data.size // 2
    trial, gradient, responses = (
        scratch(len(parameters), PARAMETERS),
        scratch(len(normal)),
        _aligned(len(parameters), data),
    )
    _copy(parameters, trial)
    cost, damping, promised, tried, is_done = np.inf, FIRST_DAMPING, 0.0, 0, False
    while True:
        respond_all(trial, envelopes, geometry, responses)
        trial_cost = project(data, responses, True, amplitudes, residual)
        if is_done:
            return cost, tried
        improved = trial_cost < cost or tried == 0
        if improved:
            gained, cost = cost - trial_cost, trial_cost
            is_stale = not (abs(gained - promised) < 0.1 * promised and gained < _SHORT_STEP * cost / samples)
            _copy(trial, parameters)
            linearise(parameters, amplitudes, responses, residual, geometry, gradient, normal, is_stale)
        tried, damping = tried + 1, _next_damping(damping, improved)
        promised = step_from(parameters, gradient, normal, damping, packed, trial)
        is_done = tried > steps or not abs(promised) > tolerance * max(cost / samples, NOISE_FLOOR)
        if is_done and improved:
            return cost, tried
        if is_done:  # the amplitudes and the residual are those of a step that failed
            _copy(parameters, trial)


@kernel
def correlations_with_stronger(normal: Floats, width: int, out: Floats) -> float:
    """Write each source's highest squared correlation with a stronger one, and return the highest of all.

    They follow from the normal matrix's rows for phase and amplitude.
    """
    highest = 0.0
    for i in range(len(out)):
        out[i] = 0.0
        for j in range(i):
            row, column = (i + 1) * width - 2, (j + 1) * width - 2
            mine, theirs = normal[row, row], normal[column, column]
            weaker, shared = i if mine < theirs else j, normal[row, column] ** 2 + normal[row, column + 1] ** 2
            out[weaker] = max(out[weaker], shared / (mine * theirs + 1e-300))
            highest = max(highest, out[weaker])
    return highest
