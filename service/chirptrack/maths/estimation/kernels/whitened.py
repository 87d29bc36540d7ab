"""The two halves of a least-squares step under any noise model, which whitens the derivatives in between."""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.jit.lanes import DOUBLES, conj, interleaved, load, separated, store, total
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.fitting import project
from chirptrack.maths.estimation.kernels.geometry import Packed, phase_derivatives, respond_all
from chirptrack.maths.estimation.kernels.numerics import first_times
from chirptrack.maths.estimation.kernels.spatial import inner


@kernel
def differentiate(parameters: Floats, envelopes: Floats, packed: Packed) -> Singles:
    """Each response times the derivative of its phase by each unknown but the log amplitude (see fitting.py).

    Returns interleaved (sources, unknowns, sensors, 2 * snapshots). The last of each source is the response itself.
    """
    geometry = packed[0]
    count, order, channels, snapshots = len(parameters), geometry.order, geometry.channels, geometry.snapshots
    unknowns = geometry.places + order + 1
    responses, derivatives = np.empty((count, 2, channels, snapshots)), np.zeros((unknowns, order + 1, channels))
    out = np.empty((count, unknowns, channels, 2 * snapshots), np.float32)
    respond_all(parameters, envelopes, geometry, responses)
    for i in range(count):
        phase_derivatives(parameters[i], geometry, derivatives)
        for p in range(unknowns):
            for m in range(channels):
                t, step = first_times(snapshots)
                for n in range(0, snapshots, DOUBLES):
                    slope = 0.0
                    for k in range(order, -1, -1):
                        slope = slope * t + derivatives[p, k, m]
                    store(interleaved(slope * load(responses[i], m, n)), out, i, p, m, 2 * n)
                    t += step
    return out


@kernel
def linearise(data: Floats, columns: Singles) -> tuple[Floats, Floats, float, Floats, Floats]:
    """From whitened planar data and the whitened result of `differentiate`, what fitting.py makes in white noise.

    Returns the amplitudes, the residual, its energy, the gradient and the normal matrix.
    """
    count, unknowns, (_, channels, snapshots) = len(columns), columns.shape[1], data.shape
    responses, amplitudes, residual = np.empty((count, *data.shape)), np.empty((count, 3)), np.empty(data.shape)
    for i in range(count):
        for m in range(channels):
            for n in range(0, snapshots, DOUBLES):
                store(separated(load(columns, i, unknowns - 1, m, 2 * n)), responses[i], m, n)
    cost = project(data, responses, False, amplitudes, residual)
    width, size, flat = unknowns + 1, count * (unknowns + 1), columns.reshape(count, unknowns, data.size)
    gradient, normal, factors = np.empty(size), np.zeros((size, size)), np.empty(size, np.complex128)
    for p in range(size):
        i, unknown = divmod(p, width)
        factors[p] = complex(amplitudes[i, 0], amplitudes[i, 1]) * (1j if unknown < unknowns else 1)
        column, along = columns[i, min(unknown, unknowns - 1)], 0j
        for m in range(channels):
            for n in range(0, snapshots, DOUBLES):
                along += conj(separated(load(column, m, 2 * n))) * load(residual, m, n)
        gradient[p] = (factors[p].conjugate() * total(along)).real
        for q in range(p + 1):
            shared = inner(flat[i, min(unknown, unknowns - 1)], flat[q // width, min(q % width, unknowns - 1)])
            normal[p, q] = (factors[p].conjugate() * factors[q] * shared).real
    return amplitudes, residual, cost, gradient, normal
