"""The two halves of a least-squares step under any noise model, which whitens the derivatives in between."""

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, interleaved, load, separated, store
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.kernels.fitting import inner, project
from chirptrack.maths.estimation.kernels.geometry import Packed, phase_derivatives, respond_all
from chirptrack.maths.estimation.kernels.numerics import first_times


@kernel
def differentiate(parameters: Floats, envelopes: Floats, packed: Packed, out: Singles) -> None:
    """Write each response times the derivative of its phase by each unknown but the log amplitude (see fitting.py).

    out is interleaved (sources, unknowns, sensors, 2 * snapshots). The last of each source is the response itself.
    """
    geometry = packed[0]
    count, order, channels, snapshots = len(parameters), geometry.order, geometry.channels, geometry.snapshots
    unknowns = geometry.places + order + 1
    responses, derivatives = np.empty((count, 2, channels, snapshots)), np.zeros((unknowns, order + 1, channels))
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


@kernel
def linearise(
    data: Floats, columns: Singles, amplitudes: Floats, residual: Floats, gradient: Floats, normal: Floats
) -> float:
    """From whitened planar data and the whitened result of `differentiate`, what fitting.py makes in white noise.

    It writes the last four, and returns the residual's energy.
    """
    count, unknowns, size = len(columns), columns.shape[1], data.size // 2
    flat, planar = columns.reshape(count, unknowns, 2 * size), np.empty((unknowns, count, 2, size))
    for i in range(count):
        for p in range(unknowns):
            for n in range(0, size, DOUBLES):
                store(separated(load(flat, i, p, 2 * n)), planar[p, i], n)
    cost = project(data, planar[-1], False, amplitudes, residual)
    width, left = unknowns + 1, residual.reshape(2, size)
    for i in range(count):
        for p in range(unknowns):
            # A phase's column is j times this, and the log amplitude's is the last without the j.
            row, mine = i * width + p, complex(amplitudes[i, 0], -amplitudes[i, 1])
            along = mine * inner(planar[p, i], left)
            gradient[row], gradient[i * width + unknowns] = along.imag, along.real
            for j in range(i + 1):
                for q in range(unknowns if j < i else p + 1):
                    shared = mine * complex(amplitudes[j, 0], amplitudes[j, 1]) * inner(planar[p, i], planar[q, j])
                    _enter(shared, i * width, p, j * width, q, unknowns - 1, normal)
    return cost


@inline_kernel
def _enter(shared: complex, row: int, p: int, column: int, q: int, last: int, normal: Floats) -> None:
    """One inner product gives the entries of two phase terms, and of the log amplitudes where either is the last."""
    normal[row + p, column + q] = shared.real
    if p == last:
        normal[row + p + 1, column + q] = -shared.imag
    if q == last:
        normal[row + p, column + q + 1] = shared.imag
    if p == q == last:
        normal[row + p + 1, column + q + 1] = shared.real
