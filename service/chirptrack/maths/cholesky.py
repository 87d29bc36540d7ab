"""Small symmetric systems, for kernels. They are solved so often that a call into LAPACK would cost more than they do.

A matrix is given by its lower triangle. The factors are L D L', which need no square root.
"""

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import DOUBLES, load, store

Floats = NDArray[np.float64]


@inline_kernel
def factorise(matrix: Floats, size: int) -> None:
    """In place: L below the diagonal, and the reciprocal of D on it. What is above it is overwritten.

    A column that repeats the earlier ones gets a zero, so that its unknown comes out as zero.
    """
    for j in range(size):
        for i in range(j + 1, size):
            matrix[j, i] = matrix[i, j]
    for j in range(size):
        whole = matrix[j, j]
        for first in range(j, size, DOUBLES):  # row j of D L', from the rows before it
            row = load(matrix[j, :size], first)
            for k in range(j):
                row -= matrix[j, k] * load(matrix[k, :size], first)
            store(row, matrix[j, :size], first)
        pivot = matrix[j, j]
        matrix[j, j] = inverse = 1 / pivot if pivot > 1e-14 * whole and pivot > 0 else 0.0
        for i in range(j + 1, size):
            matrix[i, j] = matrix[j, i] * inverse


@inline_kernel
def substitute(factors: Floats, vector: Floats, size: int) -> None:
    """Overwrite vector with the solution."""
    for j in range(size):
        value = vector[j]
        for i in range(j + 1, size):
            vector[i] -= factors[i, j] * value
        vector[j] = value * factors[j, j]
    for i in range(size - 1, 0, -1):
        value = vector[i]
        for k in range(i):
            vector[k] -= factors[i, k] * value


@inline_kernel
def solve(matrix: Floats, vector: Floats, size: int) -> None:
    """Overwrite vector with the solution, and the matrix with its factors."""
    factorise(matrix, size)
    substitute(matrix, vector, size)


@kernel
def inverse(matrix: Floats) -> Floats:
    """A direction that the matrix has no information on gets a huge entry."""
    size = len(matrix)
    factors, half, out = matrix.copy(), np.zeros((size, size)), np.empty((size, size))
    for i in range(size):
        factors[i, i], half[i, i] = factors[i, i] * (1 + 1e-13) + 1e-30, 1.0
    factorise(factors, size)
    for first in range(0, size, DOUBLES):  # so many columns of the identity at a time
        for i in range(first, size):
            row = load(half, i, first)
            for k in range(first, i):
                row -= factors[i, k] * load(half, k, first)
            store(row, half, i, first)
        for i in range(size - 1, -1, -1):
            row = load(half, i, first) * factors[i, i]
            for k in range(i + 1, size):
                row -= factors[k, i] * load(out, k, first)
            store(row, out, i, first)
    for i in range(size):
        out[i, i] += 0.0 if factors[i, i] else 1e30
    return out
