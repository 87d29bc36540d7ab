"""The steps that run on each block alone, at the low rate. Having no memory, they carry no fault to the next block."""

import cmath
import math
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.calibration import Response
from chirptrack.maths.model.band import Band
from chirptrack.realtime.conditioning.filters import DELAY_REACH, advance_taps
from chirptrack.realtime.ingest.frame import FrameError

_MAX_ADVANCE = 1 << 14
# A large block is transposed in pieces that stay in the cache, which is three times as fast.
_PIECE_SAMPLES = 1 << 15


class BlockShaper:
    """Orders the channels, conjugates, mixes down, evens out delay, gain and phase, and removes DC."""

    def __init__(
        self,
        band: Band,
        snapshots: int,
        order: NDArray[np.intp] | None,
        response: Response,
        remove_dc: Literal["auto"] | bool,
    ) -> None:
        self._snapshots, self._conjugate = snapshots, band.conjugate
        self._rows = slice(None) if order is None else np.argsort(order)
        self._taps: NDArray[np.float32] | None = None
        self.margin = 0
        """Snapshots that a block needs on each side of its own."""
        if response.delay_s.any():
            self._plan_delays(response.delay_s * band.sample_rate_hz)

        # The mixer's phase is a function of the integer index, so it neither drifts nor needs carrying over.
        turns = Fraction(band.shift_hz) * band.decimation / Fraction(band.input_rate_hz) % 1
        self._turns = turns.as_integer_ratio()
        mixer = np.exp(-2j * np.pi * float(turns) * np.arange(-self.margin, snapshots + self.margin))
        gain = response.gain * np.exp(-2j * np.pi * band.shift_hz * response.delay_s)
        self._mixer = mixer.astype(np.complex64) if turns else None
        self._gain = (1 / gain[:, None]).astype(np.complex64) if (gain != 1).any() else None

        # At 0 Hz the estimator can discount DC by itself, and leaves more of a source that passes through.
        removing = band.dc_hz is not None and (band.dc_hz != 0 if remove_dc == "auto" else remove_dc)
        self._dc = mixer[self.margin : self.margin + snapshots].astype(np.complex64) if removing else None

    def _plan_delays(self, advance: NDArray[np.float64]) -> None:
        from chirptrack.realtime.conditioning.kernels import resample  # Numba is slow to import, and often not needed

        if np.abs(advance).max() > _MAX_ADVANCE:
            raise FrameError("tuning", "the calibration's delays are too long at this sample rate: calibrate again")
        whole = np.rint(advance)
        is_whole = np.abs(advance - whole).max() < 1e-9
        self._resample = resample
        self._taps = np.ones((len(advance), 1), np.float32) if is_whole else advance_taps(advance - whole)
        longest = int(np.abs(whole).max())
        self._starts = whole.astype(np.int64) + longest
        self.margin = longest + (0 if is_whole else DELAY_REACH)

    def shape(self, rows: NDArray[np.complex64], first: int) -> NDArray[np.complex64] | None:
        """(sensors, snapshots) for the block that starts at output `first`, from rows that start a margin earlier.

        None if they hold a NaN, an infinity, or values so large that their power overflows.
        """
        rows = rows[: self._snapshots + 2 * self.margin]
        samples, power = np.empty(rows.shape[::-1], np.complex64), 0.0
        for start in range(0, len(rows), step := _PIECE_SAMPLES // rows.shape[1] + 1):
            piece = rows[start : start + step]
            samples[self._rows, start : start + step] = piece.T
            power += float(np.vdot(piece, piece).real)
        if not math.isfinite(power):
            return None
        if self._conjugate:
            np.conjugate(samples, out=samples)
        if self._mixer is not None:
            numerator, denominator = self._turns
            samples *= self._mixer * cmath.exp(-2j * math.pi * (first * numerator % denominator / denominator))
        if self._taps is not None:
            values, samples = samples, np.empty((len(samples), self._snapshots), np.complex64)
            self._resample(values.view(np.float32), self._starts, self._taps, samples.view(np.float32))
        if self._gain is not None:
            samples *= self._gain
        if self._dc is not None:
            samples -= (samples * self._dc.conj()).mean(1, keepdims=True) * self._dc
        return samples
