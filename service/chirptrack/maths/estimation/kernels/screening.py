"""Quick looks at planar data for what white noise would not hold. Every block pays for these."""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats


@kernel
def has_outliers(data: Floats, ratio: float) -> bool:
    """Whether some snapshot has more than ratio times the median power."""
    powers, peak, quiet = np.zeros(data.shape[2]), 0.0, 0
    for part in range(2):
        for m in range(data.shape[1]):
            for n in range(len(powers)):
                powers[n] += data[part, m, n] * data[part, m, n]
    for n in range(len(powers)):
        peak = max(peak, powers[n])
    for n in range(len(powers)):
        quiet += ratio * powers[n] < peak
    return 2 * quiet > len(powers)


@kernel
def eigenvalue_spread(data: Floats) -> float:
    """The sum of (eigenvalue / mean - 1)**2 over the sensors' covariance, which needs no eigenvalue to be found."""
    channels, trace, squares = data.shape[1], 1e-150, 0.0
    for m in range(channels):
        for other in range(m + 1):
            real = imag = 0.0
            for n in range(data.shape[2]):
                real += data[0, m, n] * data[0, other, n] + data[1, m, n] * data[1, other, n]
                imag += data[1, m, n] * data[0, other, n] - data[0, m, n] * data[1, other, n]
            trace += real if other == m else 0.0
            squares += (real * real + imag * imag) * (1 if other == m else 2)
    return squares * (channels / trace) ** 2 - channels


@kernel
def tone_energy(data: Floats, tones: Floats) -> float:
    """The mean energy of planar tones (tones, 2, snapshots) in data, with an amplitude for each sensor."""
    energy = 0.0
    for i in range(len(tones)):
        for m in range(data.shape[1]):
            real = imag = 0.0
            for n in range(data.shape[2]):
                real += tones[i, 0, n] * data[0, m, n] + tones[i, 1, n] * data[1, m, n]
                imag += tones[i, 0, n] * data[1, m, n] - tones[i, 1, n] * data[0, m, n]
            energy += real * real + imag * imag
    return energy / (len(tones) * data.shape[2])
