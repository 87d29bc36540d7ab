"""The connected parts of a spectrogram that stand over the noise.

A *tile* is two neighbouring cells of one slice. Boxes of tiles are tried from small to large, and what the small ones
have found is left out of the large ones, so that a strong burst keeps its own outline.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from chirptrack.maths.survey import kernels
from chirptrack.maths.survey.spectrogram import Box, independent_cells

# Slices by tiles: squares for bursts of data, long boxes for tones, and wide ones for pulses.
_ROUNDS = (
    ((2, 1),),
    ((4, 2), (1, 8)),
    ((16, 1), (8, 8), (2, 32), (1, 128)),
    ((64, 1), (32, 4), (16, 32), (4, 128), (1, 512), (256, 2), (128, 16)),
)
# The chances that a box of noise joins a region, and that it starts one. The test of direction then rejects it.
_FAINT_RATE, _CLEAR_RATE = 3e-4, 3e-7
# The floor is not known well enough to trust a smaller excess, however large the box.
_MIN_EXCESS = 0.06
# Columns that are marked for this share of a block hold a lasting signal.
_LASTING_SHARE = 0.9
# A louder tile would leave the sums over boxes too little precision for the faint ones.
_MOST_POWER = 1e6
_MAX_REGIONS = 1 << 14


class Region(NamedTuple):
    box: Box
    """Leaves a margin about its cells."""
    own: NDArray[np.bool_]
    """(slices, bins) of the box: its cells."""
    foreign: NDArray[np.bool_]
    """Those of other regions."""


class RegionFinder:
    def __init__(self, sensors: int, shape: tuple[int, int]) -> None:
        self._shape, slices, tiles = shape, shape[0], shape[1] // 2
        self._tiles, self._found = np.zeros((slices, tiles), np.float32), np.zeros((_MAX_REGIONS, 5), np.int64)
        self._sums = np.zeros((slices + 1, tiles + 1))
        sizes = [sorted({(min(length, slices), min(width, tiles)) for length, width in each}) for each in _ROUNDS]
        self._rounds = [[(*size, _thresholds(sensors, *size)) for size in each] for each in sizes]

    def marks(self, power: NDArray[np.float32], noise: NDArray[np.float32]) -> NDArray[np.uint8]:
        """(slices, tiles). A bin whose noise is infinite counts as empty."""
        tiles = self._tiles
        kernels.fill_tiles(power, (0.5 / noise).astype(np.float32), _MOST_POWER, tiles)
        marks = np.zeros(tiles.shape, np.uint8)
        for boxes in self._rounds:
            kernels.integrate(tiles, marks, self._sums)
            for length, width, (faint, clear) in boxes:
                kernels.mark_boxes(self._sums, length, width, faint, clear, marks)
        return marks

    def regions(self, marks: NDArray[np.uint8], ours: slice) -> Iterator[Region]:
        """Lasting signals come first, each with its columns to itself. Bursts that cross them stay in one piece.

        Those that lie wholly outside these slices are left out.
        """
        is_marked = marks > 0
        is_lasting = (is_marked.sum(0, np.uint16) >= _LASTING_SHARE * len(marks)) & (marks.max(0) == kernels.CLEAR)
        is_lasting = ndimage.binary_dilation(is_lasting, iterations=1)
        lasting = ndimage.find_objects(ndimage.label(is_lasting)[0])
        for (span,) in sorted(lasting, key=lambda each: each[0].start - each[0].stop):
            box = Box(slice(0, len(marks)), slice(2 * span.start, 2 * span.stop))
            own = is_marked[:, span].repeat(2, 1)
            yield Region(box, own, np.zeros_like(own))
        labels = np.zeros(marks.shape, np.int32)
        found = self._found[: kernels.label_regions(marks, np.flatnonzero(~is_lasting), labels, self._found)]
        labels[:, is_lasting] = -1
        for row in np.argsort(-found[:, 0], kind="stable").tolist():
            _, first, last, low, high = found[row].tolist()
            if last >= ours.start and first < ours.stop:
                box = Box(slice(first, last + 1), slice(2 * low, 2 * high + 2)).padded(
                    2 + (last - first) // 4, 2, self._shape
                )
                inside = labels[box.slices, box.bins.start // 2 : box.bins.stop // 2].repeat(2, 1)
                own = inside == row + 1
                yield Region(box, own, (inside != 0) ^ own)


def _thresholds(sensors: int, slices: int, tiles: int) -> tuple[float, ...]:
    shape = sensors * independent_cells(slices, 2 * tiles)
    return tuple(float(special.gammainccinv(shape, rate) / shape) + _MIN_EXCESS for rate in (_FAINT_RATE, _CLEAR_RATE))
