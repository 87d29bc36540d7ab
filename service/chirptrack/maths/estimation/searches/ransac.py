"""The paper's search for one source: RANSAC on the sparse support of the beams' spectrograms.

K. Debre, T. Fei and M. Pesavento, "Sequential Maximum-Likelihood Estimation of Wideband Polynomial-Phase Signals on
Sensor Array". docs/chirps.md lists where this departs from it.
"""

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels import ransac
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.searches.spectrograms import Spectrograms
from chirptrack.maths.estimation.searches.threshold import Effort


class RansacSearch(Search):
    """As Algorithm 2 runs it: a quarter of the paper's draws, in the strongest beam."""

    effort: Effort = "quick"
    steps, work = 4, 14.0
    beams_tried, draw_count, draws_polished = 1, 125, 2

    def __init__(
        self, model: BlockModel, false_alarm_rate: float, seed: int, shared: Spectrograms | None = None
    ) -> None:
        self.spectrograms = shared or Spectrograms(model)
        super().__init__(model, self.spectrograms.beamformer, false_alarm_rate)
        shares, width = ransac.random_shares(self.draw_count, model.order, seed), self.spectrograms.width
        self.draws = ransac.Draws(shares, model.power_sums, model.order, width, self.beams_tried, self.draws_polished)
        self.support, self.waveform = np.empty((0, 4)), np.empty(TERMS)

    def hear(self, samples: Floats, level: float) -> None:
        super().hear(samples, level)
        self.support = self.spectrograms.peaks()

    def waveforms(self) -> list[Floats]:
        former = self.beamformer
        is_found = ransac.best_waveform(self.support, former.beams, former.neighbours, self.draws, self.waveform)
        return [self.waveform] if is_found else []

    def strongest(self, fit: Fit) -> Fit | None:
        """There is one waveform, so the pass through the beams that aims it takes it out of them too."""
        for waveform in self.waveforms():
            return self.aim(fit.block.of(fit.residual), self.beamformer.scan(waveform, remove=True))
        return None

    def cancel(self, found: Fit) -> None:
        heights = self.beamformer.amplitudes
        ransac.clear_corridor(self.support, self.waveform, heights, self.spectrograms.width, self.model.band)

    def has_missed_ridge(self) -> bool:
        return self.spectrograms.holds_ridge(self.beamformer.amplitudes.argmax())


class ThoroughRansacSearch(RansacSearch):
    """As Algorithm 1 runs it: all the paper's draws, in several beams."""

    effort: Effort = "thorough"
    work = 28.0
    beams_tried, draw_count, draws_polished = 4, 500, 4
