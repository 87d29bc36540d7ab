"""Which sources are delayed copies of others.

A copy that comes `lag` later has the frequency f(t - lag), so the gap between two such curves is the lag times their
mean slope. That is exact up to order 3, and close beyond. Time is in blocks here, and frequency in Fourier bins.
"""

import dataclasses
import math

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.maths.estimation.arrays import Floats, Ints
from chirptrack.maths.estimation.result import Source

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


def mark_echoes(
    sources: dict[int, Source], values: Floats, covariances: Floats, order: int, block_s: float, snapshots: int
) -> tuple[Source, ...]:
    """The sources, which come strongest first, with `echo_of` naming the first arrival of each delayed copy.

    Each key is a row of the two arrays, which end with that source's phase coefficients and their covariance.
    """
    table = [(row, source.amplitude, source.fit_quality / source.duty) for row, source in sources.items()]
    originals = np.empty(len(table), np.int64)
    if len(table) < 2 or not _find_originals(
        values, covariances, order, np.array(table), block_s, snapshots, originals
    ):
        return tuple(sources.values())
    return tuple(
        source
        if originals[index] < 0
        else dataclasses.replace(source, echo_of=_first_arrival(index, originals.tolist()))
        for index, source in enumerate(sources.values())
    )


def _first_arrival(index: int, originals: list[int]) -> int | None:
    """An original may itself be a copy. A ring of copies, which aliasing can make, has no first."""
    for _ in originals:
        index = originals[index]
        if originals[index] < 0:
            return index
    return None


@kernel
def _curves(values: Floats, covariances: Floats, order: int, block_s: float) -> tuple[Floats, Floats, Floats]:
    """Each source's frequency and its slope, (sources, times), and the mean variance of that frequency."""
    count = len(values)
    frequencies, slopes = np.zeros((count, len(_TIMES))), np.zeros((count, len(_TIMES)))
    variances, weights, first = np.zeros(count), np.zeros(order), covariances.shape[1] - order
    for n, time in enumerate(_TIMES):
        unit = block_s / (2 * math.pi)
        for k in range(order):
            weights[k] = (k + 1) * unit
            unit *= block_s * time
        for source in range(count):
            for k in range(order):
                frequencies[source, n] += weights[k] * values[source, first + k]
                slopes[source, n] += weights[k] * values[source, first + k] * k / time
                for j in range(order):
                    variances[source] += (
                        weights[k] * covariances[source, first + k, first + j] * weights[j] / len(_TIMES)
                    )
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
def _find_originals(
    values: Floats, covariances: Floats, order: int, sources: Floats, block_s: float, snapshots: int, out: Ints
) -> bool:
    """Write for each source the strongest that it is a delayed copy of, or -1. Returns whether any is a copy."""
    (frequencies, slopes, variances), is_any = _curves(values, covariances, order, block_s), False
    for copy in range(len(sources)):
        row, amplitude, fit, out[copy] = int(sources[copy, 0]), sources[copy, 1], sources[copy, 2], -1
        for original in range(len(sources)):
            other = int(sources[original, 0])
            lag, sweep, mismatch = _compare(frequencies, slopes, other, row, float(snapshots))
            error = _SIGNIFICANT_STDS * math.sqrt(variances[other] + variances[row])
            tolerance = _SWEEP_PER_RMS * error + sweep * (_DOPPLER_SHARE + _REVERBERATION_SHARE * (1 - fit))
            is_behind = sweep > MIN_SWEEP_BINS and error / sweep < lag < _MAX_LAG_BLOCKS
            ratio = _MIN_ORIGINAL_RATIO if sources[original, 2] > _GOOD_FIT else _MIN_POOR_ORIGINAL_RATIO
            if is_behind and mismatch < min(sweep, tolerance) and sources[original, 1] > ratio * amplitude:
                out[copy], is_any = original, True
                break
    return is_any
