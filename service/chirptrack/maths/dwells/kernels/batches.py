"""Moving a few ramps at a time between a cube and the complex rows of an FFT, which are seen as pairs."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import vectorised_kernel
from chirptrack.maths.dwells.kernels.echo import Complexes, Singles


@vectorised_kernel
def load_batches(cube: Singles, first: int, rows: Singles) -> None:
    """From ramp `first` on, into the start of (ramps, receivers, at least 2 samples)."""
    for row in range(min(len(rows), cube.shape[1] - first)):
        for receiver in range(cube.shape[2]):
            real, imaginary = cube[0, first + row, receiver], cube[1, first + row, receiver]
            for n in range(cube.shape[3]):
                rows[row, receiver, np.uint64(2 * n)] = real[n]
                rows[row, receiver, np.uint64(2 * n + 1)] = imaginary[n]


@vectorised_kernel
def add_products(spectra: NDArray[np.complex64], weights: NDArray[np.complex64], sums: Complexes) -> None:
    """Of (ramps, receivers, bins) and (ramps, bins), to (receivers, bins)."""
    for row in range(len(weights)):
        for receiver in range(len(sums)):
            for n in range(sums.shape[1]):
                sums[receiver, n] += spectra[row, receiver, n] * weights[row, n]


@vectorised_kernel
def subtract_batches(cube: Singles, kept: Singles, first: int, rows: Singles) -> None:
    """The start of each row, from the samples that are kept. `kept` is (ramps, samples)."""
    for row in range(min(len(rows), cube.shape[1] - first)):
        for receiver in range(cube.shape[2]):
            real, imaginary, mask = cube[0, first + row, receiver], cube[1, first + row, receiver], kept[first + row]
            for n in range(cube.shape[3]):
                real[n] -= mask[n] * rows[row, receiver, np.uint64(2 * n)]
                imaginary[n] -= mask[n] * rows[row, receiver, np.uint64(2 * n + 1)]
