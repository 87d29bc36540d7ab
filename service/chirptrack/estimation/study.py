"""The paper's ablations, and the steps of its search as arrays. `chirptrack evaluate` uses them; they are not API."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chirptrack.estimation import methods
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import FINE, BlockModel, Fit, source_at
from chirptrack.estimation.estimator import Estimator, Plan
from chirptrack.estimation.kernels import support
from chirptrack.estimation.pursuit import Pursuit, Stage
from chirptrack.estimation.ransac_search import RansacSearch
from chirptrack.model.array import Array

Ablation = Literal["no-gradient-search", "random-angles"]


class _StillModel(BlockModel):
    def fit(self, data: Floats, start: Floats, tolerance: float = FINE, steps: int = 0) -> Fit:
        return super().fit(data, start, tolerance, 0)


class _RandomAngleSearch(RansacSearch):
    """Takes a random angle within the best beam, in place of the scan over all of them."""

    def find(self, residual: Floats, level: float, whiten: bool = False) -> Fit | None:
        self.beamformer.form(residual, level, whiten)
        if (waveform := self.best_waveform(self.support())) is None:
            return None
        chance = np.random.default_rng(waveform.view(np.uint64))
        angle_rad = self.beamformer.angle_rad(self.last_beam + chance.uniform(-1, 1))
        return self.model.fit(residual, source_at(angle_rad, waveform), steps=0)


class Ablated(Estimator):
    """``"low-cost"`` or ``"sequential"`` with a known count of sources and one part taken out.

    ``"no-gradient-search"`` leaves each source as the support's points give it. ``"random-angles"`` is Algorithm 1's.
    """

    def __init__(self, ablation: Ablation, array: Array, **settings: Any) -> None:
        super().__init__(array, **settings)
        self._ablation = ablation

    def _make_plan(self, snapshots: int) -> Plan:
        still = self._ablation == "no-gradient-search"
        band = self._sample_rate_hz, self._carrier_hz
        model = (_StillModel if still else BlockModel)(self._array, *band, self._options.order, snapshots)
        plan = Plan(model, self._options, self._dc_hz)
        search = (RansacSearch if still else _RandomAngleSearch)(model, self._options.seed)
        search.coherently = not still
        plan.thorough = Stage(search.thorough(), plan.thorough.threshold)
        plan.quick = plan.quick and Stage(search, plan.quick.threshold)
        return plan

    def _run(self, plan: Plan, pursuit: Pursuit, allow_refine: bool) -> bool:
        if plan.quick is not None:
            return super()._run(plan, pursuit, allow_refine=False)
        if self._ablation == "no-gradient-search":
            pursuit.extend(plan.thorough)  # the escapes from local minima are gradient searches too
        else:
            methods.sequential(pursuit, plan.thorough)
        return False


@dataclass(frozen=True)
class Steps:
    """The four rows of the paper's picture. Frequencies are at baseband, and times count from the block's middle."""

    times_s: Floats
    """(frames,)."""
    frequencies_hz: Floats
    """(bins,), rising."""
    beam_angles_deg: Floats
    """(beams,)."""
    sensor_spectra: Floats
    """(sensors, frames, bins) magnitudes."""
    beam_spectra: Floats
    """(beams, frames, bins) magnitudes."""
    maxima: Floats
    """(points, 4): beam index, time, frequency and magnitude of every local maximum."""
    support: Floats
    """The same for the maxima above the threshold."""


def processing_steps(array: Array, sample_rate_hz: float, carrier_hz: float, order: int, block: np.ndarray) -> Steps:
    """What the search of both algorithms sees in a block. A source of unit amplitude has a magnitude of about 1."""
    model = BlockModel(array, sample_rate_hz, carrier_hz, order, block.shape[1])
    search = RansacSearch(model, seed=0)
    search.beamformer.form(np.stack([block.real, block.imag]).astype(float), model.channels)
    kept = search.support()
    bins, gain = search.energies.shape[2], float(search.window.sum())
    times_s = search.frame_times * model.half_block_s

    def physical(points: Floats) -> Floats:
        beam, frame, place, energy = points.T
        return np.column_stack(
            [beam, times_s[frame.astype(int)], place * sample_rate_hz / bins, np.sqrt(energy) / gain]
        )

    frames = sliding_window_view(block, len(search.window), 1)[:, search.starts] * search.window
    return Steps(
        times_s=times_s,
        frequencies_hz=np.fft.fftshift(np.fft.fftfreq(bins, 1 / sample_rate_hz)),
        beam_angles_deg=search.beamformer.angles_rad * 180 / math.pi,
        sensor_spectra=np.fft.fftshift(np.abs(np.fft.fft(frames, bins)), 2) / gain,
        beam_spectra=np.fft.fftshift(np.sqrt(search.energies, dtype=float), 2) / gain,
        maxima=physical(support.local_maxima(search.energies, 1e-20, search.beamformer.wraps)),
        support=physical(kept),
    )
