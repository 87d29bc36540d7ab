"""Batches of FFTs on buffers that are made once."""

import numpy as np
import pyfftw

# A batch and its transform fit a core's second-level cache.
BATCH_BYTES = 128 * 1024


class Transform:
    """An unscaled complex64 FFT along the last axis, from ``source``, which it leaves alone, to ``result``."""

    def __init__(self, shape: tuple[int, ...], inverse: bool = False) -> None:
        self.source = pyfftw.zeros_aligned(shape, np.complex64)
        self.result = pyfftw.zeros_aligned(shape, np.complex64)
        self.source_pairs, self.result_pairs = self.source.view(np.float32), self.result.view(np.float32)
        # A measured plan differs from process to process, and so would the last bits of every result.
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        self.run = pyfftw.FFTW(self.source, self.result, (-1,), direction, ("FFTW_ESTIMATE",), threads=1).execute


def batch_rows(rows: int, values_per_row: int) -> int:
    """Rows in each of the fewest equal batches that keep within BATCH_BYTES."""
    batches = -(-rows // max(1, BATCH_BYTES // (8 * values_per_row)))
    return -(-rows // batches)
