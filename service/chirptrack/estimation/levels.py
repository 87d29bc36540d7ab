"""The noise that one source really faces, read from the corridors about its track (kernels.tracks.corridor_levels).

Real noise is neither white nor independent between sensors. The whole band gives the most exact level, a narrow
corridor the most relevant one, so a narrower corridor counts only where it differs by more than chance.
"""

import math

from chirptrack.estimation.block_model import BlockModel
from chirptrack.estimation.kernels.fitting import NOISE_FLOOR

Corridors = list[list[float]]

# Standard deviations by which each corridor must be louder than the level so far. Too low a level costs false alarms
# exponentially, and the wide corridors are exact enough to be believed at once.
_LOUDER = (0.0, 0.0, 0.0, 1.0, 2.0, 3.0)
_QUIETER = 3.5
_MIN_CELLS = 24
# A level read from n cells is itself in doubt. Student's 95 % interval is wider by about 1 + 2.5 / n in variance.
_STUDENT = 2.5


def stands_out(ratio: float, cells: float, deviations: float = 4.0) -> bool:
    """Whether a mean of this many noise cells is too far above its expected value for chance (Wilson-Hilferty)."""
    return ratio > (1 - 1 / (9 * cells) + deviations / (3 * math.sqrt(cells))) ** 3


def track_level(model: BlockModel, corridors: Corridors, margin: float = 0.0) -> float:
    """Noise power per sensor along the track. margin adds that many standard deviations where it is not white."""
    # What keeps step with the waveform through the whole block is a wrong gain or another direction, not noise.
    steady = corridors[-1][1]
    white = level = (corridors[0][1] * model.snapshots - steady) / (model.snapshots - 1)
    cells, bound = float(model.samples), white
    for index, (runs, everywhere, _) in enumerate(corridors[1:], 1):
        narrow_cells = runs * model.channels
        if runs < 8 or narrow_cells < _MIN_CELLS:
            break
        narrow = (everywhere * runs - steady) / (runs - 1)
        deviation = level * math.sqrt(1 / narrow_cells - 1 / cells)
        if narrow - level > _LOUDER[min(index, len(_LOUDER) - 1)] * deviation or level - narrow > _QUIETER * deviation:
            level, cells = narrow, narrow_cells
            bound = level + min(abs(level - white), margin * level / math.sqrt(cells))
    return max(bound, NOISE_FLOOR)


def own_corridor(model: BlockModel, corridors: Corridors) -> list[float]:
    """The corridor that holds a source's own misfit."""
    return next(corridor for corridor in corridors if corridor[0] < 3 * model.misfit_bins)


def outer_level(model: BlockModel, corridors: Corridors, in_beam: bool) -> float:
    """Noise power outside the source's own corridor, in its beam or over the sensors."""
    own, column = own_corridor(model, corridors), 2 if in_beam else 1
    energy = corridors[0][column] * model.snapshots - own[column] * own[0]
    return max(energy / (model.snapshots - own[0]), NOISE_FLOOR)


def misfit_energy(model: BlockModel, corridors: Corridors) -> float:
    """Energy in a source's own corridor beyond the noise; zero unless it is more than chance."""
    runs, everywhere, in_beam = own_corridor(model, corridors)
    noise, cells = outer_level(model, corridors, in_beam=False), runs * model.channels
    if stands_out(everywhere / noise, cells * (1 - runs / model.snapshots)) or stands_out(in_beam / noise, runs):
        return max((everywhere - noise) * cells, (in_beam - noise) * runs)
    return 0.0


def error_levels(model: BlockModel, corridors: Corridors, noise: float) -> tuple[float, float]:
    """The noise powers behind the error bars of the angle and of the waveform.

    Misfit that changes slowly disturbs an estimate as noise of its own spectral density would. What differs between
    the sensors disturbs the angle, and what they share disturbs the waveform.
    """
    angle = waveform = noise
    channels = model.channels
    for runs, everywhere, in_beam in corridors:
        cells = runs * (channels - 1) - 0.5  # the angle itself was fitted
        across = runs * (everywhere * channels - in_beam) / cells
        if across > angle and stands_out(across / noise, cells, 3.0):
            angle = across * (1 + _STUDENT / max(cells, 2))
        cells = runs - (model.order + 2) / 2
        if cells >= 2 and (along := runs * in_beam / cells) > waveform and stands_out(along / noise, cells, 3.0):
            waveform = along
    return angle, waveform
