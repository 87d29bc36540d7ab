"""One waveform at a time: find it in any sensor, time its first arrival in each, and fit a place to those times.

The carrier's phase is not used, so positions need only be known to a fraction of the speed over the bandwidth. Once the
channels are lined up they are the block of a small array that faces the source, on which the usual fit finds the rest.
"""

import math

import numpy as np
from msgspec.structs import asdict

from chirptrack.maths.detections import Detections, Table, blank_sources
from chirptrack.maths.estimation import envelope
from chirptrack.maths.estimation.arrays import ComplexSingles, Floats, joined
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.corridors import stands_out
from chirptrack.maths.estimation.noise.colour import flattened, without_lines
from chirptrack.maths.estimation.noise.model import Noise
from chirptrack.maths.estimation.options import Options
from chirptrack.maths.estimation.report import Outcome, Tabulator
from chirptrack.maths.estimation.searches.beamformer import beam_grid
from chirptrack.maths.estimation.searches.spectrograms import BEAM_STEP_RAD
from chirptrack.maths.estimation.sparse.arrivals import Arrivals, arrivals, dechirped
from chirptrack.maths.estimation.sparse.location import Multilateration
from chirptrack.maths.estimation.sparse.waveforms import Sweeps, retimed
from chirptrack.maths.model.manifold import Manifold

_METHOD = "sparse"
# A wave takes this many snapshots to cross an array whose delays the band resolves.
MIN_CROSSING_SNAPSHOTS = 16
# An array with more sensors than this keeps its beams, if a narrow field of view makes them few enough.
_FEW_SENSORS = 16
# Searches that may end in an echo or in noise before a block is taken as done.
_MAX_MISSES = 3
_TURNS = 2
# The chance that noise passes for an arrival in a sensor, once the waveform is known.
_FALSE_ARRIVAL_RATE = 1e-3
# Chirp rates within this share of each other are one sweep and its echoes.
_SAME_RATE = 0.1
# This many corridors about each arrival are taken out before the next search.
_CORRIDORS_REMOVED = 2
# Every part of a sweep times it equally well, so parts as faint as this are raised to the rest.
_QUIETEST = 1e-3
# The noise power is that of the lower quartile of this many parts of the block, since pings and echoes fill others.
_PARTS = 16


def is_sparse(model: BlockModel) -> bool:
    """Whether beams cannot cover the array, and times of arrival can."""
    if model.order < 2 or model.crossing_snapshots < MIN_CROSSING_SNAPSHOTS:
        return False
    return beam_grid(model, BEAM_STEP_RAD, may_narrow=model.channels > _FEW_SENSORS) is None


