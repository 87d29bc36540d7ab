"""Which sources are delayed copies of others.

A copy that comes `lag` later has the frequency f(t - lag), so the gap between two such curves is the lag times their
mean slope. That is exact up to order 3, and close beyond. Time is in blocks here, and frequency in Fourier bins.
"""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.estimation.result import Source

Floats = NDArray[np.float64]

# A later copy shares no frequency with the first arrival in this block, and may as well be another transmitter's.
_MAX_LAG_BLOCKS = 1.0
# A signal that sweeps less than this in a block is a tone, whose lag shows only as a phase.
_MIN_SWEEP_BINS = 1.0
# A gap between two curves counts if it is this many error bars wide.
_SIGNIFICANT_STDS = 4.0
# How far two chirp rates may differ, as a share of their mean: by a moving reflector's Doppler; and, times the share of
# a source that its fit leaves unexplained, because a fit to many overlapping echoes can run across them.
_DOPPLER_SHARE, _REVERBERATION_SHARE = 0.02, 0.7
# The direct path can be shadowed, but a poor fit with less than this of its "echo"'s amplitude is a sidelobe.
_MIN_ORIGINAL_RATIO, _GOOD_FIT = 0.5, 0.8


def mark_echoes(sources: tuple[Source, ...], sample_rate_hz: float, snapshots: int) -> tuple[Source, ...]:
    """The sources, which come strongest first, with `echo_of` naming the first arrival of each delayed copy."""
    if len(sources) < 2 or (order := len(sources[0].phase_coefficients)) < 2:
        return sources
    to_frequency, to_slope = _curve_matrices(order, snapshots / sample_rate_hz)
    coefficients = np.array([source.phase_coefficients for source in sources])
    frequencies, slopes = coefficients @ to_frequency, coefficients @ to_slope
    # [original, copy, time]. Frequencies a sample rate apart look alike.
    gaps, slopes = frequencies[:, None] - frequencies, (slopes[:, None] + slopes) / 2
    gaps -= snapshots * np.rint(gaps.mean(2, keepdims=True) / snapshots)
    sweeps = _rms(slopes)
    lags = (gaps * slopes).mean(2) / np.maximum(sweeps, _MIN_SWEEP_BINS) ** 2
    # As the difference in sweep that would leave as much, between straight lines.
    mismatches = math.sqrt(12) * _rms(gaps - lags[..., None] * slopes)
    is_behind = (lags > 0) & (lags < _MAX_LAG_BLOCKS) & (sweeps > _MIN_SWEEP_BINS) & (mismatches < sweeps)
    if not is_behind.any():
        return sources

    covariances = np.array([source.covariance for source in sources])[:, 1:, 1:]
    variances = (to_frequency * (covariances @ to_frequency)).sum(1).mean(1)
    errors = _SIGNIFICANT_STDS * np.sqrt(variances[:, None] + variances)
    fits = np.array([min(1.0, source.fit_quality / source.duty) for source in sources])
    amplitudes = np.array([source.amplitude for source in sources])
    tolerances = math.sqrt(12) * errors + sweeps * (_DOPPLER_SHARE + _REVERBERATION_SHARE * (1 - fits))
    is_credible = (amplitudes[:, None] > _MIN_ORIGINAL_RATIO * amplitudes) | (fits[:, None] > _GOOD_FIT)
    is_copy = is_behind & (lags * sweeps > errors) & (mismatches < tolerances) & is_credible
    return tuple(
        dataclasses.replace(source, echo_of=_first_arrival(index, is_copy)) for index, source in enumerate(sources)
    )


def _first_arrival(index: int, is_copy: NDArray[np.bool_]) -> int | None:
    """Go back through the strongest original, and its own, to a source that is no copy; None if this one is none."""
    first = index
    for _ in is_copy:
        if not is_copy[:, first].any():
            return None if first == index else first
        first = int(is_copy[:, first].argmax())
    return None  # a ring of copies, which aliasing can make, has no first


def _rms(values: Floats) -> Floats:
    return np.sqrt((values * values).mean(-1))


@functools.lru_cache(8)
def _curve_matrices(order: int, block_s: float) -> tuple[Floats, Floats]:
    """(order, times): from phase coefficients to the frequency, and to its slope, at times evenly across the block."""
    times, powers = (np.arange(16) + 0.5) / 16 - 0.5, np.arange(1, order + 1)[:, None]
    to_frequency = powers * block_s**powers * times ** (powers - 1) / (2 * np.pi)
    return to_frequency, to_frequency * (powers - 1) / times
