"""The paper's search for one source: RANSAC on the sparse support of the beams' spectrograms.

K. Debre, T. Fei and M. Pesavento, "Sequential Maximum-Likelihood Estimation of Wideband Polynomial-Phase Signals on
Sensor Array". docs/maths.md lists where this departs from it.
"""

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component, Components
from chirptrack.maths.estimation.fit import COARSE, OVERHEAD_WORK, Block, Fit
from chirptrack.maths.estimation.kernels import ransac
from chirptrack.maths.estimation.kernels.cancellation import cancel_sources
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.beamformer import MAX_LOBES
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.searches.spectrograms import Spectrograms
from chirptrack.maths.estimation.searches.threshold import Effort


class RansacSearch(Search):
    """As Algorithm 2 runs it: a quarter of the paper's draws, in the strongest beam."""

    effort: Effort = "quick"
    steps, work = 4, 14.0
    beams_tried, draws, draws_polished = 1, 125, 2
    coherently = True
    """Whether a draw is refitted to the beam's phase after its points."""

    def __init__(
        self, model: BlockModel, false_alarm_rate: float, seed: int, shared: Spectrograms | None = None
    ) -> None:
        self.spectrograms = shared or Spectrograms(model)
        super().__init__(model, self.spectrograms.beamformer, false_alarm_rate)
        self._shares = ransac.random_shares(self.draws, model.order, seed)

    @property
    def _tries(self) -> tuple[int, int, bool]:
        return self.beams_tried, self.draws_polished, self.coherently

    def waveforms(self) -> list[Floats]:
        waveform = self.best_waveform(self.spectrograms.peaks())
        return [] if waveform is None else [waveform]

    def support(self, fit: Fit) -> Floats:
        """The peaks of a fit's residual."""
        self.listen(fit)
        fit.block.budget.spend(self.work)
        return self.spectrograms.peaks()

    def best_waveform(self, points: Floats) -> Floats | None:
        model, former, waveform = self.model, self.beamformer, np.empty(TERMS)
        shape = model.order, self.spectrograms.width
        is_found = ransac.best_waveform(
            points, former.beams, former.neighbours, self._shares, model.power_sums, *shape, self._tries, waveform
        )
        return waveform if is_found else None

    def cancel(
        self, points: Floats, rest: Block, known: Components, room: int, bounds: tuple[float, float]
    ) -> tuple[Components, Block, Components]:
        """Up to room more sources within the bounds of `Count.sure_bounds`, and what they leave of the block.

        Last come the lobes of the next source, if that is in doubt. It is out of the beams, but not out of the points.
        """
        model, former, first, residual = self.model, self.beamformer, len(known), rest.samples.copy()
        parameters, amplitudes = np.empty((first + room, PARAMETERS)), np.empty((first + room, 3))
        for row, component in enumerate(known):
            parameters[row] = component.parameters
        lobes = np.empty((MAX_LOBES, PARAMETERS))
        beams = former.beams, former.places, former.neighbours, former.favour, former.amplitudes
        search = *beams, self._shares, model.power_sums, self.spectrograms.width, self._tries, self.steps, COARSE
        count, doubtful, tried = cancel_sources(
            points, search, model.geometry, bounds, first, parameters, amplitudes, residual, lobes
        )
        rest.budget.spend(tried + OVERHEAD_WORK * (count - first))
        found = [
            Component(parameters[row], complex(real, imag), energy)
            for row, (real, imag, energy) in enumerate(amplitudes[first:count].tolist(), first)
        ]
        return tuple(found), rest.of(residual), tuple(map(Component, lobes[:doubtful])) if doubtful else ()

    def clear(self, points: Floats, waveform: Floats) -> None:
        """Take out of the support the points that the waveform that was last scanned accounts for."""
        ransac.clear_corridor(points, waveform, self.beamformer.amplitudes, self.spectrograms.width, self.model.band)


class ThoroughRansacSearch(RansacSearch):
    """As Algorithm 1 runs it: all the paper's draws, in several beams."""

    effort: Effort = "thorough"
    work = 28.0
    beams_tried, draws, draws_polished = 4, 500, 4
