"""The paper's search for one source: RANSAC on the sparse support of the beams' spectrograms.

K. Debre, T. Fei and M. Pesavento, "Sequential Maximum-Likelihood Estimation of Wideband Polynomial-Phase Signals on
Sensor Array". docs/maths.md lists where this departs from it.
"""

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels import ransac
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.searches.spectrograms import Spectrograms
from chirptrack.maths.estimation.searches.threshold import Effort

# A waveform accounts for peaks up to this many times its own height. A beam that is near a null at one end of a chirp
# is not at the other, so each is allowed a share of the strongest beam's amplitude too.
_OWN_HEIGHT, _SIDELOBE_SHARE = 1.3, 0.1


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
        self._uniforms = np.random.default_rng(seed).random((self.draws, MAX_ORDER))
        self._corridor = model.band / self.spectrograms.width

    def waveforms(self) -> list[Floats]:
        waveform = self.best_waveform(self.spectrograms.peaks())
        return [] if waveform is None else [waveform]

    def support(self, fit: Fit) -> Floats:
        """The peaks of a fit's residual."""
        self.listen(fit)
        fit.block.budget.spend(self.work)
        return self.spectrograms.peaks()

    def best_waveform(self, points: Floats) -> Floats | None:
        model, former, spectra = self.model, self.beamformer, self.spectrograms
        beam_scores = ransac.beam_scores(points, former.neighbours)
        best, best_energy = None, 0.0
        for _ in range(self.beams_tried):
            beam = int(beam_scores.argmax())  # equation 25
            if beam_scores[beam] <= 0:
                break
            beam_scores[beam] = 0
            pool = ransac.gather(points, beam, former.neighbours, spectra.times, spectra.per_bin)
            drawn = ransac.draw(pool, model.order, self._corridor, model.band, self._uniforms, self.draws_polished)
            settings = model.order, self._corridor, spectra.width, model.powers, model.power_sums, self.coherently
            scores = ransac.polish(former.beams, beam, pool, drawn, *settings).tolist()
            if max(scores) > best_energy:
                best, best_energy = drawn[scores.index(max(scores))], max(scores)
        return best

    def clear(self, points: Floats, waveform: Floats, amplitudes: Floats) -> None:
        """Take out of the support the points that a waveform with these beam amplitudes accounts for."""
        spectra = self.spectrograms
        ceilings = (_OWN_HEIGHT * spectra.width * (amplitudes + _SIDELOBE_SHARE * amplitudes.max())) ** 2
        ransac.clear_corridor(
            points, waveform, ceilings, spectra.times, spectra.per_bin, self._corridor, self.model.band
        )


class ThoroughRansacSearch(RansacSearch):
    """As Algorithm 1 runs it: all the paper's draws, in several beams."""

    effort: Effort = "thorough"
    work = 28.0
    beams_tried, draws, draws_polished = 4, 500, 4
