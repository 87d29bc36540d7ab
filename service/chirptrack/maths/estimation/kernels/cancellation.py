"""The loop of the paper's Algorithm 2, for as long as each source is beyond doubt.

Most are, and returning to Python between the steps would add a fifth to a small block.
"""

from typing import Any

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, load, scratch, store
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.corridors import Levels, levels_of
from chirptrack.maths.estimation.kernels.beams import aim
from chirptrack.maths.estimation.kernels.fitting import descend
from chirptrack.maths.estimation.kernels.geometry import Packed
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.kernels.ransac import best_waveform, clear_corridor
from chirptrack.maths.estimation.kernels.ridges import likeness

_UNMEASURED = (0.0,) * len(Levels.__struct_fields__)


@kernel
def cancel_sources(
    points: Floats,
    search: tuple[Any, ...],
    bounds: tuple[float, float],
    count: int,
    data: Floats,
    parameters: Floats,
    amplitudes: Floats,
    residual: Floats,
    left: Floats,
) -> tuple[int, float, int, float, tuple[float, ...], float]:
    """Find sources one by one, and take each out of the points, the beams and the data, which leaves the residual.

    They fill parameters and amplitudes, after the count that are known. It stops at one that has several lobes, or is
    outside the bounds: the least evidence, and the most likeness to an earlier source. If that has one lobe it is
    fitted too: it is in the next row, and leaves `left` of the residual.

    Returns the new count and the residual's energy; the last source's lobes, the energy left and its `Levels`; and
    the work of the fits, in points tried and overheads.
    """
    packed, beams, places, neighbours, favour, heights, lobes, shares, power_sums, width, effort, fitting = search
    geometry, (evidence, alike), (steps, tolerance, overhead) = packed[0], bounds, fitting
    size, waveform, cost, work = geometry.places + geometry.order + 2, scratch(TERMS), 0.0, 0.0
    steady, normal = scratch(0, 0), scratch(size, size)
    while count < len(parameters):
        if not best_waveform(points, beams, neighbours, shares, power_sums, geometry.order, width, effort, waveform):
            break
        found = aim(beams, places, neighbours, favour, waveform, True, heights, lobes)
        if found != 1:
            return count, cost, found, 0.0, _UNMEASURED, work
        source, amplitude = parameters[count : count + 1], amplitudes[count : count + 1]
        _copy(lobes[0], source[0])
        cost_left, tried = descend(data, steady, packed, steps, tolerance, source, amplitude, left, normal)
        work += tried + overhead
        if evidence:
            levels = levels_of(left, source[0], geometry)
            is_clear = amplitude[0, 2] > evidence * max(levels[0], levels[1])
            if not is_clear or (count and _highest_likeness(source[0], parameters[:count], data, packed) > alike):
                return count, cost, 1, cost_left, levels, work
        clear_corridor(points, waveform, heights, width, np.pi * geometry.snapshots)
        _copy(left.reshape(left.size), residual.reshape(residual.size))
        count, cost, data = count + 1, cost_left, residual
    return count, cost, 0, 0.0, _UNMEASURED, work


@kernel
def _highest_likeness(source: Floats, others: Floats, samples: Floats, packed: Packed) -> float:
    """Of its ridge or its wavefront, to any of the others."""
    alike, highest = scratch(len(others), 3), 0.0
    likeness(source, samples, others, scratch(0, 0), np.pi * packed[0].corridor_bins, packed, alike)
    for i in range(len(others)):
        highest = max(highest, max(alike[i, 0], alike[i, 2]))
    return highest


@inline_kernel
def _copy(source: Floats, target: Floats) -> None:
    for n in range(0, len(source), DOUBLES):
        store(load(source, n), target, n)
