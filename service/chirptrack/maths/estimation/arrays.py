"""Short names for array types, and the two layouts of complex samples."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
ComplexSingles = NDArray[np.complex64]


def planar(samples: np.ndarray) -> Floats:
    """Complex samples with a new first axis of 2, real then imaginary, as the kernels take them."""
    out = np.empty((2, *samples.shape))
    out[0], out[1] = samples.real, samples.imag
    return out


def joined(parts: Floats | Singles) -> ComplexSingles:
    """The inverse of `planar`, in single precision."""
    out = np.empty(parts.shape[1:], np.complex64)
    out.real, out.imag = parts[0], parts[1]
    return out
