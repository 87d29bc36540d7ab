"""Each sensor's short-time transform, and the way back from a part of it to a time series.

A *slice* is one window's spectrum, a *bin* is one frequency, and a *cell* is one bin of one slice.
"""

import functools
import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pyfftw
from numpy.typing import NDArray
from scipy import fft

from chirptrack.maths.survey import kernels

HANN_POWER = 0.375
"""The mean square of the window."""
REDUNDANCY = 2.11
"""How many neighbouring cells of noise are worth one independent sample."""
# So many stay in the processor's cache between the window and the transform.
_BATCH_CELLS = 1 << 15


class Box(NamedTuple):
    slices: slice
    bins: slice

    def padded(self, slices: int, bins: int, shape: tuple[int, ...]) -> "Box":
        spans = zip(self, (slices, bins), shape, strict=True)
        return Box(*(slice(max(0, span.start - more), min(span.stop + more, end)) for span, more, end in spans))


class Spectrogram:
    """Hann windows that overlap by half. Its buffer serves one block at a time."""

    def __init__(self, sensors: int, snapshots: int, length: int) -> None:
        self.length, self.shape = length, (2 * snapshots // length - 1, length)
        self.cells: NDArray[np.complex64] = pyfftw.zeros_aligned((sensors, *self.shape), np.complex64)
        """(sensors, slices, bins). Slice t is centred on snapshot (t + 1) * length / 2, and 0 Hz is bin length / 2."""
        self._window = (_hann(length) * (-1) ** np.arange(length)).astype(np.float32).repeat(2)
        rows = max(1, _BATCH_CELLS // length)
        self._batch = pyfftw.zeros_aligned((rows, length), np.complex64)
        # A measured plan differs from process to process, and so would the last bits of every result.
        self._plans = [
            (sensor, first * length, pyfftw.FFTW(self._batch[: len(part)], part, flags=("FFTW_ESTIMATE",), threads=1))
            for sensor, first in product(range(sensors), range(0, self.shape[0], rows))
            for part in [self.cells[sensor, first : first + rows]]
        ]

    def take(self, samples: NDArray[np.complex64], scale: float) -> None:
        window, parts = self._window * np.float32(scale), np.require(samples, requirements=["C", "W"]).view(np.float32)
        for sensor, first, plan in self._plans:
            kernels.apply_window(parts[sensor, first:], window, plan.input_array.view(np.float32))
            plan.execute()

    def remove_dc(self) -> None:
        """A constant fills three bins, and is the same in every slice. A burst that passes would move their mean."""
        middle = self.cells[:, :, self.length // 2 - 1 : self.length // 2 + 2]
        middle -= np.median(middle.real, 1, keepdims=True) + 1j * np.median(middle.imag, 1, keepdims=True)


def series_of(cells: NDArray[np.complex64], box: Box, length: int) -> NDArray[np.complex64]:
    """The signal in a box of (..., slices, bins), from the middle of its first slice to the middle of its last.

    It has `length` samples to a window, its first bin is at 0 Hz, and cells of unit noise give unit noise.
    """
    pieces = fft.ifft(cells, length)
    if (box.bins.start % 2) == 1:  # such a bin turns half a cycle from one slice to the next
        pieces[..., (box.slices.start + 1) % 2 :: 2, :] *= -1
    joined = pieces[..., :-1, length // 2 :] + pieces[..., 1:, : length // 2]
    scale = np.float32(length * (HANN_POWER / cells.shape[-1]) ** 0.5)
    return np.asarray(joined.reshape(*cells.shape[:-2], -1) * scale)


def usual_length(least: float) -> int:
    """One of few lengths, so that the plans of their transforms stay in SciPy's cache. It is even."""
    power = 1 << max(3, math.ceil(math.log2(least)))
    return 3 * power // 4 if 3 * power >= 4 * least else power


@functools.cache
def independent_cells(slices: int, bins: int) -> float:
    """How many independent samples of noise a box of cells is worth."""
    window, gaps = _hann(64), np.arange(-3, 4)
    overlaps = window * window, np.r_[window[:32] * window[32:], np.zeros(32)]
    same, next_ = (np.abs(np.fft.fft(each)[gaps] / overlaps[0].sum()) ** 2 for each in overlaps)
    pairs = np.maximum(bins - np.abs(gaps), 0) @ (slices * same + 2 * (slices - 1) * next_)
    return float((slices * bins) ** 2 / pairs)


def _hann(length: int) -> NDArray[np.float64]:
    return np.sin(np.pi * np.arange(length) / length) ** 2
