"""The paper's search for one source: RANSAC on the sparse support of the beams' spectrograms.

K. Debre, T. Fei and M. Pesavento, "Sequential Maximum-Likelihood Estimation of Wideband Polynomial-Phase Signals on
Sensor Array". docs/maths.md lists where this departs from it.
"""

import copy
import math

import numpy as np

from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.beamformer import Beamformer
from chirptrack.estimation.block_model import BlockModel, Fit
from chirptrack.estimation.kernels import ransac, support
from chirptrack.estimation.transforms import Transform, batch_rows

BEAM_STEP_RAD = 1.2
DRAWS = 500

# The support keeps peaks of this many times the typical cell, and at most 25 dB below the strongest.
_PEAK_OVER_TYPICAL = 3.0
_PEAK_UNDER_STRONGEST = 3e-3


class RansacSearch:
    """Finds the strongest source in a residual."""

    steps = 4
    """Gauss-Newton steps for a single candidate."""
    coherently = True
    """Whether a draw is refitted to the beam's phase after its points."""

    last_beam = 0
    """Where `best_waveform` last found its answer."""

    def __init__(self, model: BlockModel, seed: int) -> None:
        self.model, self.beamformer = model, Beamformer(model, BEAM_STEP_RAD)
        self._beams_tried, self._draws, self._keep = 1, DRAWS // 4, 2
        self._uniforms = np.random.default_rng(seed).random((DRAWS, 6))
        snapshots = model.snapshots
        # A chirp that crosses the band in a block stays within the main lobe of a window this long.
        self._width = snapshots // 2 if model.order == 1 else 4 * round(math.sqrt(snapshots) / 2)
        bins = 1 << math.ceil(math.log2(1.3 * self._width))
        frames = max(round(4 * (snapshots - self._width) / self._width) + 1, 3 * model.order)
        self.starts = np.linspace(0, snapshots - self._width, frames).round().astype(np.int64)
        self.frame_times = model.times[self.starts] + (self._width - 1) / snapshots
        self.per_bin, self._corridor = model.band / bins, model.band / self._width
        self.window = np.sin(np.pi * (np.arange(self._width) + 0.5) / self._width).astype(np.float32)
        self._window_pairs = np.repeat(self.window, 2)
        self._transform = Transform((batch_rows(self.beamformer.count, frames * bins), frames, bins))
        self.energies = np.empty((self.beamformer.count, frames, bins), np.float32)
        """(beams, frames, bins) from the last call of `support`."""

    def thorough(self) -> "RansacSearch":
        """The same search, on the same buffers, polishing more draws in more beams."""
        other = copy.copy(self)
        other._beams_tried, other._draws, other._keep = 4, DRAWS, 4
        return other

    def find(self, residual: Floats, level: float, whiten: bool = False) -> Fit | None:
        self.beamformer.form(residual, level, whiten)
        waveform = self.best_waveform(self.support())
        if waveform is None:
            return None
        return self.beamformer.aim(residual, waveform, self.beamformer.scan(waveform), self.steps)

    def support(self) -> Floats:
        """The points (see kernels.support.local_maxima) of the beams as last formed."""
        transform, flat = self._transform, self.energies.reshape(-1)
        for first in range(0, self.beamformer.count, len(transform.source)):
            support.cut_frames(self.beamformer.beams, first, self.starts, self._window_pairs, transform.source_pairs)
            transform.run()
            support.square(transform.result_pairs.reshape(-1), flat[first * self.energies[0].size :])
        floor = max(_PEAK_OVER_TYPICAL * support.typical_level(flat), _PEAK_UNDER_STRONGEST * float(flat.max()), 1e-20)
        return support.local_maxima(self.energies, floor, self.beamformer.wraps)

    def best_waveform(self, points: Floats) -> Floats | None:
        model, former = self.model, self.beamformer
        energies = ransac.beam_energies(points, former.count, former.wraps)
        best, best_energy = None, 0.0
        for _ in range(self._beams_tried):
            beam = int(energies.argmax())
            if energies[beam] <= 0:
                break
            energies[beam] = 0
            pool = ransac.gather(points, beam, former.count, former.wraps, self.frame_times, self.per_bin)
            drawn = ransac.draw(
                pool, model.order, self._corridor, model.band, self._uniforms[: self._draws], self._keep
            )
            settings = model.order, self._corridor, self._width, model.powers, model.power_sums, self.coherently
            scores = ransac.polish(former.beams, beam, pool, drawn, *settings).tolist()
            if max(scores) > best_energy:
                best_energy = max(scores)
                best, self.last_beam = drawn[scores.index(best_energy)], beam
        return best

    def clear(self, points: Floats, waveform: Floats, amplitudes: Floats) -> None:
        """Take out of the support the points that a waveform with these beam amplitudes accounts for."""
        # A beam near a null at one end of a chirp is not at the other, so each has a share of the strongest too.
        ceilings = (1.3 * self._width * (amplitudes + 0.1 * amplitudes.max())) ** 2
        ransac.clear_corridor(
            points, waveform, ceilings, self.frame_times, self.per_bin, self._corridor, self.model.band
        )
