"""Which sources are delayed copies of others.

A copy that comes `lag` later has the frequency f(t - lag), so the gap between two such curves is the lag times their
mean slope. That is exact up to order 3, and close beyond. Time is in blocks here, and frequency in Fourier bins.
"""

import math

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.estimation.arrays import Floats, Ints

# A later copy shares no frequency with the first arrival in this block, and may as well be another transmitter's.
_MAX_LAG_BLOCKS = 1.0
# A signal that sweeps less than this in a block is nearly a tone, and too like others for a match to mean anything.
MIN_SWEEP_BINS = 4.0
# A gap between two curves counts if it is this many error bars wide.
_SIGNIFICANT_STDS = 4.0
# How far two chirp rates may differ, as a share of their mean: by a moving reflector's Doppler; and, times the share of
# a source that its fit leaves unexplained, because a fit to many overlapping echoes can run across them.
_DOPPLER_SHARE, _REVERBERATION_SHARE = 0.02, 0.7
# The direct path can be shadowed down to this share of an echo's amplitude; less is a ripple in the echo's own fit. A
# poor fit must be stronger, or it is the echo's sidelobe.
_MIN_ORIGINAL_RATIO, _MIN_POOR_ORIGINAL_RATIO, _GOOD_FIT = 0.1, 0.5, 0.8
# Two straight lines part by this much from end to end, over their RMS distance.
_SWEEP_PER_RMS = math.sqrt(12)
# Where the curves are compared: evenly across the block.
_TIMES = (np.arange(16) + 0.5) / 16 - 0.5


@kernel
def mark_echoes(sources: Table, order: int, block_s: float, snapshots: int) -> None:
    """Set the `echo_of` of each delayed copy to its first arrival. The sources come strongest first."""
    originals = _originals(sources, order, block_s, snapshots)
    for index, source in enumerate(sources):
        # An original may itself be a copy. A ring of copies, which aliasing can make, has no first.
        first = index
        for _ in sources:
            first = first if originals[first] < 0 else originals[first]
        if first != index and originals[first] < 0:
            source.echo_of = first


@kernel
def _curves(sources: Table, order: int, block_s: float) -> tuple[Floats, Floats, Floats]:
    """Each source's frequency and its slope, (sources, times), and the mean variance of that frequency."""
    count = len(sources)
    frequencies, slopes = np.zeros((count, len(_TIMES))), np.zeros((count, len(_TIMES)))
    variances, weights = np.zeros(count), np.zeros(order)
    for n, time in enumerate(_TIMES):
        unit = block_s / (2 * math.pi)
        for k in range(order):
            weights[k] = (k + 1) * unit
            unit *= block_s * time
        for row, source in enumerate(sources):
            for k in range(order):
                frequencies[row, n] += weights[k] * source.phase_coefficients[k]
                slopes[row, n] += weights[k] * source.phase_coefficients[k] * k / time
                for j in range(order):
                    variances[row] += weights[k] * source.covariance[1 + k, 1 + j] * weights[j] / len(_TIMES)
    return frequencies, slopes, variances


@inline_kernel
def _compare(frequencies: Floats, slopes: Floats, first: int, second: int, band: float) -> tuple[float, float, float]:
    """The second's lag; their mean sweep; and what the lag leaves unexplained, as a difference of sweep."""
    mean_gap = 0.0
    for n in range(len(_TIMES)):
        mean_gap += (frequencies[first, n] - frequencies[second, n]) / len(_TIMES)
    alias = band * np.rint(mean_gap / band)  # frequencies a sample rate apart look alike
    gap_squared = product = slope_squared = 0.0
    for n in range(len(_TIMES)):
        gap, slope = frequencies[first, n] - frequencies[second, n] - alias, (slopes[first, n] + slopes[second, n]) / 2
        gap_squared += gap * gap / len(_TIMES)
        product += gap * slope / len(_TIMES)
        slope_squared += slope * slope / len(_TIMES)
    lag = product / slope_squared
    return lag, math.sqrt(slope_squared), _SWEEP_PER_RMS * math.sqrt(abs(gap_squared - lag * product))


@kernel
def _originals(sources: Table, order: int, block_s: float, snapshots: int) -> Ints:
    """For each source, the strongest that it is a delayed copy of, or -1."""
    (frequencies, slopes, variances), originals = _curves(sources, order, block_s), np.empty(len(sources), np.int64)
    for row, copy in enumerate(sources):
        fit, originals[row] = copy.fit_quality / copy.duty, -1
        for other, original in enumerate(sources):
            lag, sweep, mismatch = _compare(frequencies, slopes, other, row, float(snapshots))
            error = _SIGNIFICANT_STDS * math.sqrt(variances[other] + variances[row])
            tolerance = _SWEEP_PER_RMS * error + sweep * (_DOPPLER_SHARE + _REVERBERATION_SHARE * (1 - fit))
            is_behind = sweep > MIN_SWEEP_BINS and error / sweep < lag < _MAX_LAG_BLOCKS
            ratio = (
                _MIN_ORIGINAL_RATIO if original.fit_quality / original.duty > _GOOD_FIT else _MIN_POOR_ORIGINAL_RATIO
            )
            if is_behind and mismatch < min(sweep, tolerance) and original.amplitude > ratio * copy.amplitude:
                originals[row] = other
                break
    return originals
