"""Whether a candidate is more than noise."""

from enum import Enum, auto

from chirptrack.estimation import levels
from chirptrack.estimation.block_model import BlockModel, Fit

# Standard deviations added to a noise level that was measured in a corridor, since the threshold assumes it is exact.
_LEVEL_MARGIN = 1.5
# Noise this much louder along a candidate's track than elsewhere may hide a source in the quiet part of the band.
_STRONG_COLOUR = 1.5


class Verdict(Enum):
    NOISE = auto()
    DOUBTFUL = auto()
    """Above white noise but not above its surroundings, which may be coloured noise or sources yet to be found."""
    SOURCE = auto()


class Evidence:
    """One source of a fit against the noise along its track, both in the units of a threshold."""

    def __init__(self, model: BlockModel, fit: Fit, index: int = 0) -> None:
        corridors = model.corridors(fit.residual, fit.sources[index])
        energy, white = fit.energies()[index], model.noise_level(fit)
        unbias = white * model.samples / fit.cost if fit.cost > white else 1.0
        level = levels.track_level(model, corridors, _LEVEL_MARGIN) * unbias
        runs, everywhere, in_beam = levels.own_corridor(model, corridors)
        # Noise that the sensors share, such as a click, piles up in one beam.
        beam_level = levels.outer_level(model, corridors, in_beam=True)
        if levels.stands_out(beam_level / level, model.snapshots - runs, 3.0):
            level = beam_level
        self.over_white = energy / white
        self.over_surroundings = energy / level
        self.is_coloured = level > _STRONG_COLOUR * white
        # A pulse or a fading source raises its own surroundings, but only in its own beam, which noise does not.
        out_of_beam = runs * (everywhere * model.channels - in_beam)
        if energy + runs * in_beam > 8 * out_of_beam:
            self.over_surroundings = max(self.over_surroundings, energy / max(beam_level, white) / 2)

    def verdict(self, threshold: float) -> Verdict:
        if self.over_surroundings > threshold:
            return Verdict.SOURCE
        return Verdict.DOUBTFUL if self.over_white > 1.5 * threshold else Verdict.NOISE
