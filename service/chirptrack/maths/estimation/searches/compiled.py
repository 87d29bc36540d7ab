"""`RansacSearch`, with a short cut through Algorithm 2 that gives the same sources sooner."""

import functools

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.fit import COARSE, OVERHEAD_WORK, Fit
from chirptrack.maths.estimation.kernels.cancellation import Workspace, cancel_sure_sources
from chirptrack.maths.estimation.kernels.fitting import energy_of
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS
from chirptrack.maths.estimation.searches.beamformer import MAX_LOBES
from chirptrack.maths.estimation.searches.ransac import RansacSearch
from chirptrack.maths.estimation.searches.search import Certainty


class CompiledRansacSearch(RansacSearch):
    _next: list[Fit | None]
    """What the kernel stopped at, which is out of the beams already, until `strongest` is asked for it."""

    def hear(self, samples: Floats, level: float) -> None:
        super().hear(samples, level)
        self._next = []

    def strongest(self, fit: Fit) -> Fit | None:
        return self._next.pop() if self._next else super().strongest(fit)

    def take_sure(self, fit: Fit, limit: int, sure: Certainty) -> Fit:
        known, search = fit.count, self._workspace
        parameters, amplitudes = np.empty((limit, PARAMETERS)), np.empty((limit, 3))
        residuals = np.empty((2, *fit.residual.shape))
        parameters[:known], amplitudes[:known], residuals[0] = fit.parameters, fit.amplitudes, fit.residual
        count, lobes, points = cancel_sure_sources(
            search, self.support, *sure, known, parameters, amplitudes, residuals
        )
        fit.block.budget.spend(points + OVERHEAD_WORK * (count - known + (lobes == 1)))
        if count > known:
            fit = fit.extended(parameters[:count], amplitudes[:count], residuals[0], energy_of(residuals[0]))
        if count < limit:
            rest, row = fit.block.of(fit.residual), slice(count, count + 1)
            if lobes == 1:
                self._next = [Fit(rest, parameters[row], amplitudes[row], (), residuals[1], energy_of(residuals[1]))]
            else:
                self._next = [self.aim(rest, tuple(map(Component, search.lobes[:lobes]))) if lobes else None]
        return fit

    @functools.cached_property
    def _workspace(self) -> Workspace:
        former = self.beamformer
        return Workspace(
            geometry=self.model.geometry,
            beams=former.beams,
            places=former.places,
            neighbours=former.neighbours,
            favour=former.favour,
            amplitudes=former.amplitudes,
            draws=self.draws,
            steps=self.steps,
            tolerance=COARSE,
            waveform=self.waveform,
            lobes=np.empty((MAX_LOBES, PARAMETERS)),
        )
