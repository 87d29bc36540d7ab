"""The coherent search for one source: chirplets in every beam, grown until they span the block."""

import math

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels.chirplets import DISTINCT_RAD, PLAIN_ENERGY, grow_seeds
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.beamformer import Beamformer
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.searches.spectrograms import ShortTimeSpectra

BEAM_STEP_RAD = 0.9
# With elevation the beams, and the time, grow with the square of their density.
_STEP_WITH_ELEVATION_RAD = 1.1

_RATES_EACH_WAY = 7
# Expected size of the coefficients from the second on, for chirplets a quarter of the block long.
_PRIOR_RAD = 40.0
# A beam loses up to a fifth of a source's energy, so a few runners-up can still win on the sensors.
_FINALISTS, _RUNNER_UP = 3, 0.8
# Up to so many seeds have this many noise powers, or half of the strongest; and no less than this share of that.
_SEEDS, _SEED_ENERGY, _SEED_SHARE = 64, 4.0, 0.05


class _Scale:
    """Chirplets of one length. The shorter they are, the faster the chirps that they follow."""

    def __init__(self, model: BlockModel, beamformer: Beamformer, width: int) -> None:
        # Half a step in rate bends the phase at a chirplet's ends by a quarter of pi, which costs 0.2 dB.
        reach = _RATES_EACH_WAY if model.order > 1 else 0
        self._model, self._rates = model, np.arange(-reach, reach + 1) * math.pi / 2 * (model.snapshots / width) ** 2
        local = (np.arange(width) - (width - 1) / 2) / (model.snapshots / 2)
        bank = np.exp(-1j * self._rates[:, None] * local**2) / math.sqrt(width)
        segments = round(4 * (model.snapshots - width) / width) + 1
        self._spectra = ShortTimeSpectra(model, beamformer, bank, segments, 1.5 * width)
        # The higher coefficients are expected to bend a ridge about as fast as the bank can follow.
        spread = _PRIOR_RAD * (model.snapshots / 4 / width) ** 2
        self._precision = np.diag([0, 0, *[spread**-2] * (TERMS - 2)]).astype(float)

    def waveforms(self) -> list[tuple[float, Floats]]:
        """Each with its energy."""
        model, spectra = self._model, self._spectra
        highest, beams = spectra.measure()[1], spectra.beamformer.beams
        points = spectra.maxima(max(min(_SEED_ENERGY, highest / 2), _SEED_SHARE * highest))
        grown, energies = np.zeros((_SEEDS, TERMS)), np.empty(_SEEDS)
        count = grow_seeds(
            beams, points, self._rates, spectra.width, model.order, model.power_sums, self._precision, grown, energies
        )
        return [(energy, grown[index]) for index, energy in enumerate(energies[:count].tolist()) if energy or not index]


class ChirpletSearch(Search):
    """It never sums the signal incoherently."""

    work = 130.0

    def __init__(self, model: BlockModel, false_alarm_rate: float, beamformer: Beamformer | None = None) -> None:
        step_rad = _STEP_WITH_ELEVATION_RAD if model.manifold.elevation else BEAM_STEP_RAD
        super().__init__(model, beamformer or Beamformer(model, step_rad), false_alarm_rate)
        self._scales = [_Scale(model, self.beamformer, width) for width in _widths(model.snapshots, model.order)]

    def waveforms(self) -> list[Floats]:
        grown = sorted((each for scale in self._scales for each in scale.waveforms()), key=lambda each: -each[0])
        finalists: list[Floats] = []
        for energy, waveform in grown[: 4 * _FINALISTS]:
            best = grown[0][0]
            if energy < _RUNNER_UP * best or len(finalists) == (1 if best > PLAIN_ENERGY else _FINALISTS):
                break
            if all(np.abs(waveform[1:3] - other[1:3]).max() > DISTINCT_RAD for other in finalists):
                finalists.append(waveform)
        return finalists


def _widths(snapshots: int, order: int) -> list[int]:
    """From a quarter of the block, for slow chirps, down to the length that follows 1.75 bands in a block."""
    if order == 1:
        return [snapshots]
    shortest = math.sqrt(8 * snapshots)
    longest = max(snapshots / 4, shortest)
    count = 1 + math.ceil(math.log(longest / shortest) / math.log(3.5) - 0.15)
    return [4 * round(width / 4) for width in np.geomspace(shortest, longest, count)]
