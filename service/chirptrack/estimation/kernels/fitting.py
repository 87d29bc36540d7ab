"""Least squares on the exact wideband model, for any number of sources at once."""

import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.kernels.numerics import TERMS, phase_at, phasor, solve, terms
from chirptrack.jit import inline_kernel, kernel

# Mean residual power, relative to the block's, below which rounding and not noise is left.
NOISE_FLOOR = 1e-10
# The column of a source that names its envelope.
ENVELOPE = TERMS


@inline_kernel
def delay(sensors: Floats, m: int, cos: float, sin: float) -> float:
    return sensors[1, m] * sin - sensors[0, m] * cos


@kernel
def respond(source: Floats, powers: Floats, sensors: Floats, carrier: float, out: Floats) -> None:
    """Write one source's unit response to planar out (2, sensors, snapshots)."""
    cos, sin, c = math.cos(source[0]), math.sin(source[0]), terms(source)
    for m in range(out.shape[1]):
        late = delay(sensors, m, cos, sin)
        heard = (-carrier * late, c[1], c[2], c[3], c[4], c[5], c[6])
        for n in range(out.shape[2]):
            out[0, m, n], out[1, m, n] = phasor(phase_at(heard, powers[1, n] - late))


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
    flat = data.reshape(2, data.size // 2)
    return _inner(flat, flat)[0]


@kernel
def tone_amplitudes(data: Floats, tone: Floats) -> Floats:
    """(2, sensors): the amplitude of a planar tone (2, snapshots) in each sensor."""
    out = np.empty((2, data.shape[1]))
    for m in range(data.shape[1]):
        real = imag = 0.0
        for n in range(data.shape[2]):
            real += tone[0, n] * data[0, m, n] + tone[1, n] * data[1, m, n]
            imag += tone[0, n] * data[1, m, n] - tone[1, n] * data[0, m, n]
        out[0, m], out[1, m] = real / data.shape[2], imag / data.shape[2]
    return out


@kernel
def project(data: Floats, responses: Floats, tone: Floats, amplitudes: Floats, residual: Floats) -> float:
    """Fit the first responses to data, write the residual and return its energy.

    amplitudes is (sources, 3): real, imaginary and the energy that the source explains. A planar tone, unless it is
    empty, is fitted along with them, with an amplitude for each sensor.
    """
    count, size, channels, snapshots = len(amplitudes), data.size // 2, data.shape[1], tone.shape[1]
    r, a = residual.reshape(2, size), responses.reshape(len(responses), 2, size)
    gram, target, shares = np.zeros((2 * count, 2 * count)), np.empty(2 * count), np.zeros((count, 2, channels))
    for part in range(2):
        for m in range(channels):
            for n in range(data.shape[2]):
                residual[part, m, n] = data[part, m, n]
    _remove_tone(residual, tone)
    for i in range(count):
        if snapshots:
            share = tone_amplitudes(responses[i], tone)
            for m in range(channels):
                shares[i, 0, m], shares[i, 1, m] = share[0, m], share[1, m]
        target[2 * i], target[2 * i + 1] = _inner(a[i], r)
        amplitudes[i, 2] = max(size - snapshots * _inner(shares[i], shares[i])[0], 1e-3 * size)
        gram[2 * i, 2 * i] = gram[2 * i + 1, 2 * i + 1] = amplitudes[i, 2]
        for j in range(i):
            real, imag = _inner(a[i], a[j])
            shared_real, shared_imag = _inner(shares[i], shares[j])
            real, imag = real - snapshots * shared_real, imag - snapshots * shared_imag
            gram[2 * i, 2 * j] = gram[2 * i + 1, 2 * j + 1] = real
            gram[2 * i, 2 * j + 1], gram[2 * i + 1, 2 * j] = -imag, imag
    solve(gram, target, 2 * count)
    for i in range(count):
        real, imag = target[2 * i], target[2 * i + 1]
        amplitudes[i, 0], amplitudes[i, 1] = real, imag
        amplitudes[i, 2] *= real * real + imag * imag
        for n in range(size):
            r[0, n] -= real * a[i, 0, n] - imag * a[i, 1, n]
        for n in range(size):
            r[1, n] -= real * a[i, 1, n] + imag * a[i, 0, n]
    _remove_tone(residual, tone)
    return energy_of(residual)


@kernel
def _remove_tone(data: Floats, tone: Floats) -> None:
    if tone.shape[1]:
        share = tone_amplitudes(data, tone)
        for m in range(data.shape[1]):
            real, imag = share[0, m], share[1, m]
            for n in range(data.shape[2]):
                data[0, m, n] -= real * tone[0, n] - imag * tone[1, n]
                data[1, m, n] -= real * tone[1, n] + imag * tone[0, n]


@kernel
def _phase_derivatives(source: Floats, order: int, sensors: Floats, carrier: float, out: Floats) -> None:
    """out[p, k, m]: coefficient of t**k in the derivative of sensor m's phase by parameter p.

    The parameters are the angle, the coefficients from the first, and the constant phase.
    """
    cos, sin = math.cos(source[0]), math.sin(source[0])
    for m in range(sensors.shape[1]):
        late, turn = delay(sensors, m, cos, sin), delay(sensors, m, -sin, cos)
        out[order + 1, 0, m] = 1.0
        for k in range(order + 1):
            out[0, k, m] = 0.0
        out[0, 0, m] = -turn * carrier
        for p in range(1, order + 1):
            below = order + 1 if p == 1 else p - 1  # the row of (t - late)**(p - 1)
            carry = 0.0
            for k in range(p):
                out[0, k, m] -= turn * p * source[p] * out[below, k, m]
                out[p, k, m] = carry - late * out[below, k, m]
                carry = out[below, k, m]
            out[p, p, m] = carry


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


@kernel
def _normal_block(left: Floats, right: Floats, moments: Floats, order: int, half: Floats, out: Floats) -> None:
    """One pair of sources' part of the normal matrix. Its last row and column belong to the log amplitudes.

    Every derivative is the response times a polynomial, so a few moments stand in for all the inner products.
    """
    count, last = left.shape[2], order + 2
    for p in range(last):
        degree = order - 1 if p == 0 else p % (order + 1)
        for k in range(order + 1):
            for m in range(count):
                total = 0.0
                for i in range(degree + 1):
                    total += left[p, i, m] * moments[0, i + k, m]
                half[k, m] = total
        for q in range(last):
            total = 0.0
            for k in range(order if q == 0 else q % (order + 1) + 1):
                for m in range(count):
                    total += half[k, m] * right[q, k, m]
            out[p, q] = total
        down = across = 0.0
        for k in range(degree + 1):
            for m in range(count):
                down += left[p, k, m] * moments[1, k, m]
                across += right[p, k, m] * moments[1, k, m]
        out[p, last], out[last, p] = down, -across
    out[last, last] = out[last - 1, last - 1]


@kernel
def linearise(
    sources: Floats,
    amplitudes: Floats,
    responses: Floats,
    residual: Floats,
    order: int,
    powers: Floats,
    sensors: Floats,
    carrier: float,
    gradient: Floats,
    normal: Floats,
    with_normal: bool,
) -> None:
    """Re(J^H r) and the lower triangle of Re(J^H J), by angle, coefficients, phase and log amplitude of each source."""
    count, width, channels = len(sources), order + 3, sensors.shape[1]
    derivatives = np.empty((count, order + 2, order + 1, channels))
    moments, row = np.empty((2, 2 * TERMS, channels)), np.empty((2, powers.shape[1]))
    half, block = np.empty((TERMS, channels)), np.empty((width, width))
    for i in range(count):
        real, imag = amplitudes[i, 0], -amplitudes[i, 1]
        _phase_derivatives(sources[i], order, sensors, carrier, derivatives[i])
        _moments(responses[i], residual, real, imag, powers, order + 1, row, moments)
        for p in range(order + 2):
            total = 0.0
            for k in range(order if p == 0 else p % (order + 1) + 1):
                for m in range(channels):
                    total += derivatives[i, p, k, m] * moments[1, k, m]
            gradient[i * width + p] = total
        gradient[i * width + order + 2] = 0.0  # the amplitudes are already at their best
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
            _normal_block(derivatives[i], derivatives[j], moments, order, half, block)
            for p in range(width):
                for q in range(width):
                    normal[i * width + p, j * width + q] = block[p, q]


@kernel
def descend(
    data: Floats,
    start: Floats,
    order: int,
    powers: Floats,
    sensors: Floats,
    carrier: float,
    low_rad: float,
    high_rad: float,
    steps: int,
    tolerance: float,
    envelopes: Floats,
    tone: Floats,
    responses: Floats,
) -> tuple[Floats, Floats, Floats, float, Floats]:
    """Levenberg-Marquardt from start (sources, 8), with the amplitudes solved afresh at every step.

    It stops when a step would gain less than tolerance times the residual power.
    Returns the sources, their amplitudes (see `project`), the residual, its energy and the normal matrix.
    """
    count, width, samples = len(start), order + 3, data.size // 2
    size = count * width
    sources, trial = start.copy(), start.copy()
    amplitudes, trial_amplitudes = np.empty((count, 3)), np.empty((count, 3))
    residual, trial_residual = np.empty_like(data), np.empty_like(data)
    gradient, step = np.empty(size), np.empty(size)
    normal, factor = np.zeros((size, size)), np.empty((size, size))
    cost, damping, promised, band = np.inf, 1e-9, 0.0, math.pi * powers.shape[1]
    for taken in range(steps + 1):
        for i in range(count):
            trial[i, 1] -= band * np.rint(trial[i, 1] / band)
            respond(trial[i], powers, sensors, carrier, responses[i])
            row = int(trial[i, ENVELOPE])
            if row > 0:
                for m in range(data.shape[1]):
                    for n in range(data.shape[2]):
                        responses[i, 0, m, n] *= envelopes[row, n]
                        responses[i, 1, m, n] *= envelopes[row, n]
        trial_cost = project(data, responses, tone, trial_amplitudes, trial_residual)
        if trial_cost < cost or taken == 0:
            # A short step that did what the matrix promised leaves the matrix good for the next.
            gained = cost - trial_cost
            stale = not (abs(gained - promised) < 0.1 * promised and gained < 30 * trial_cost / samples)
            cost, damping = trial_cost, max(damping / 10, 1e-12)
            sources, trial = trial, sources
            amplitudes, trial_amplitudes = trial_amplitudes, amplitudes
            residual, trial_residual = trial_residual, residual
            linearise(
                sources, amplitudes, responses, residual, order, powers, sensors, carrier, gradient, normal, stale
            )
        else:
            damping = max(damping * 20, 1e-7)
        for p in range(size):
            step[p] = gradient[p]
            for q in range(p + 1):
                factor[p, q] = normal[p, q]
            factor[p, p] *= 1 + damping
        for i in range(count):
            # Along a line's axis the angle has no first-order effect, and an undamped step would be wild.
            factor[i * width, i * width] += (damping + 1e-7) * normal[i * width + order + 1, i * width + order + 1]
        solve(factor, step, size)
        promised = 0.0
        for i in range(count):
            angle = sources[i, 0]
            step[i * width] = min(max(step[i * width], 0.7 * (low_rad - angle)), 0.7 * (high_rad - angle))
            for p in range(order + 1):
                trial[i, p] = sources[i, p] + step[i * width + p]
            for p in range(width):
                promised += step[i * width + p] * gradient[i * width + p]
        if not abs(promised) > tolerance * max(cost / samples, NOISE_FLOOR):
            break
    return sources, amplitudes, residual, cost, normal
