"""The recent end of a stream."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

# Kernels read whole vectors, so they run a little past the last snapshot.
_SPARE_ROWS = 8


class StreamBuffer:
    """Snapshots `start` to `end` of a stream, as rows. It grows to twice the most that it has had to hold."""

    def __init__(self, channels: int, dtype: DTypeLike) -> None:
        self._rows = np.zeros((_SPARE_ROWS, channels), dtype)
        self._origin = self.start = self.end = 0

    def restart(self, index: int) -> None:
        self._origin = self.start = self.end = index

    def forget_before(self, index: int) -> None:
        self.start = min(index, self.end)
        if self.start == self.end:  # so that blocks which follow at once use only half of the rows
            self._origin = self.start

    def extend(self, count: int) -> NDArray:
        """(count, channels) at the end, for the caller to fill."""
        if self.end + count - self._origin > len(self._rows) - _SPARE_ROWS:
            kept = self._rows[self.start - self._origin : self.end - self._origin]
            if (rows := 2 * (len(kept) + count) + _SPARE_ROWS) > 1.5 * len(self._rows):
                self._rows = np.zeros((rows, self._rows.shape[1]), self._rows.dtype)
            self._rows[: len(kept)] = kept
            self._origin = self.start
        self.end += count
        return self._rows[self.end - count - self._origin : self.end - self._origin]

    def since(self, index: int) -> NDArray:
        """The rows from a snapshot on. Those past `end` hold nothing of use."""
        return self._rows[index - self._origin :]
