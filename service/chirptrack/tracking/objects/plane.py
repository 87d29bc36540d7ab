"""Gaussians in the plane. A vector is a complex number, so its covariance is a variance and a pseudo-variance.

These are the means of |z|**2 and of z**2. They add as covariances do, and the second points along the long axis.
"""

import math

from chirptrack.jit import kernel


@kernel
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@kernel
def unit(vector: complex) -> complex:
    length = math.sqrt(dot(vector, vector))
    return vector * (1 / length) if length else 1 + 0j


@kernel
def variance_along(variance: float, pseudo: complex, axis: complex) -> float:
    return max(0.0, (variance + dot(pseudo, axis * axis)) / 2)


@kernel
def long_axis(pseudo: complex) -> complex:
    return unit(1 + unit(pseudo)) if pseudo.imag or pseudo.real >= 0 else 1j


@kernel
def determinant(variance: float, pseudo: complex) -> float:
    return max(variance**2 - dot(pseudo, pseudo), 1e-12 * variance**2 + 1e-30) / 4


@kernel
def inverse(variance: float, pseudo: complex) -> tuple[float, complex]:
    scale = 1 / determinant(variance, pseudo)
    return variance * scale, -pseudo * scale


@kernel
def times(variance: float, pseudo: complex, vector: complex) -> complex:
    """The matrix times a vector."""
    return (variance * vector + pseudo * vector.conjugate()) * 0.5
