"""Quick looks at planar data for what white noise would not hold. Every block pays for these."""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.jit.lanes import DOUBLES, conj, larger, largest, load, power, store, total
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR, energy_of


@kernel
def is_plain(data: Floats, spread: float, ratio: float) -> bool:
    """Whether it is within this `eigenvalue_spread` and has no outliers by this ratio, or is mere rounding."""
    if eigenvalue_spread(data) < spread:
        return not has_outliers(data, ratio)
    return energy_of(data) < NOISE_FLOOR * (data.size // 2)


@kernel
def has_outliers(data: Floats, ratio: float) -> bool:
    """Whether some snapshot has more than ratio times the median power."""
    powers, peaks, quiet = np.empty(data.shape[2]), 0.0, 0
    for n in range(0, len(powers), DOUBLES):
        sums = 0.0
        for m in range(data.shape[1]):
            sums += power(load(data, m, n))
        store(sums, powers, n)
        peaks = larger(sums, peaks)
    peak = largest(peaks)
    for n in range(len(powers)):
        quiet += ratio * powers[n] < peak
    return 2 * quiet > len(powers)


@kernel
def eigenvalue_spread(data: Floats) -> float:
    """The sum of (eigenvalue / mean - 1)**2 over the sensors' covariance, which needs no eigenvalue to be found."""
    channels, trace, squares = data.shape[1], 1e-150, 0.0
    for m in range(channels):
        for other in range(m + 1):
            sums = 0j
            for n in range(0, data.shape[2], DOUBLES):
                sums += load(data, m, n) * conj(load(data, other, n))
            entry = total(sums)
            trace += entry.real if other == m else 0.0
            squares += (entry.real**2 + entry.imag**2) * (1 if other == m else 2)
    return squares * (channels / trace) ** 2 - channels


@kernel
def tone_energy(data: Floats, tones: Floats) -> float:
    """The mean energy of planar tones (tones, 2, snapshots) in data, with an amplitude for each sensor."""
    energy = 0.0
    for i in range(len(tones)):
        for m in range(data.shape[1]):
            sums = 0j
            for n in range(0, data.shape[2], DOUBLES):
                sums += load(data, m, n) * conj(load(tones[i], n))
            heard = total(sums)
            energy += heard.real**2 + heard.imag**2
    return energy / (len(tones) * data.shape[2])
