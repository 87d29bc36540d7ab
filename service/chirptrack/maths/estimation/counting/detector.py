"""Whether a candidate is more than noise: a test with a constant false-alarm rate, along its ridge and in its beam."""

import math
from enum import Enum, auto

import numpy as np

from chirptrack.maths.estimation.arrays import joined
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.corridors import stands_out
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels import ridges

# A beam that this many polynomials cannot explain holds an interferer.
FEW = 4

# Noise this much louder along a ridge than elsewhere, or in a beam than in the mean sensor, is not white.
_COLOURED, _DIRECTIONAL = 1.5, 2.0
# Fourier bins to each side of a ridge that are guard cells, and up to which the others give the level.
_GUARD_BINS, _TRAINING_BINS = 2, 15
_TRAINING_CELLS = np.r_[-_TRAINING_BINS:-_GUARD_BINS, _GUARD_BINS + 1 : _TRAINING_BINS + 1]
# The upper quartile of those cells passes over a few other sources. So few cells need a margin.
_RANK, _RANK_OVER_MEAN, _MARGIN = 3 * len(_TRAINING_CELLS) // 4, math.log(4), 1.5
# Reverberation is this much louder in a source's corridor than outside. Its spectrum, summed over runs of so many bins,
# is this much more concentrated after dechirping.
_NARROW, _RUN_BINS, _SWEEPING = 8.0, 4, 1.2


class Verdict(Enum):
    SOURCE = auto()
    DOUBTFUL = auto()
    """Not above its surroundings, but those may be a few more sources, or its echoes."""
    DIRECTIONAL = auto()
    """Noise that is loud in this beam."""
    COLOURED = auto()
    """Noise that is loud along this ridge."""
    NOISE = auto()


class Candidate:
    """One source of a fit, judged against a threshold in noise powers."""

    def __init__(self, fit: Fit, threshold: float, index: int = 0) -> None:
        self.fit, self.index = fit, index
        levels, energy = fit.levels[index], fit.amplitudes.item(index, 2)
        self._ridge = levels.ridge * (fit.level * fit.model.samples / fit.cost if fit.cost > fit.level else 1.0)
        self.evidence = energy / max(self._ridge, levels.beam)
        self.is_clear = self.evidence > threshold
        self.is_loud = self.is_clear or energy > threshold * fit.level
        if self.is_clear:
            self.verdict = Verdict.SOURCE
        elif self.is_loud and (verdict := self._among_others(energy / threshold)) is not None:
            self.verdict = verdict
        elif levels.beam > _DIRECTIONAL * self._ridge:
            self.verdict = Verdict.DIRECTIONAL
        else:
            self.verdict = Verdict.COLOURED if self._ridge > _COLOURED * fit.level else Verdict.NOISE

    @property
    def component(self) -> Component:
        return self.fit.components[self.index]

    def _among_others(self, allowed: float) -> Verdict | None:
        """What is loud about the ridge may be its own sidebands or echoes, or other sources; None if it is noise."""
        fit, index, levels, channels = self.fit, self.index, self.fit.levels[self.index], self.fit.model.channels
        if levels.outer_in_beam < allowed:
            out_of_beam = max((levels.own * channels - levels.own_in_beam) / (channels - 1), 1e-300)
            in_its_beam = stands_out(levels.own_in_beam / out_of_beam, levels.own_bins / 2, 3.0)
            if in_its_beam and out_of_beam < allowed and _ordered_level(fit, index) < allowed:
                return Verdict.SOURCE
        if levels.own > _NARROW * levels.outer and _sweeps_along(fit, index):
            return Verdict.SOURCE if max(self._ridge, levels.outer_in_beam) < allowed else Verdict.DOUBTFUL
        is_one_of_few = FEW * fit.energies[index] > fit.model.snapshots * levels.in_beam
        return Verdict.DOUBTFUL if is_one_of_few and levels.beam else None


def _sweeps_along(fit: Fit, index: int) -> bool:
    """Whether the residual follows the ridge, as reverberation does. Noise of any colour stays at its frequencies."""
    residual, bins = joined(fit.residual), fit.model.snapshots // _RUN_BINS * _RUN_BINS
    spectra = np.abs(np.fft.fft([residual, residual * fit.model.response(fit.components[index]).conj()])) ** 2
    still, moving = (spectra.sum(1, float)[:, :bins].reshape(2, -1, _RUN_BINS).sum(2) ** 2).sum(1)
    return bool(moving > _SWEEPING * still)


def _ordered_level(fit: Fit, index: int) -> float:
    """The level in a source's beam by ordered statistics, with or without what an envelope would explain."""
    height = math.sqrt(fit.energies[index] / fit.model.snapshots)
    cells = np.empty((2, len(_TRAINING_CELLS)))
    ridges.cells_beside(fit.own_beam(index), height, _TRAINING_CELLS, cells)
    return _MARGIN * min(sorted(row)[_RANK] for row in cells.tolist()) / _RANK_OVER_MEAN
