"""The coherent search for one source: chirplets in every beam, grown until they span the block."""

import math

import numpy as np

from chirptrack.maths.estimation.arrays import Floats, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels import chirplets, support
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.estimation.searches.beamformer import Beamformer
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.transforms import Transform, batch_rows

BEAM_STEP_RAD = 0.9
# With elevation the beams, and the time, grow with the square of their density.
_STEP_WITH_ELEVATION_RAD = 1.1

_RATES_EACH_WAY = 7
_SEEDS = 64
# Each step of growth adds this share at both ends. Twice the pace loses a decibel to cycle slips.
_PACE = 0.08
# Growth gives up on a waveform that is not on course for this energy, in noise powers, far below any threshold.
_HOPELESS_ENERGY = 10.0
_REGROWN = 4
# Expected size of the coefficients from the second on, for chirplets a quarter of the block long.
_PRIOR_RAD = 40.0
# A waveform of this energy, in noise powers, is no accident of the noise, so the remaining seeds can be skipped.
_PLAIN_ENERGY = 80.0
# A beam loses up to a fifth of a source's energy, so a few runners-up can still win on the sensors.
_FINALISTS, _RUNNER_UP = 3, 0.8
# Waveforms whose first two coefficients are closer than this would be fitted to the same minimum.
_DISTINCT_RAD = 2.0


class _Scale:
    """Chirplets of one length. The shorter they are, the faster the chirps that they follow."""

    def __init__(self, model: BlockModel, beamformer: Beamformer, width: int) -> None:
        self._model, self._beamformer, self._width = model, beamformer, width
        bins = 1 << math.ceil(math.log2(1.5 * width))
        segments = round(4 * (model.snapshots - width) / width) + 1
        self._starts = np.linspace(0, model.snapshots - width, segments).round().astype(np.int64)
        # Half a step in rate bends the phase at a chirplet's ends by a quarter of pi, which costs 0.2 dB.
        reach = _RATES_EACH_WAY if model.order > 1 else 0
        self._rates = np.arange(-reach, reach + 1) * math.pi / 2 * (model.snapshots / width) ** 2
        local = (np.arange(width) - (width - 1) / 2) / (model.snapshots / 2)
        bank = np.exp(-1j * self._rates[:, None] * local**2) / math.sqrt(width)
        self._bank = np.repeat(planar(bank), 2, axis=2).astype(np.float32)
        rows = beamformer.count * segments
        self._transform = Transform((batch_rows(rows, len(bank) * bins), len(bank), bins))
        self._energies = np.empty((rows, bins), np.float32)
        # The higher coefficients are expected to bend a ridge about as fast as the bank can follow.
        spread = _PRIOR_RAD * (model.snapshots / 4 / width) ** 2
        self._precision = np.diag([0, 0, *[spread**-2] * (TERMS - 2)]).astype(float)

    def waveforms(self) -> tuple[Floats, Floats]:
        model, former, transform = self._model, self._beamformer, self._transform
        for first in range(0, len(self._energies), len(transform.source)):
            chirplets.dechirp_segments(former.beams, self._starts, self._bank, first, transform.source_pairs)
            transform.run()
            chirplets.strongest_cells(transform.result_pairs, first, self._energies)
        floor = min(4.0, float(self._energies.max()) / 2)
        points = support.local_maxima(
            self._energies.reshape(former.count, len(self._starts), -1), floor, former.neighbours
        )
        picks = np.arange(len(points))
        if len(points) > _SEEDS:
            picks = np.argpartition(-points[:, 3], _SEEDS)[:_SEEDS]
        picks = picks[np.argsort(-points[picks, 3])]
        return chirplets.grow_seeds(
            former.beams,
            points,
            picks,
            self._starts,
            self._energies,
            self._rates,
            self._width,
            model.order,
            model.powers,
            model.power_sums,
            self._precision,
            _PACE,
            _HOPELESS_ENERGY,
            _PLAIN_ENERGY,
            _REGROWN,
        )


class ChirpletSearch(Search):
    """It never sums the signal incoherently."""

    work = 130.0

    def __init__(self, model: BlockModel, false_alarm_rate: float, beamformer: Beamformer | None = None) -> None:
        step_rad = _STEP_WITH_ELEVATION_RAD if model.manifold.elevation else BEAM_STEP_RAD
        super().__init__(model, beamformer or Beamformer(model, step_rad), false_alarm_rate)
        self._scales = [_Scale(model, self.beamformer, width) for width in _widths(model.snapshots, model.order)]

    def waveforms(self) -> list[Floats]:
        grown, energies = map(np.concatenate, zip(*(scale.waveforms() for scale in self._scales), strict=True))
        finalists: list[Floats] = []
        best = energies.max(initial=0.0)
        for index in np.argsort(-energies)[: 4 * _FINALISTS]:
            if energies[index] < _RUNNER_UP * best or len(finalists) == (1 if best > _PLAIN_ENERGY else _FINALISTS):
                break
            if all(np.abs(grown[index, 1:3] - other[1:3]).max() > _DISTINCT_RAD for other in finalists):
                finalists.append(grown[index])
        return finalists


def _widths(snapshots: int, order: int) -> list[int]:
    """From a quarter of the block, for slow chirps, down to the length that follows 1.75 bands in a block."""
    if order == 1:
        return [snapshots]
    shortest = math.sqrt(8 * snapshots)
    longest = max(snapshots / 4, shortest)
    count = 1 + math.ceil(math.log(longest / shortest) / math.log(3.5) - 0.15)
    return [4 * round(width / 4) for width in np.geomspace(shortest, longest, count)]
