"""Noise that is loud from a few directions, which is whitened by the sensors' covariance.

Only the eigenvalues that stand out are touched, so the other directions lose nothing to the estimate's own noise. Where
the delays across the array make a jammer's wavefront change over the band, each sub-band has a covariance of its own.
"""

import functools
import math
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from chirptrack.maths.estimation.arrays import ComplexSingles, Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Components
from chirptrack.maths.estimation.kernels import spatial
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR
from chirptrack.maths.estimation.noise.term import Term
from chirptrack.maths.model.manifold import THIN

# Over the largest eigenvalue of white noise (Marchenko and Pastur), which leaves room for noise that is coloured.
_MARGIN = 1.5
# To null more than half of the directions takes a gap this wide, and a quarter of them are always left.
_WIDE_GAP = 10.0
# What is loud has this share of the residual. Coloured noise leaks less into the sub-bands that it leaves empty.
_MIN_SHARE = 0.08
# A channel with less than this share of the median power is dead, and its eigenvalue says nothing of the noise.
_DEAD = 0.1
# Sub-bands are so narrow that a wavefront's phases change by this much within one, as long as each keeps enough bins.
_SPREAD_RAD, _MAX_BANDS, _MIN_BINS, _BINS_PER_SENSOR = 0.03, 16, 32, 4
# A loud direction is misfit if it is mostly a source's wavefront with under this share of its power, or if it has under
# this many times the energy by which the sources drift, as reverberation has.
_SAME_WAVEFRONT, _MISFIT_SHARE, _DRIFT_MULTIPLE = 0.5, 0.1, 2.0
# The loudest direction is taken to fill the sub-bands that have this share of the highest power.
_SEARCHED_SHARE = 0.1
# The change of a wavefront within a sub-band has no more than this share of its power.
_BLUR_SHARE = 0.05
# A block's spectrum wraps round, which mixes the wavefronts of its two ends in this many bins. They are left out.
_EDGE_BINS = 3


class SubBand(NamedTuple):
    """The loud eigenvectors of one sub-band."""

    low: int
    high: int
    """Its bins of the spectrum, from the lowest frequency up."""
    vectors: ComplexSingles
    """(rank, sensors), loudest first."""
    values: list[float]
    """Over the floor."""
    floor: float
    """The mean of the other eigenvalues."""
    energy: float
    """Of all of them."""


