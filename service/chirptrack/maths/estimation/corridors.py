"""The noise that one source really faces, read from ever narrower corridors about its ridge.

Real noise is neither white nor independent between sensors. The whole band gives the most exact level, a narrow
corridor the most relevant one, so a narrower corridor counts only where it differs by more than chance.
"""

import math
from itertools import starmap

import numpy as np
from msgspec import Struct

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, load, scratch, store
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR
from chirptrack.maths.estimation.kernels.geometry import Geometry, Packed
from chirptrack.maths.estimation.kernels.ridges import corridor_levels, dechirp

# Columns of the table that kernels.ridges.corridor_levels makes.
_CELLS, _EVERYWHERE, _IN_BEAM = range(3)

# Standard deviations by which each corridor must be louder than the level so far. Too low a level costs false alarms
# exponentially, and the wide corridors are exact enough to be believed at once.
_LOUDER = (0.0, 0.0, 0.0, 1.0, 2.0, 3.0)
_QUIETER = 3.5
# Standard deviations added to a level that was measured in a corridor, since a threshold assumes that it is exact.
_MARGIN = 1.5
# A corridor with fewer Fourier bins, or fewer over all the sensors, says too little.
_MIN_BINS, _MIN_CELLS = 8, 24
# A level read from n cells is itself in doubt. Student's 95 % interval is wider by about 1 + 2.5 / n in variance.
_STUDENT = 2.5


class Levels(Struct, frozen=True):
    """Noise powers about a source, per sensor and sample. Its *own* corridor is `BlockModel.corridor_bins` each way."""

    ridge: float
    """Along the ridge, over all the sensors."""
    beam: float
    """The same in its beam, where that is louder by more than chance; otherwise zero."""
    in_beam: float
    """Over the whole band."""
    own_bins: float
    own: float
    own_in_beam: float
    outer: float
    outer_in_beam: float
    """Outside its own corridor."""
    misfit_energy: float
    """In its own corridor, beyond the noise; zero unless it is more than chance."""
    steady: float
    """Of what keeps step with its waveform through the whole block: a wrong gain, or another direction."""


def measure(model: BlockModel, residual: Floats, parameters: Floats, envelopes: Floats) -> tuple[list[Levels], Floats]:
    """For each of these sources, its levels and the table behind them (see `kernels.ridges.corridor_levels`).

    Each envelope weights the residual, so that a pulse feels only what happens while it is on.
    """
    count = len(parameters)
    tables, fields = np.empty((count, model.corridors, 3)), np.empty((count, len(Levels.__struct_fields__)))
    _measure(residual, parameters, envelopes, model.geometry, tables, fields)
    return list(starmap(Levels, fields.tolist())), tables


def steady_level(table: Floats) -> float:
    """`Levels.steady`, from one source's table."""
    return table.item(-1, _EVERYWHERE)


def place_levels(model: BlockModel, table: Floats, noise: float) -> Floats:
    """The noise power that disturbs a source's place, from its table; and the same without what is steady."""
    changing, levels = table[table[:, _CELLS] > 1], np.empty((2, 2))
    bins = changing[:, [_CELLS]]
    changing[:] = np.hstack([bins - 1, (changing[:, _EVERYWHERE:] * bins - table[-1, _EVERYWHERE:]) / (bins - 1)])
    for row, each in enumerate((table, changing)):
        error_levels(each[None], model.geometry, noise, levels[row : row + 1])
    return levels[:, 0]


def stands_out(ratio: float, cells: float, deviations: float) -> bool:
    """Whether a mean of this many noise cells is too far above its expected value for chance (Wilson-Hilferty)."""
    root = 1 - 1 / (9 * cells) + deviations / (3 * math.sqrt(cells))
    return ratio > root * root * root


_stands_out = inline_kernel(stands_out)


@inline_kernel
def _ridge_level(table: Floats, channels: int) -> float:
    snapshots, steady = table[0, _CELLS], table[-1, _EVERYWHERE]
    white = level = bound = (table[0, _EVERYWHERE] * snapshots - steady) / (snapshots - 1)
    cells = snapshots * channels
    for row in range(1, len(table)):
        bins = table[row, _CELLS]
        if bins < _MIN_BINS or bins * channels < _MIN_CELLS:
            break
        narrow = (table[row, _EVERYWHERE] * bins - steady) / (bins - 1)
        deviation = level * math.sqrt(1 / (bins * channels) - 1 / cells)
        if narrow - level > _LOUDER[min(row, len(_LOUDER) - 1)] * deviation or level - narrow > _QUIETER * deviation:
            level, cells = narrow, bins * channels
            bound = level + min(abs(level - white), _MARGIN * level / math.sqrt(cells))
    return max(bound, NOISE_FLOOR)


