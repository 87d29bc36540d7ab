"""The wideband response of an array to a polynomial-phase source (docs/maths.md)."""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from chirptrack.model.array import Array


def block_times_s(snapshots: int, sample_rate_hz: float) -> NDArray[np.float64]:
    """Time of each snapshot, zero at ``snapshots // 2``."""
    return (np.arange(snapshots) - snapshots // 2) / sample_rate_hz


def response(
    array: Array, times_s: NDArray[np.float64], carrier_hz: float, doa_deg: float, phase_coefficients: ArrayLike
) -> NDArray[np.complex128]:
    """(sensors, snapshots) baseband samples of a source of unit amplitude."""
    delays_s = array.delays_s(doa_deg)[:, None]
    baseband_rad = polynomial.polyval(times_s - delays_s, np.r_[0.0, phase_coefficients])
    return np.exp(1j * (baseband_rad - 2 * np.pi * carrier_hz * delays_s))


def phase_gradient(
    array: Array, times_s: NDArray[np.float64], carrier_hz: float, doa_deg: float, phase_coefficients: ArrayLike
) -> NDArray[np.float64]:
    """(1 + order, sensors, snapshots) derivative of the phase by the angle in radians and by each coefficient."""
    coefficients = np.r_[0.0, phase_coefficients]
    local_s = times_s - array.delays_s(doa_deg)[:, None]
    frequency_rad_s = 2 * np.pi * carrier_hz + polynomial.polyval(local_s, polynomial.polyder(coefficients))
    by_angle = -frequency_rad_s * array.delays_s(doa_deg + 90)[:, None]  # a quarter turn differentiates the delay
    return np.array([by_angle, *(local_s**k for k in range(1, len(coefficients)))])
