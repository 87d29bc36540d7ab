"""Upper bounds on how much of one echo's energy can reach another place in the range-Doppler map."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.jit import inline_kernel, vectorised_kernel
from chirptrack.maths.dwells.kernels.echo import Floats, phasor

# Real boards fit the model to about 20 dB: sweeps are not quite linear, and targets are not quite points.
_MISFIT = 0.01
# What the series for the sine leaves, as spurs that can lie anywhere.
_SPURS = 1e-10
# How far a slow echo's lobes stand above the noise level that they raise, in widths of the clutter's band.
_CLUTTER_LOBES = 2.5
# An envelope's polynomials follow about one cycle along the sweep, so what they leave peaks within this many cells.
_RIPPLE_CELLS = 2.0


class Cells(NamedTuple):
    """The map's resolution."""

    range_m: float
    velocity_m_s: float
    duration_s: float
    coupling_s: float
    min_speed_m_s: float
    ranges: int
    """After which the sidelobes wrap round."""
    sweeps: int
    pulse: float
    """A pulse's length in range cells; 0 for beats."""
    edges: float
    """What a pulse's edges leave within that length, as no real pulse has the model's hard ones."""
    envelope: float
    """The share of an echo that a chip's response leaves beside it, beyond what its envelope follows."""
    sidelobes: Floats = np.zeros(0)
    """The highest from each whole cell of range outwards, for a waveform that is no linear sweep."""
    likeness: Floats = np.zeros(0)
    """(Doppler cells,), in FFT order: the highest at any range, for a waveform that differs from sweep to sweep."""
    walks: bool = False
    """Whether echoes move by cells between their pulses, as a sonar's do."""


class Reach(NamedTuple):
    """Each is (places, echoes), and a share of the echo's energy."""

    sidelobes: Floats
    leftovers: Floats
    """Once the echo has been subtracted."""
    apart: Floats
    """In cells, along range or Doppler, whichever is more."""


@inline_kernel
def _decay(cells: float, period: int) -> float:
    """The peaks of the Dirichlet kernel's power."""
    return 1 / max(1.0, np.float64(period * phasor(np.float32(cells / (2 * period)))[1]) ** 2)


@inline_kernel
def _along_range(cells: Cells, ranges: float) -> float:
    own = cells.sidelobes[round(ranges)] if ranges < len(cells.sidelobes) - 1 else 0.0
    return max(_decay(ranges, cells.ranges), own)


@inline_kernel
def _nearest_cells(cells: Cells, place: Floats, echo: Floats) -> float:
    """How near in range two motions come within the dwell; negative if they keep pace. One pulse may then be both's.

    Removing clutter copies each pulse's echo to the other pulses, where it lies still.
    """
    apart_m_s = abs(place[1] - echo[1])
    if apart_m_s * cells.duration_s < cells.range_m and abs(place[0] - echo[0]) < cells.range_m:
        return -1.0
    walk_m_s = apart_m_s + 2 * abs(echo[1]) * (cells.min_speed_m_s > 0)
    walk_m = walk_m_s * cells.duration_s / 2 + apart_m_s * abs(cells.coupling_s)
    return -1.0 if walk_m < cells.range_m / 2 else max(0.0, abs(place[0] - echo[0]) - walk_m) / cells.range_m


@vectorised_kernel
def reach(cells: Cells, places: Floats, echoes: Floats) -> Reach:
    """Both are motions, (count, 4)."""
    shape = len(places), len(echoes)
    found = Reach(np.empty(shape), np.empty(shape), np.empty(shape))
    for row in range(len(places)):
        for column in range(len(echoes)):
            velocity_m_s = places[row, 1] - echoes[column, 1]
            ranges = abs(places[row, 0] - echoes[column, 0] + velocity_m_s * cells.coupling_s) / cells.range_m
            dopplers = velocity_m_s / cells.velocity_m_s
            dopplers = abs(dopplers - cells.sweeps * np.rint(dopplers / cells.sweeps))
            # Seen with the wrong acceleration, an echo is smeared along Doppler.
            smear = abs(places[row, 2] - echoes[column, 2]) * cells.duration_s / 2 / cells.velocity_m_s
            along_doppler = _decay(max(dopplers - smear, math.sqrt(smear) / math.pi), cells.sweeps)
            along_range = _along_range(cells, ranges)
            edges = cells.edges if ranges < cells.pulse else 0.0
            ripple = cells.envelope * _decay(max(0.0, ranges - _RIPPLE_CELLS), cells.ranges)
            sidelobes, apart = along_range * along_doppler, max(ranges, dopplers)
            leftovers = (_MISFIT * along_range + edges + ripple) * along_doppler
            if len(cells.likeness) and dopplers > 1:
                repeat = max(cells.likeness[int(dopplers)], cells.likeness[int(dopplers) + 1])
                sidelobes, leftovers = max(sidelobes, repeat), leftovers + _MISFIT * repeat
            nearest = _nearest_cells(cells, places[row], echoes[column]) if cells.walks else -1.0
            if nearest >= 0:  # they share some of their pulses, and most often one
                sidelobes, apart = _along_range(cells, nearest) / cells.sweeps, max(nearest, 1.0)
                leftovers = _MISFIT * sidelobes / cells.sweeps + edges
            found.sidelobes[row, column], found.apart[row, column] = sidelobes, apart
            found.leftovers[row, column] = leftovers + _SPURS
            # The clutter's polynomials turn a slow echo into lobes on both sides of their band, which no echo fits.
            speed_m_s = max(abs(places[row, 1]), cells.min_speed_m_s)
            if abs(echoes[column, 1]) < cells.min_speed_m_s and speed_m_s < _CLUTTER_LOBES * cells.min_speed_m_s:
                found.leftovers[row, column] += along_range * (cells.min_speed_m_s / speed_m_s) ** 2
    return found


@vectorised_kernel
def into_view(cells: Cells, echoes: Floats, range_m: tuple[float, float]) -> Floats:
    """(echoes,): the sidelobes at the nearest range and speed that is reported."""
    shares = np.empty(len(echoes))
    for row in range(len(echoes)):
        ranges = max(0.0, range_m[0] - echoes[row, 0], echoes[row, 0] - range_m[1]) / cells.range_m
        dopplers = max(0.0, cells.min_speed_m_s - abs(echoes[row, 1])) / cells.velocity_m_s
        shares[row] = _decay(ranges, cells.ranges) * _decay(dopplers, cells.sweeps)
    return shares