class SparseMethod:
    def __init__(self, model: BlockModel, options: Options, noise: Noise) -> None:
        self.model, self._noise, self._limit = model, noise, options.limit
        self._sweeps, self._multilateration = Sweeps(model, options), Multilateration(model)
        self._arrival_threshold = math.log(3 * model.crossing_snapshots / _FALSE_ARRIVAL_RATE)
        self._waveforms, self._places = (Tabulator(each, _METHOD, 1) for each in (self._sweeps.model, model))

    def estimate(self, samples: Floats, scale: float, allow_refine: bool) -> Detections:
        """samples are planar, and were divided by scale to have unit mean power."""
        rest, misses = self._noise.whiten(joined(samples)), 0
        total_power = float(np.vdot(rest, rest).real) / rest.size
        sources = blank_sources(0)
        rates: list[float] = []
        while len(sources) < self._limit and misses < _MAX_MISSES:
            heard = flattened(without_lines(rest), _QUIETEST)
            if (waveform := self._sweeps.strongest(heard)) is None:
                break
            found, source = arrivals(self.model, heard, waveform, first=False), None
            if not any(abs(waveform[2] - rate) < _SAME_RATE * abs(rate) for rate in rates):
                waveform, found = self._timed(heard, waveform, found)
                source = self._source(rest, waveform, found, scale)
            rest = rest - self._along(rest, waveform, found.lags)
            rates += [waveform[2]] * (source is not None)
            if source is None or (doa_deg := self.model.manifold.bearing_in_view_deg(source["doa_deg"].item())) is None:
                misses += 1
            else:
                source["doa_deg"] = doa_deg
                sources = np.r_[sources, source]
        level = _noise_level(rest)
        is_loud = stands_out(total_power / level, rest.size / _PARTS, 4.0)
        explained = float(np.sum(sources["amplitude"] ** 2)) / scale**2
        quality = min(explained / (total_power - level), 1.0) if is_loud else 1.0
        sources = sources[np.argsort(-sources["amplitude"], kind="stable")]
        return Detections(sources, self.model.order, level * scale**2, _METHOD, fit_quality=quality)

    def _timed(self, heard: ComplexSingles, waveform: Floats, found: Arrivals) -> tuple[Floats, Arrivals]:
        """The waveform that gives the sharpest arrivals, since each is measured with the other; and the first ones."""
        best, most = waveform, found.evidence.sum()
        for _ in range(_TURNS):
            if (clear := found.evidence > self._arrival_threshold).any():
                _, waveform = self._sweeps.fitted(heard, waveform, found.lags, float(found.lags[clear].mean()))
                found = arrivals(self.model, heard, waveform, first=False)
                best, most = (waveform, found.evidence.sum()) if found.evidence.sum() > most else (best, most)
        return best, arrivals(self.model, heard, best, first=True)

    def _source(self, samples: ComplexSingles, waveform: Floats, found: Arrivals, scale: float) -> Table | None:
        """One row, unless the arrivals are no source's."""
        model, clear = self.model, found.evidence > self._arrival_threshold
        # One sensor more than the place needs, where there is one, shows whether the arrivals belong together.
        enough = clear.sum() >= min(max(len(model.manifold.free) + 2, model.channels // 2), model.channels)
        if not enough or found.evidence.max() < self._sweeps.threshold:
            return None
        if (located := self._multilateration.locate(clear, found.lags, found.variances)) is None:
            return None
        place, covariance, lag, elsewhere = located
        fit, waveform = self._sweeps.fitted(
            samples, waveform, np.where(clear, found.lags, lag + model.manifold.delays_s(place)), lag
        )
        waveform = retimed(waveform, Manifold(model.origin, model.manifold.speed_m_s).delays_s(place).item())
        coefficients = waveform[1 : model.order + 1] / model.half_block_s ** np.arange(1, model.order + 1)
        where = self._places.place(place, covariance)
        if not len(source := self._waveforms.report(Outcome(fit), scale, refined=False).sources):
            return None
        for name, value in asdict(where).items():
            source[name] = math.nan if value is None else value
        source["doa_misfit_std_deg"] = where.doa_std_deg  # errors of position, which every block shares, outweigh noise
        source["phase_coefficients"][0, : model.order] = coefficients
        source["frequency_hz"] = model.carrier_hz + coefficients[0] / math.tau
        source["chirp_rate_hz_per_s"] = coefficients[1] / math.pi
        matrix = source["covariance"][0]
        matrix[0], matrix[:, 0], matrix[0, 0] = 0, 0, where.doa_std_deg**2
        if elsewhere:
            elsewhere.mark(source)
        return source

    def _along(self, samples: ComplexSingles, waveform: Floats, lags: Floats) -> ComplexSingles:
        """What lies near a waveform's ridge in each sensor."""
        constant = dechirped(self.model, samples, waveform, lags)
        slow = envelope.slow_part(constant, _CORRIDORS_REMOVED * self.model.corridor_bins)
        return dechirped(self.model, slow, -waveform, lags).astype(np.complex64)


def _noise_level(rest: ComplexSingles) -> float:
    powers = sorted(float(np.vdot(part, part).real) / part.size for part in np.array_split(rest, _PARTS, 1))
    return max(powers[_PARTS // 4], 1e-30)
