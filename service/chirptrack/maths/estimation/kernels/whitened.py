"""The two halves of a least-squares step under any noise model, which whitens the derivatives in between."""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.fitting import project
from chirptrack.maths.estimation.kernels.geometry import Geometry, phase_derivatives, respond_all


@kernel
def differentiate(parameters: Floats, envelopes: Floats, geometry: Geometry) -> Singles:
    """Each response times the derivative of its phase by each unknown but the log amplitude (see fitting.py).

    Returns interleaved (sources, unknowns, sensors, 2 * snapshots). The last of each source is the response itself.
    """
    powers, order, count, channels = geometry.powers, geometry.order, len(parameters), len(geometry.positions)
    unknowns, snapshots = len(geometry.free) + order + 1, powers.shape[1]
    responses, slope = np.empty((count, 2, channels, snapshots)), np.empty(snapshots)
    out = np.empty((count, unknowns, channels, 2 * snapshots), np.float32)
    respond_all(parameters, envelopes, geometry, responses)
    for i in range(count):
        derivatives = np.zeros((unknowns, order + 1, channels))
        phase_derivatives(parameters[i], geometry, derivatives)
        for p in range(unknowns):
            for m in range(channels):
                for n in range(snapshots):
                    slope[n] = 0.0
                for k in range(order + 1):
                    coefficient = derivatives[p, k, m]
                    for n in range(snapshots if coefficient else 0):
                        slope[n] += coefficient * powers[k, n]
                for n in range(snapshots):
                    out[i, p, m, 2 * n] = slope[n] * responses[i, 0, m, n]
                    out[i, p, m, 2 * n + 1] = slope[n] * responses[i, 1, m, n]
    return out


@kernel
def linearise(data: Floats, columns: Singles) -> tuple[Floats, Floats, float, Floats, Floats]:
    """From whitened planar data and the whitened result of `differentiate`, what fitting.py makes in white noise.

    Returns the amplitudes, the residual, its energy, the gradient and the normal matrix.
    """
    count, unknowns, size = columns.shape[0], columns.shape[1], data.size // 2
    width, flat = unknowns + 1, columns.reshape(count * unknowns, 2 * size)
    responses, amplitudes, residual = np.empty((count, *data.shape)), np.empty((count, 3)), np.empty(data.shape)
    planar, r = responses.reshape(count, 2, size), residual.reshape(2 * size)
    for i in range(count):
        last = np.uint64(i * unknowns + unknowns - 1)
        for n in range(size):
            planar[i, 0, n], planar[i, 1, n] = flat[last, 2 * n], flat[last, 2 * n + 1]
    cost = project(data, responses, amplitudes, residual)
    jacobian = np.empty((count * width, 2, size), np.float32)
    rows = jacobian.reshape(count * width, 2 * size)
    gradient, normal = np.empty(len(rows)), np.zeros((len(rows), len(rows)))
    for p in range(len(rows)):
        i, unknown = divmod(p, width)
        column, real, imag = np.uint64(i * unknowns + min(unknown, unknowns - 1)), amplitudes[i, 0], amplitudes[i, 1]
        u, v = (np.float32(-imag), np.float32(real)) if unknown < unknowns else (np.float32(real), np.float32(imag))
        for n in range(size):
            jacobian[p, 0, n] = u * flat[column, 2 * n] - v * flat[column, 2 * n + 1]
            jacobian[p, 1, n] = u * flat[column, 2 * n + 1] + v * flat[column, 2 * n]
        total = 0.0
        for n in range(2 * size):
            total += rows[p, n] * r[n]
        gradient[p] = total
        for q in range(p + 1):
            total = 0.0
            for n in range(2 * size):
                total += np.float64(rows[p, n]) * np.float64(rows[q, n])
            normal[p, q] = total
    return amplitudes, residual, cost, gradient, normal