@kernel
def _measure(
    residual: Floats, parameters: Floats, envelopes: Floats, packed: Packed, tables: Floats, fields: Floats
) -> None:
    for i in range(len(parameters)):
        z = dechirp(residual, parameters[i], packed[0])
        for m in range(z.shape[1] if len(envelopes) else 0):
            for n in range(0, z.shape[2], DOUBLES):
                store(load(z, m, n) * load(envelopes, i, n), z, m, n)
        corridor_levels(z, tables[i])
        for k, value in enumerate(_summarise(tables[i], z.shape[1], packed[0].corridor_bins)):
            fields[i, k] = value


@kernel
def levels_of(residual: Floats, parameters: Floats, geometry: Geometry) -> tuple[float, ...]:
    """The fields of one steady source's `Levels`."""
    table = scratch(geometry.corridors, 3)
    corridor_levels(dechirp(residual, parameters, geometry), table)
    return _summarise(table, geometry.channels, geometry.corridor_bins)


@inline_kernel
def _summarise(table: Floats, channels: int, corridor_bins: int) -> tuple[float, ...]:
    """The fields of `Levels`."""
    ridge, beam, snapshots, row = _ridge_level(table, channels), 0.0, table[0, _CELLS], 0
    for row in range(len(table)):
        if _stands_out(table[row, _IN_BEAM] / ridge, table[row, _CELLS], 3.0):
            beam = max(beam, table[row, _IN_BEAM] * (1 + _MARGIN / math.sqrt(table[row, _CELLS])))
        if table[row, _CELLS] < 3 * corridor_bins:
            break
    bins, own, own_in_beam = table[row, _CELLS], table[row, _EVERYWHERE], table[row, _IN_BEAM]
    outer = max((table[0, _EVERYWHERE] * snapshots - own * bins) / (snapshots - bins), NOISE_FLOOR)
    outer_in_beam = max((table[0, _IN_BEAM] * snapshots - own_in_beam * bins) / (snapshots - bins), NOISE_FLOOR)
    misfit, cells = 0.0, bins * channels
    if _stands_out(own / outer, cells * (1 - bins / snapshots), 4.0) or _stands_out(own_in_beam / outer, bins, 4.0):
        misfit = max((own - outer) * cells, (own_in_beam - outer) * bins)
    in_beam, steady = table[0, _IN_BEAM], table[-1, _EVERYWHERE]
    return ridge, beam, in_beam, bins, own, own_in_beam, outer, outer_in_beam, misfit, steady


@kernel
def error_levels(tables: Floats, packed: Packed, noise: float, out: Floats) -> None:
    """Write to out (sources, 2) the noise powers behind the error bars of each source's place and waveform."""
    geometry = packed[0]
    for i in range(len(tables)):
        out[i, 0], out[i, 1] = _disturbances(tables[i], geometry.channels, geometry.places, geometry.order, noise)


@inline_kernel
def _disturbances(table: Floats, channels: int, places: int, order: int, noise: float) -> tuple[float, float]:
    """Misfit that changes slowly disturbs an estimate as noise of its own spectral density would.

    What differs between the sensors disturbs the place, and what they share disturbs the waveform.
    """
    place = waveform = noise
    for row in range(len(table)):
        bins, everywhere, in_beam = table[row, _CELLS], table[row, _EVERYWHERE], table[row, _IN_BEAM]
        cells = max(bins * (channels - 1) - places / 2, 0.5)  # the place itself was fitted
        across = bins * (everywhere * channels - in_beam) / cells
        if across > place and _stands_out(across / noise, cells, 3.0):
            place = across * (1 + _STUDENT / max(cells, 2.0))
        cells = bins - (order + 2) / 2
        along = bins * in_beam / max(cells, 2.0)
        if cells >= 2 and along > waveform and _stands_out(along / noise, cells, 3.0):
            waveform = along
    return place, waveform