class Jammers(Term):
    """The loudest emitter has been searched and is no source. The others may yet be, and keep enough to be found."""

    is_directional = True
    kept_energy = 192.0
    """In noise powers."""

    def __init__(self, model: BlockModel, bands: list[SubBand], residual: ComplexSingles) -> None:
        self.bands, self.residual, self._whitening, self._muting = bands, residual, [], []
        tops = [band.values[0] * band.floor if band.values else 0.0 for band in bands]
        for band, top in zip(bands, tops, strict=True):
            searched = [] if top < _SEARCHED_SHARE * max(tops) else [0, *(_blur(model, band) if len(bands) > 1 else ())]
            bins, ranks = band.high - band.low, range(len(band.values))
            kept = [1.0 if k in searched else min(band.values[k], max(1.0, self.kept_energy / bins)) for k in ranks]
            self.excess_energy += (sum(band.values) - sum(kept)) * band.floor * bins
            self._whitening.append(np.array([math.sqrt(kept[k] / band.values[k]) for k in ranks]))
            self._muting.append(np.array([float(k not in searched) for k in ranks]))

    @classmethod
    def learn(cls, model: BlockModel, residual: ComplexSingles, sources: Components) -> Self | None:
        count = _sub_bands(model)
        spectra = np.ascontiguousarray(residual, np.complex64) if count == 1 else _spectra(residual)
        edges = [model.snapshots * index // count for index in range(count + 1)]
        bands = [_loud_part(model, spectra, low, high, sources) for low, high in pairwise(edges)]
        loud = sum((sum(band.values) - len(band.values)) * band.floor * (band.high - band.low) for band in bands)
        return cls(model, bands, residual) if loud > _MIN_SHARE * sum(band.energy for band in bands) else None

    def whiten(self, samples: ComplexSingles) -> ComplexSingles:
        return self._scaled(samples, self._whitening)

    def mute(self, whitened: ComplexSingles, wholly: bool) -> ComplexSingles:
        return self._scaled(whitened, [0 * gains for gains in self._muting] if wholly else self._muting)

    def _scaled(self, samples: ComplexSingles, gains: list[Floats]) -> ComplexSingles:
        """With each loud eigenvector of each band multiplied by its gain."""
        if len(self.bands) == 1:
            samples, out = np.ascontiguousarray(samples, np.complex64), np.empty(samples.shape, np.complex64)
            spatial.scale_along(samples, 0, samples.shape[-1], self.bands[0].vectors, gains[0], out)
            return out
        spectra = _spectra(samples)
        for band, each in zip(self.bands, gains, strict=True):
            spatial.scale_along(spectra, band.low, band.high, band.vectors, each, spectra)
        return np.fft.ifft(np.fft.ifftshift(spectra, -1), norm="ortho").astype(np.complex64)


class WeakerJammers(Jammers):
    """What `Jammers` spared, once a search has shown that it is no source."""

    kept_energy = 0.0

    def mute(self, whitened: ComplexSingles, wholly: bool) -> ComplexSingles:
        return whitened


@functools.cache
def plain_spread(channels: int, snapshots: int) -> float:
    """The spread of the eigenvalues (kernels/screening.py) below which none of them can be loud."""
    loud = _bound(channels, snapshots)
    return channels**2 / snapshots + (channels * loud / (channels - 1 + loud) - 1) ** 2 / 2


def _bound(channels: int, samples: int) -> float:
    return _MARGIN * (1 + math.sqrt(channels / samples)) ** 2


def _sub_bands(model: BlockModel) -> int:
    delay = model.manifold.spread_m / model.manifold.speed_m_s
    needed = math.ceil(delay * model.band / math.sqrt(12) / _SPREAD_RAD)
    return max(1, min(needed, _MAX_BANDS, model.snapshots // max(_MIN_BINS, _BINS_PER_SENSOR * model.channels)))


def _loud_part(model: BlockModel, spectra: ComplexSingles, low: int, high: int, sources: Components) -> SubBand:
    covariance = np.empty((model.channels, model.channels), complex)
    alive = spatial.covariance(spectra, low, high, _DEAD, covariance)
    # NumPy's own call costs as much again in checks. To Fortran this is the upper triangle of the conjugate.
    rising, conjugates, _ = lapack.zheev(covariance.T, overwrite_a=True)
    values, bins = rising.tolist()[::-1], high - low
    rank, floor = _rank(values[:alive], bins)
    vectors = np.conjugate(conjugates.T[: -rank - 1 : -1], dtype=np.complex64, order="C")
    frequency = model.carrier + math.pi * (low + high - model.snapshots) / 2
    loud = [k for k in range(rank) if not _is_misfit(model, frequency, vectors[k], values[k] * bins, sources)]
    taken = vectors if len(loud) == rank else vectors.take(loud, 0)
    return SubBand(low, high, taken, [values[k] / floor for k in loud], floor, sum(values) * bins)


def _rank(values: list[float], samples: int) -> tuple[int, float]:
    """How many of these falling eigenvalues stand over the rest, and the mean of the rest."""
    count, bound = len(values), _bound(len(values), samples)
    for rank in range(min(3 * count // 4, samples // 4), 0, -1):
        if values[rank - 1] > bound * values[-1]:  # else it cannot stand over the mean of the rest either
            floor = max(sum(values[rank:]) / (count - rank) * samples / (samples - rank), NOISE_FLOOR)
            if values[rank - 1] > floor * max(bound, _WIDE_GAP * (2 * rank > count)):
                return rank, floor
    return 0, 1.0


def _blur(model: BlockModel, band: SubBand) -> list[int]:
    """The eigenvectors that are only the change of the first one's wavefront across the band."""
    slopes, sizes, _ = np.linalg.svd(band.vectors[0, :, None] * model.manifold.positions_m, full_matrices=False)
    shares = (np.abs(band.vectors @ slopes[:, sizes > THIN * sizes[0]].conj()) ** 2).sum(1)
    return [
        k for k, value in enumerate(band.values) if shares[k] > _SAME_WAVEFRONT and value < _BLUR_SHARE * band.values[0]
    ]


def _is_misfit(model: BlockModel, frequency: float, vector: ComplexSingles, energy: float, sources: Components) -> bool:
    if energy < _DRIFT_MULTIPLE * sum(each.misfit.drift_energy for each in sources if each.misfit is not None):
        return True
    for source in sources:
        if energy < _MISFIT_SHARE * abs(source.amplitude) ** 2 * model.samples:
            wavefront = np.exp(-1j * frequency * model.delays(source.place))
            if abs(np.vdot(vector, wavefront)) ** 2 > _SAME_WAVEFRONT * model.channels:
                return True
    return False


def _spectra(samples: ComplexSingles) -> ComplexSingles:
    spectra = np.ascontiguousarray(np.fft.fftshift(np.fft.fft(samples, norm="ortho"), -1), np.complex64)
    spectra[..., : _EDGE_BINS + 1] = spectra[..., -_EDGE_BINS:] = 0
    return spectra
