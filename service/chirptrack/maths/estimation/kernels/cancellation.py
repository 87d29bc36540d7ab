"""The loop of algorithms/low_cost.py, for as long as each source is beyond doubt.

Most are, and returning to Python between the steps would add a third to a small block.
"""

from typing import NamedTuple

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, load, scratch, store
from chirptrack.maths.estimation.arrays import Floats, Ints, Singles
from chirptrack.maths.estimation.corridors import levels_of
from chirptrack.maths.estimation.kernels.beams import aim
from chirptrack.maths.estimation.kernels.fitting import descend
from chirptrack.maths.estimation.kernels.geometry import Packed
from chirptrack.maths.estimation.kernels.ransac import Draws, best_waveform, clear_corridor
from chirptrack.maths.estimation.kernels.ridges import likeness


class Workspace(NamedTuple):
    """What a search keeps from block to block. The names are those of `RansacSearch` and its `Beamformer`."""

    geometry: Packed
    beams: Singles
    places: Floats
    neighbours: Ints
    favour: Floats
    amplitudes: Floats
    draws: Draws
    steps: int
    tolerance: float
    waveform: Floats
    lobes: Floats
    """It and `waveform` receive those of each source in turn."""


@kernel
def cancel_sure_sources(
    search: Workspace,
    support: Floats,
    least_evidence: float,
    most_likeness: float,
    count: int,
    parameters: Floats,
    amplitudes: Floats,
    residuals: Floats,
) -> tuple[int, int, int]:
    """Fill the rows of parameters and amplitudes after the first `count`, and take each source out of `residuals[0]`.

    It stops at a source that has several lobes or is in doubt. If that has one lobe, it is fitted in the next row, and
    leaves `residuals[1]`. Returns the new count, that source's lobes, and the points that the fits tried.
    """
    packed, geometry, residual, left = search.geometry, search.geometry[0], residuals[0], residuals[1]
    size, waveform, heights, points = geometry.places + geometry.order + 2, search.waveform, search.amplitudes, 0
    steady, normal = scratch(0, 0), scratch(size, size)
    while count < len(parameters) and best_waveform(support, search.beams, search.neighbours, search.draws, waveform):
        lobes = aim(
            search.beams, search.places, search.neighbours, search.favour, waveform, True, heights, search.lobes
        )
        if lobes != 1:
            return count, lobes, points
        source, amplitude = parameters[count : count + 1], amplitudes[count : count + 1]
        _copy(search.lobes[0], source[0])
        points += descend(residual, steady, packed, search.steps, search.tolerance, source, amplitude, left, normal)[1]
        if least_evidence:
            ridge, beam = levels_of(left, source[0], geometry)[:2]
            is_clear = amplitude[0, 2] > least_evidence * max(ridge, beam)
            if not is_clear or _highest_likeness(source[0], parameters[:count], residual, packed) > most_likeness:
                return count, 1, points
        clear_corridor(support, waveform, heights, search.draws.width, np.pi * geometry.snapshots)
        _copy(left.reshape(left.size), residual.reshape(residual.size))
        count += 1
    return count, 0, points


@kernel
def _highest_likeness(source: Floats, others: Floats, samples: Floats, packed: Packed) -> float:
    """Of its ridge or its wavefront, to any of the others."""
    alike, highest = scratch(len(others), 3), 0.0
    if len(others):
        likeness(source, samples, others, scratch(0, 0), np.pi * packed[0].corridor_bins, packed, alike)
    for i in range(len(others)):
        highest = max(highest, max(alike[i, 0], alike[i, 2]))
    return highest


@inline_kernel
def _copy(source: Floats, target: Floats) -> None:
    for n in range(0, len(source), DOUBLES):
        store(load(source, n), target, n)
