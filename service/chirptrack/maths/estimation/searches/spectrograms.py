"""The beams' short-time spectra (the paper's equations 16 and 17), and their peaks."""

import math

import numpy as np

from chirptrack.jit.lanes import padded_zeros
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels import support
from chirptrack.maths.estimation.kernels.fourier import plan_for
from chirptrack.maths.estimation.searches.beamformer import Beamformer

BEAM_STEP_RAD = 1.2

# The highest peak of each segment has about a fifth of white noise, and two fifths of a data signal.
_RIDGE_SHARE = 0.5
_OVERLAP, _MIN_PADDING = 4, 1.3


class ShortTimeSpectra:
    """The energy in each cell of each beam, under the best of some windows (windows, width)."""

    def __init__(
        self, model: BlockModel, beamformer: Beamformer, windows: np.ndarray, segments: int, bins: float
    ) -> None:
        self.beamformer, self.width, self._band = beamformer, windows.shape[1], model.band
        self.starts = np.linspace(0, model.snapshots - self.width, segments).round().astype(np.int64)
        self.times = model.times[self.starts] + (self.width - 1) / model.snapshots
        self._windows, (self._plan, self._rows) = windows.astype(np.complex64), plan_for(bins)
        self.energies = padded_zeros(segments, len(self._plan), beamformer.count)
        """(segments, bins, beams), from the last call of `measure`."""
        self._points = np.empty((segments * len(self._plan) * beamformer.count // 8 + 1, 4))

    def measure(self) -> tuple[float, float]:
        """From the beams as last formed. Returns the sum of the energies, and the highest."""
        beams = self.beamformer.beams
        return support.short_time_energies(beams, self.starts, self._windows, self._plan, self._rows, self.energies)

    def maxima(self, floor: float) -> Floats:
        """The points (see kernels/support.py) of the local maxima above this energy. The next call overwrites them."""
        neighbours = self.beamformer.neighbours
        return self._points[
            : support.local_maxima(self.energies, floor, neighbours, self.times, self._band, self._points)
        ]


class Spectrograms(ShortTimeSpectra):
    def __init__(self, model: BlockModel, beamformer: Beamformer | None = None) -> None:
        # A chirp that crosses the band in a block stays within the main lobe of a window this long.
        width = model.snapshots // 2 if model.order == 1 else 4 * round(math.sqrt(model.snapshots) / 2)
        segments = max(round(_OVERLAP * (model.snapshots - width) / width) + 1, 3 * model.order)
        self.window = np.sin(np.pi * (np.arange(width) + 0.5) / width)
        beamformer = beamformer or Beamformer(model, BEAM_STEP_RAD)
        super().__init__(model, beamformer, self.window[None], segments, _MIN_PADDING * width)
        self._peak_bins = float(len(self._plan) * (self.window**2).sum() / self.window.sum() ** 2)

    def peaks(self) -> Floats:
        """The sparse support of the beams as last formed."""
        former = self.beamformer
        spectra = former.beams, self.starts, self._windows, self._plan, self._rows, self.energies
        count = support.sparse_support(*spectra, former.neighbours, self.times, self._band, self._points)
        return self._points[:count]

    def holds_ridge(self, beam: int | np.integer) -> bool:
        """Whether a beam's energy lies mostly in one peak at a time, as a polynomial's does and a jammer's does not."""
        return support.peak_share(self.energies, int(beam)) * self._peak_bins > _RIDGE_SHARE
