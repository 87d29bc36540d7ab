"""The loop of the paper's Algorithm 2, for as long as each source is beyond doubt.

Most are, and returning to Python between the steps would add a fifth to a small block.
"""

from typing import Any

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, load, scratch, store
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.corridors import loudest_level
from chirptrack.maths.estimation.kernels.beams import aim
from chirptrack.maths.estimation.kernels.fitting import descend
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, Packed
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.kernels.ransac import best_waveform, clear_corridor
from chirptrack.maths.estimation.kernels.ridges import likeness


@kernel
def cancel_sources(
    points: Floats,
    search: tuple[Any, ...],
    packed: Packed,
    bounds: tuple[float, float],
    count: int,
    parameters: Floats,
    amplitudes: Floats,
    residual: Floats,
    lobes: Floats,
) -> tuple[int, int, int]:
    """Find sources one by one, and take each out of the points, the beams and the residual.

    They fill parameters and amplitudes, after the count that are known. It stops at one that has several lobes, or is
    outside the bounds: the least evidence, and the most likeness to an earlier source. That one is left in lobes.

    Returns the new count, the number of those lobes, and how many points the fits tried.
    """
    beams, places, neighbours, favour, heights, shares, power_sums, width, effort, steps, tolerance = search
    geometry, (evidence, alike), steady, tried = packed[0], bounds, np.empty((0, 0)), 0
    size, waveform = geometry.places + geometry.order + 2, scratch(TERMS)
    left, normal = np.empty(residual.shape), np.empty((size, size))
    while count < len(parameters):
        if not best_waveform(points, beams, neighbours, shares, power_sums, geometry.order, width, effort, waveform):
            break
        found = aim(beams, places, neighbours, favour, waveform, True, heights, lobes)
        if found != 1:
            return count, found, tried
        source, amplitude = parameters[count : count + 1], amplitudes[count : count + 1]
        for p in range(PARAMETERS):
            source[0, p] = lobes[0, p]
        _, its_points = descend(residual, steady, packed, steps, tolerance, source, amplitude, left, normal)
        if evidence and not amplitude[0, 2] > evidence * loudest_level(left, source[0], geometry):
            return count, 1, tried
        if count and alike < np.inf and _highest_likeness(source[0], parameters[:count], residual, packed) > alike:
            return count, 1, tried
        clear_corridor(points, waveform, heights, width, np.pi * geometry.snapshots)
        _copy(left.reshape(left.size), residual.reshape(residual.size))
        count, tried = count + 1, tried + its_points
    return count, 0, tried


@kernel
def _highest_likeness(source: Floats, others: Floats, samples: Floats, packed: Packed) -> float:
    """Of its ridge or its wavefront, to any of the others."""
    alike, highest = np.empty((len(others), 3)), 0.0
    likeness(source, samples, others, np.empty((0, 0)), np.pi * packed[0].corridor_bins, packed, alike)
    for i in range(len(others)):
        highest = max(highest, max(alike[i, 0], alike[i, 2]))
    return highest


@inline_kernel
def _copy(source: Floats, target: Floats) -> None:
    for n in range(0, len(source), DOUBLES):
        store(load(source, n), target, n)
