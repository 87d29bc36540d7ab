"""The loops that touch every input sample.

Each output comes from the same instructions in the same order wherever it falls in a call, so results do not depend on
how the stream was cut, to the last bit.
"""

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel, vectorised_kernel
from chirptrack.jit.lanes import loader, store_padded

Floats = NDArray[np.float32]

# A snapshot's channels lie side by side, so filters work across them. Few arrays would fill more lanes than this.
LANES = 8
load = loader(LANES)


@kernel
def decimate(values: Floats, lanes: int, taps: Floats, factor: int, outputs: Floats) -> None:
    """One `filters.Stage`: filter, select the band and decimate at once.

    `values` is flat (snapshots, lanes), from the first snapshot that output 0 needs, with LANES values to spare. Its
    lanes are real channels, or I and Q in turn. `taps` is (reach + 1, 2) and `outputs` is (count, 2 * channels).
    """
    channels = outputs.shape[1] // 2
    by_real, by_imag = np.empty(lanes + LANES, np.float32), np.empty(lanes + LANES, np.float32)
    reach = len(taps) - 1
    for j in range(len(outputs)):
        for lane in range(0, lanes, LANES):
            middle = (j * factor + reach) * lanes + lane
            # Two pairs of sums, so that each multiply-add need not wait for the last.
            real_a, real_b, imag_a, imag_b = taps[0, 0] * load(values, middle), 0.0, 0.0, 0.0
            for k in range(1, reach, 2):
                after, before = load(values, middle + k * lanes), load(values, middle - k * lanes)
                real_a += taps[k, 0] * (after + before)
                imag_a += taps[k, 1] * (after - before)
                after, before = load(values, middle + (k + 1) * lanes), load(values, middle - (k + 1) * lanes)
                real_b += taps[k + 1, 0] * (after + before)
                imag_b += taps[k + 1, 1] * (after - before)
            store_padded(real_a + real_b, by_real, lane)
            store_padded(imag_a + imag_b, by_imag, lane)
        if lanes == channels:
            for m in range(channels):
                outputs[j, 2 * m] = by_real[m]
                outputs[j, 2 * m + 1] = by_imag[m]
        else:
            for m in range(channels):
                outputs[j, 2 * m] = by_real[2 * m] - by_imag[2 * m + 1]
                outputs[j, 2 * m + 1] = by_real[2 * m + 1] + by_imag[2 * m]


@vectorised_kernel
def resample(values: Floats, starts: NDArray[np.int64], taps: Floats, outputs: Floats) -> None:
    """Each channel through its own real taps, from its own start. Rows are channels, with I and Q in turn."""
    for m in range(len(outputs)):
        output = outputs[m]
        output[:] = 0
        for k in range(taps.shape[1]):
            tap, shifted = taps[m, k], values[m, 2 * (starts[m] + k) :]
            for n in range(len(output)):
                output[n] += tap * shifted[n]


def compile_kernels() -> None:
    """Load the kernels from the cache, compiling them if need be."""
    grid = np.zeros((1, 2), np.float32)
    decimate(np.zeros(1 + LANES, np.float32), 1, grid, 1, grid.copy())
    resample(grid, np.zeros(1, np.int64), np.zeros((1, 1), np.float32), grid.copy())
