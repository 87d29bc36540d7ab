"""The paper's ablations, and the steps of its search as arrays. `chirptrack evaluate` uses them; they are not API."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chirptrack.maths.estimation import methods
from chirptrack.maths.estimation.arrays import Floats, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component, Components
from chirptrack.maths.estimation.counting.known import KnownCount
from chirptrack.maths.estimation.estimator import Estimator
from chirptrack.maths.estimation.fit import Fit, PlanarBlock
from chirptrack.maths.estimation.searches.ransac import RansacSearch, ThoroughRansacSearch
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.searches.spectrograms import Spectrograms
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.manifold import BEARING

Ablation = Literal["no-gradient-search", "random-angles"]


class _StillBlock(PlanarBlock):
    """Its fits take no step."""

    def of(self, samples: Floats) -> PlanarBlock:
        return _StillBlock(self.model, samples, self.budget)

    def descend(self, parameters: Floats, impaired: Components, tolerance: float = 0.0, steps: int = 0) -> Fit:
        return super().descend(parameters, impaired, tolerance, 0)


class _PlainCount(KnownCount):
    def settle(self, fit: Fit, search: Search) -> Fit:
        return fit  # the ways out of a local minimum are gradient searches too


class _Still(methods.Sequential):
    """Another method with each source left as the support's points give it."""

    def __init__(self, method: methods.Sequential) -> None:
        super().__init__(method.model, method.options, 0.0, method.search)
        self._method, method.count = method, _PlainCount(method.model, method.count.limit)
        for search in (method.search, method.quickest):
            assert isinstance(search, RansacSearch)
            search.draws, search.steps = search.draws._replace(coherently=False), 0

    def run(self, fit: Fit, allow_refine: bool) -> tuple[Fit, bool]:
        return self._method.run(_StillBlock(self.model, fit.block.samples, fit.block.budget).fit(), allow_refine=False)


class _RandomAngleSearch(ThoroughRansacSearch):
    """Takes a random angle between the best beam's neighbours (equation 38), in place of the best one."""

    def aim(self, rest: PlanarBlock, lobes: Components) -> Fit:
        waveform = lobes[0].waveform
        former, chance = self.beamformer, np.random.default_rng(waveform.view(np.uint64))
        beam = int(former.amplitudes.argmax())
        place, towards = former.places[beam], former.places[chance.choice(former.neighbours[beam])]
        offset = (towards - place + np.pi) % (2 * np.pi) - np.pi
        return rest.fit((Component.at(place + chance.random() * offset, waveform),), steps=0)


class Ablated(Estimator):
    """``"low-cost"`` or ``"sequential"`` with a known count of sources and one part taken out.

    ``"no-gradient-search"`` leaves each source as the support's points give it. ``"random-angles"`` is Algorithm 1's.
    """

    def __init__(self, ablation: Ablation, array: Array, **settings: Any) -> None:
        super().__init__(array, **settings)
        self._ablation = ablation

    def _build(self, model: BlockModel) -> methods.Method:
        options, method = self._options, super()._build(model)
        if not isinstance(method, methods.Sequential):
            return method  # times of arrival have neither part
        if self._ablation == "no-gradient-search":
            return _Still(method)
        return methods.Sequential(
            model, options, 0.0, _RandomAngleSearch(model, options.false_alarm_rate, options.seed)
        )


@dataclass(frozen=True)
class Steps:
    """The four rows of the paper's picture. Frequencies are at baseband, and times count from the block's middle."""

    times_s: Floats
    """(segments,)."""
    frequencies_hz: Floats
    """(bins,), rising."""
    beam_angles_deg: Floats
    """(beams,)."""
    sensor_spectra: Floats
    """(sensors, segments, bins) magnitudes."""
    beam_spectra: Floats
    """(beams, segments, bins) magnitudes."""
    maxima: Floats
    """(points, 4): beam index, time, frequency and magnitude of every local maximum."""
    support: Floats
    """The same for the maxima above the threshold."""


def processing_steps(array: Array, sample_rate_hz: float, carrier_hz: float, order: int, block: np.ndarray) -> Steps:
    """What the search of both algorithms sees in a block. A source of unit amplitude has a magnitude of about 1."""
    model = BlockModel(array.manifold(elevation=False), sample_rate_hz, carrier_hz, order, block.shape[1])
    spectra = Spectrograms(model)
    spectra.beamformer.form(planar(block), model.channels)
    kept = spectra.peaks().copy()
    bins, gain = spectra.energies.shape[1], float(spectra.window.sum())
    times_s, energies = spectra.times * model.half_block_s, spectra.energies[..., : spectra.beamformer.count]

    def physical(points: Floats) -> Floats:
        beam, time, frequency, energy = points.T
        return np.column_stack(
            [beam, time * model.half_block_s, frequency * sample_rate_hz / model.band, np.sqrt(energy) / gain]
        )

    segments = sliding_window_view(block, len(spectra.window), 1)[:, spectra.starts] * spectra.window
    return Steps(
        times_s=times_s,
        frequencies_hz=np.fft.fftshift(np.fft.fftfreq(bins, 1 / sample_rate_hz)),
        beam_angles_deg=np.degrees(spectra.beamformer.places[:, BEARING]),
        sensor_spectra=np.fft.fftshift(np.abs(np.fft.fft(segments, bins)), 2) / gain,
        beam_spectra=np.fft.fftshift(np.sqrt(energies.transpose(2, 0, 1), dtype=float), 2) / gain,
        maxima=physical(spectra.maxima(1e-20)),
        support=physical(kept),
    )
