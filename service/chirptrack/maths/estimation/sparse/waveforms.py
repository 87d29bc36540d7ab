"""Finding a sweep in single sensors, and fitting it to all of them once they are lined up."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from chirptrack.maths.estimation import envelope
from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles, Floats, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.fit import COARSE, Fit, PlanarBlock
from chirptrack.maths.estimation.options import Options
from chirptrack.maths.estimation.searches.beamformer import SensorBeams
from chirptrack.maths.estimation.searches.chirplets import ChirpletSearch
from chirptrack.maths.estimation.searches.ransac import ThoroughRansacSearch
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.searches.spectrograms import Spectrograms
from chirptrack.maths.estimation.sparse.arrivals import dechirped, in_band, loudest_time, unaliased
from chirptrack.maths.model.manifold import Manifold

# A ping may be far shorter than the block, so its loudest half, quarter and so on are searched too, down to this.
_SHORTEST_SNAPSHOTS = 256
# More than any fit of one source and its envelope can use.
_WORK = 1000.0
# A real sweep is not quite linear, so its fit has side peaks. So many rates within this share are tried,
# and so many Fourier bins each way, on this many sums of snapshots.
_RATES, _RATE_SHARE, _BINS, _RUNS = 33, 0.08, 16, 256


def point_model(model: BlockModel, snapshots: int) -> BlockModel:
    """As many sensors, so close together that no bearing changes a phase."""
    speed = model.sample_rate_hz + abs(model.carrier_hz)
    manifold = Manifold([(0, 1e-9 * m) for m in range(model.channels)], speed).centred()
    return BlockModel(manifold, model.sample_rate_hz, model.carrier_hz, model.order, snapshots)


def retimed(waveform: Floats, lag: float, stretch: float = 1.0) -> Floats:
    """The waveform of (t - lag) * stretch, less its constant."""
    coefficients = Polynomial(waveform)(Polynomial([-lag * stretch, stretch])).coef
    return np.r_[0.0, coefficients[1:], np.zeros(len(waveform) - len(coefficients))]


class Sweeps:
    def __init__(self, model: BlockModel, options: Options) -> None:
        self.model = point_model(model, model.snapshots)
        halvings = max(0, int(math.log2(model.snapshots / _SHORTEST_SNAPSHOTS)))
        rate = options.false_alarm_rate / (halvings + 1)
        self._searches = [_search(point_model(model, model.snapshots >> k), options, rate) for k in range(halvings + 1)]
        self.threshold = self._searches[0].threshold

    def strongest(self, heard: ComplexSingles) -> Floats | None:
        """The waveform that stands highest over the noise in any one sensor, if it is more than noise would give."""
        snapshots, best, best_evidence = self.model.snapshots, None, 1.0
        running = np.r_[0, np.cumsum((np.abs(heard) ** 2).sum(0), dtype=float)]
        for search in self._searches:
            length, beams = search.model.snapshots, search.beamformer
            start = int((running[length:] - running[:-length]).argmax())
            part = heard[:, start : start + length]
            search.hear(planar(part), max((running[start + length] - running[start]) / part.size, 1e-30))
            for waveform in search.waveforms():
                beams.scan(waveform)
                if (evidence := beams.amplitudes.max() ** 2 * length / search.threshold) > best_evidence:
                    constant = dechirped(search.model, part[[beams.amplitudes.argmax()]], waveform, np.zeros(1))
                    waveform = unaliased(search.model, waveform, loudest_time(search.model, constant))
                    best = retimed(waveform, self.model.times[start + length // 2], snapshots / length)
                    best_evidence = evidence
        return best

    def fitted(self, samples: ComplexSingles, waveform: Floats, lags: Floats, middle: float) -> tuple[Fit, Floats]:
        """The fit of a source that arrives at these lags, once they are all moved to middle; and its waveform there."""
        model, constant = self.model, dechirped(self.model, samples, waveform, lags)
        shifts = np.rint((middle - lags) * model.snapshots / 2).astype(int)
        constant = np.array([np.roll(row, shift) for row, shift in zip(constant, shifts, strict=True)])
        waveform = retimed(waveform, middle)
        constant *= in_band(model, waveform, model.times)
        loudest = loudest_time(model, constant)
        change = self._best_rate(constant, waveform[2], loudest)
        constant = dechirped(model, constant, change, np.zeros(1))
        constant *= np.exp(-1j * np.angle(constant.sum(1, keepdims=True)))
        start = Component.at(np.zeros(3), waveform + change)
        block = PlanarBlock(model, planar(constant * model.response(start)), Budget(_WORK))
        fit = envelope.shaped(block.fit((start,), COARSE, 8), [0])
        return fit, unaliased(model, fit.components[0].waveform, loudest)

    def _best_rate(self, constant: Complexes, rate: float, pivot: float) -> Floats:
        """The change of waveform, by a small share of its rate, that gathers most of the dechirped samples' energy."""
        model = self.model
        during = np.flatnonzero(np.abs(model.times - pivot) * abs(2 * rate) <= model.band)  # it may be in the band
        runs = np.arange(0, len(during), max(1, len(during) // _RUNS))
        sums, times = np.add.reduceat(constant[:, during], runs, 1), model.times[during[runs]]
        rates = rate * _RATE_SHARE * np.linspace(-1, 1, _RATES)
        frequencies = math.pi * model.snapshots / len(during) * np.linspace(-_BINS, _BINS, 4 * _BINS + 1)
        chirped = sums * np.exp(-1j * rates[:, None, None] * (times - pivot) ** 2)
        energies = (np.abs(chirped @ np.exp(-1j * np.outer(times, frequencies))) ** 2).sum(1)
        row, column = np.unravel_index(energies.argmax(), energies.shape)
        return np.array([0, frequencies[column] - 2 * rates[row] * pivot, rates[row], 0, 0, 0, 0])


def _search(model: BlockModel, options: Options, rate: float) -> Search:
    if options.method == "coherent":
        return ChirpletSearch(model, rate, SensorBeams(model))
    return ThoroughRansacSearch(model, rate, options.seed, Spectrograms(model, SensorBeams(model)))
