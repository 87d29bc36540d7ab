"""The wideband response of an array to a polynomial-phase source (docs/chirps.md)."""

import math

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from chirptrack.maths.model.array import Array
from chirptrack.maths.model.manifold import Manifold


def block_times_s(snapshots: int, sample_rate_hz: float) -> NDArray[np.float64]:
    """Time of each snapshot, zero at ``snapshots // 2``."""
    return (np.arange(snapshots) - snapshots // 2) / sample_rate_hz


def response(
    array: Array,
    times_s: NDArray[np.float64],
    carrier_hz: float,
    doa_deg: float,
    phase_coefficients: ArrayLike,
    elevation_deg: float = 0.0,
    distance_m: float = math.inf,
) -> NDArray[np.complex128]:
    """(sensors, snapshots) baseband samples of a source of unit amplitude."""
    delays_s = array.delays_s(doa_deg, elevation_deg, distance_m)[:, None]
    baseband_rad = polynomial.polyval(times_s - delays_s, np.r_[0.0, phase_coefficients])
    return np.exp(1j * (baseband_rad - 2 * np.pi * carrier_hz * delays_s))


def phase_gradient(
    manifold: Manifold,
    times_s: NDArray[np.float64],
    carrier_hz: float,
    place: NDArray[np.float64],
    phase_coefficients: ArrayLike,
) -> NDArray[np.float64]:
    """(unknowns, sensors, snapshots): the phase's derivative by each free coordinate, then by each coefficient."""
    coefficients = np.r_[0.0, phase_coefficients]
    local_s = times_s - manifold.delays_s(place)[:, None]
    frequency_rad_s = 2 * np.pi * carrier_hz + polynomial.polyval(local_s, polynomial.polyder(coefficients))
    by_place = -frequency_rad_s * manifold.jacobian_s(place)[..., None]
    return np.array([*by_place, *(local_s**k for k in range(1, len(coefficients)))])
