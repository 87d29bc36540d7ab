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
# A source with this many times the threshold, by the levels of its corridors, needs no closer look.
SURE = 1.5

# Noise this much louder along a ridge than elsewhere, or in a beam than in the mean sensor, is not white.
_COLOURED, _DIRECTIONAL = 1.5, 2.0
# From this much louder, a corridor may lie across an edge of the noise.
_UNEVEN = 1.15
# Fourier bins to each side of a ridge that are guard cells, and up to which the others give the level.
_GUARD_BINS, _TRAINING_BINS = 2, 15
_TRAINING_CELLS = np.r_[-_TRAINING_BINS:-_GUARD_BINS, _GUARD_BINS + 1 : _TRAINING_BINS + 1]
# The upper quartile of those cells passes over a few other sources. So few cells need a margin.
_RANK, _RANK_OVER_MEAN, _MARGIN = 3 * len(_TRAINING_CELLS) // 4, math.log(4), 1.5
# Reverberation is this much louder in a source's corridor than outside. Its spectrum, summed over runs of so many bins,
# is this much more concentrated after dechirping.
_NARROW, _RUN_BINS, _SWEEPING = 8.0, 4, 1.2
# Whitening leaves less than this share of a source in a null. Such a remnant has up to this many times the threshold.
_NULLED, _REMNANT_THRESHOLDS = 0.1, 5.0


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
        if threshold < energy / self._ridge < SURE * threshold and self._ridge > _UNEVEN * fit.level:
            self._ridge = max(self._ridge, _level_in_own_bins(fit, index))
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


def is_remnant(fit: Fit, index: int, threshold: float) -> bool:
    """Whether a weak source is what whitening left of the interference: it sits in a null, or in more of the same."""
    component = fit.components[index]
    if component.energy > _REMNANT_THRESHOLDS * threshold * fit.level:
        return False
    is_nulled = component.energy < _NULLED * abs(component.amplitude) ** 2 * fit.model.samples
    return is_nulled or (bool(fit.block.noise.terms) and fit.levels[index].misfit_energy > component.energy)


def _level_in_own_bins(fit: Fit, index: int) -> float:
    """The residual's level in just the Fourier bins that a source fills.

    A search is drawn to the loud side of an edge in the noise, where a corridor averages both sides.
    """
    model = fit.model
    own, heard = (
        np.abs(np.fft.fft(each)) ** 2 for each in (model.response(fit.components[index]), joined(fit.residual))
    )
    shares = own / own.sum(dtype=float)
    cells = max(1 / float((shares**2).sum()), 2.0)
    return float((shares * heard).sum()) / model.snapshots * cells / (cells - 1)  # the fit emptied one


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
