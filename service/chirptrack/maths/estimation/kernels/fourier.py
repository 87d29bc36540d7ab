"""The fast Fourier transform, of as many sequences at once as there are lanes.

FFTW cannot be called from a kernel, and takes a few times longer over the many short transforms of a search.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel
from chirptrack.jit.lanes import SINGLES, joined, load_padded, padded_zeros, store_padded
from chirptrack.maths.estimation.arrays import Singles

Plan = NDArray[Any]
"""For each bin: `twiddle`, its root of unity, and `row`, where `transform` leaves it."""
_PLAN = np.dtype([("twiddle", np.complex64), ("row", np.int64)])


def plan_for(length: float) -> tuple[Plan, Singles]:
    """The plan of the shortest transform of this length or more, and planar rows (2, bins, lanes) to do it in."""
    rows = np.zeros(1, int)
    while len(rows) < length:
        rows = np.r_[2 * rows, 2 * rows + 1]
    plan = np.zeros(len(rows), _PLAN)
    plan["twiddle"], plan["row"] = np.exp(-2j * np.pi * np.arange(len(rows)) / len(rows)), rows
    return plan, padded_zeros(2, len(rows) + 3, SINGLES)  # spare rows keep the two parts in different cache sets


@inline_kernel
def transform(rows: Singles, filled: int, plan: Plan) -> None:
    """In place and unscaled, by decimation in frequency. The rows from `filled` on count as zeros."""
    size = len(plan)
    for n in range(filled, size):
        store_padded(0j, rows, n, 0)
    span, stride = size, 1
    while span >= 4:
        gap = span >> 2
        for k in range(gap):
            turn, n = np.uint64(k * stride), k  # unsigned, so that it is not tested for counting from the end
            w1, w2, w3 = plan[turn].twiddle, plan[turn + turn].twiddle, plan[turn + turn + turn].twiddle
            while n < size:
                a, b = load_padded(rows, n, 0), load_padded(rows, n + gap, 0)
                c, d = load_padded(rows, n + 2 * gap, 0), load_padded(rows, n + 3 * gap, 0)
                turned = joined(b.imag - d.imag, d.real - b.real)  # -j (b - d)
                a, b, c, d = (a + c) + (b + d), (a + c) - (b + d), (a - c) + turned, (a - c) - turned
                if k:
                    b, c, d = b * w2, c * w1, d * w3
                store_padded(a, rows, n, 0)
                store_padded(b, rows, n + gap, 0)
                store_padded(c, rows, n + 2 * gap, 0)
                store_padded(d, rows, n + 3 * gap, 0)
                n += span
        span, stride = gap, 4 * stride
    for n in range(0, size if span == 2 else 0, 2):
        a, b = load_padded(rows, n, 0), load_padded(rows, n + 1, 0)
        store_padded(a + b, rows, n, 0)
        store_padded(a - b, rows, n + 1, 0)
