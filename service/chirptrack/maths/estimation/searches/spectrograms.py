"""The beams' short-time spectra (the paper's equations 16 and 17), and their peaks."""

import math

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels import support
from chirptrack.maths.estimation.searches.beamformer import Beamformer
from chirptrack.maths.estimation.transforms import Transform, batch_rows

BEAM_STEP_RAD = 1.2

# The support keeps peaks of this many times the typical cell, and at most 25 dB below the strongest.
_PEAK_OVER_TYPICAL = 3.0
_PEAK_UNDER_STRONGEST = 3e-3
# The highest peak of each segment has about a fifth of white noise, and two fifths of a data signal.
_RIDGE_SHARE = 0.5
_OVERLAP, _MIN_PADDING = 4, 1.3


class Spectrograms:
    def __init__(self, model: BlockModel, beamformer: Beamformer | None = None) -> None:
        self.beamformer, snapshots = beamformer or Beamformer(model, BEAM_STEP_RAD), model.snapshots
        self.width = snapshots // 2 if model.order == 1 else 4 * round(math.sqrt(snapshots) / 2)
        """A chirp that crosses the band in a block stays within the main lobe of a window this long."""
        bins = 1 << math.ceil(math.log2(_MIN_PADDING * self.width))
        segments = max(round(_OVERLAP * (snapshots - self.width) / self.width) + 1, 3 * model.order)
        self.starts = np.linspace(0, snapshots - self.width, segments).round().astype(np.int64)
        self.times = model.times[self.starts] + (self.width - 1) / snapshots
        self.per_bin = model.band / bins
        self.window = np.sin(np.pi * (np.arange(self.width) + 0.5) / self.width).astype(np.float32)
        self._peak_bins = float(bins * (self.window**2).sum() / self.window.sum() ** 2)
        self._window_pairs = np.repeat(self.window, 2)
        self._transform = Transform((batch_rows(self.beamformer.count, segments * bins), segments, bins))
        self.energies = np.empty((self.beamformer.count, segments, bins), np.float32)
        """(beams, segments, bins) from the last call of `peaks`."""

    def peaks(self) -> Floats:
        """The sparse support (see kernels.support.local_maxima) of the beams as last formed."""
        transform, flat = self._transform, self.energies.reshape(-1)
        for first in range(0, self.beamformer.count, len(transform.source)):
            support.cut_segments(self.beamformer.beams, first, self.starts, self._window_pairs, transform.source_pairs)
            transform.run()
            support.square(transform.result_pairs.reshape(-1), flat[first * self.energies[0].size :])
        floor = max(_PEAK_OVER_TYPICAL * support.typical_level(flat), _PEAK_UNDER_STRONGEST * float(flat.max()), 1e-20)
        return support.local_maxima(self.energies, floor, self.beamformer.neighbours)

    def holds_ridge(self, beam: int) -> bool:
        """Whether a beam's energy lies mostly in one peak at a time, as a polynomial's does and a jammer's does not."""
        energies = self.energies[beam]
        return bool(energies.max(1).sum() * self._peak_bins > _RIDGE_SHARE * energies.sum())
