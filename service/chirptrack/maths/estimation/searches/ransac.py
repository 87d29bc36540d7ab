"""The paper's search for one source: RANSAC on the sparse support of the beams' spectrograms.

K. Debre, T. Fei and M. Pesavento, "Sequential Maximum-Likelihood Estimation of Wideband Polynomial-Phase Signals on
Sensor Array". docs/maths.md lists where this departs from it.
"""

import functools
from typing import Any

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.corridors import Levels
from chirptrack.maths.estimation.fit import COARSE, OVERHEAD_WORK, Fit
from chirptrack.maths.estimation.kernels import ransac
from chirptrack.maths.estimation.kernels.cancellation import cancel_sources
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, WAVEFORM
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.beamformer import MAX_LOBES
from chirptrack.maths.estimation.searches.search import NEVER_SURE, Search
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
        self._lobes = np.empty((MAX_LOBES, PARAMETERS))  # of the last source that `cancel` came to

    @property
    def _tries(self) -> tuple[int, int, bool]:
        return self.beams_tried, self.draws_polished, self.coherently

    def waveforms(self) -> list[Floats]:
        model, former, points, waveform = self.model, self.beamformer, self.spectrograms.peaks(), np.empty(TERMS)
        shape = model.order, self.spectrograms.width
        is_found = ransac.best_waveform(
            points, former.beams, former.neighbours, self._shares, model.power_sums, *shape, self._tries, waveform
        )
        return [waveform] if is_found else []

    def find(self, fit: Fit, heard: Floats | None = None) -> Fit | None:
        return self.cancel(self.support(fit, heard), fit, 1, NEVER_SURE)[1]

    def support(self, fit: Fit, heard: Floats | None = None) -> Floats:
        """The peaks of a fit's residual."""
        self.listen(fit, heard)
        return self.spectrograms.peaks()

    def cancel(self, points: Floats, known: Fit, room: int, bounds: tuple[float, float]) -> tuple[Fit, Fit | None]:
        """The known sources, extended by up to room more that are within the bounds of `Count.sure_bounds`.

        Second comes the next source, fitted alone, if that is in doubt. It is out of the beams, but not of the points.
        """
        first, data = known.count, known.residual
        parameters, amplitudes = np.empty((first + room, PARAMETERS)), np.empty((first + room, 3))
        if first:
            parameters[:first], amplitudes[:first] = known.parameters, known.amplitudes
        residual, left = np.empty(data.shape), np.empty(data.shape)
        count, cost, lobes, cost_left, levels, work = cancel_sources(
            points, self._search, bounds, first, data, parameters, amplitudes, residual, left
        )
        known.block.budget.spend(work)
        found = known.extended(parameters[:count], amplitudes[:count], residual, cost) if count > first else known
        if not lobes:
            return found, None
        rest, row = found.block.of(found.residual), slice(count, count + 1)
        if lobes > 1:
            return found, self.aim(rest, tuple(map(Component, self._lobes[:lobes])))
        return found, Fit(rest, parameters[row], amplitudes[row], (), left, cost_left, levels=[Levels(*levels)])

    def clear(self, points: Floats) -> None:
        """Take out of the support the points of the source that was in doubt."""
        waveform, amplitudes = self._lobes[0, WAVEFORM:], self.beamformer.amplitudes
        ransac.clear_corridor(points, waveform, amplitudes, self.spectrograms.width, self.model.band)

    @functools.cached_property
    def _search(self) -> tuple[Any, ...]:
        """As `cancel_sources` takes it."""
        model, former = self.model, self.beamformer
        beams = former.beams, former.places, former.neighbours, former.favour, former.amplitudes, self._lobes
        draws = self._shares, model.power_sums, self.spectrograms.width, self._tries
        return model.geometry, *beams, *draws, (self.steps, COARSE, OVERHEAD_WORK)


class ThoroughRansacSearch(RansacSearch):
    """As Algorithm 1 runs it: all the paper's draws, in several beams."""

    effort: Effort = "thorough"
    work = 28.0
    beams_tried, draws, draws_polished = 4, 500, 4
