"""Short names for array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
ComplexSingles = NDArray[np.complex64]
