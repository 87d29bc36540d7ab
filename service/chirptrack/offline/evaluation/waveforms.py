"""Classical estimates of one polynomial phase, which need no angle. The rivals start from these.

Time runs from -1 to 1 over the block, so entry k - 1 of a result is the phase in radians that t**k gives at the end.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy import fft

Channels = NDArray[np.complex128]
"""(channels, snapshots), combined in power."""
Coefficients = NDArray[np.float64]

_ZERO_PADDING = 8
# Shares of the best lag, snapshots / k. A true peak stays put as the lag changes; cross-terms and aliases move.
_LAG_SHARES = (1.0, 0.83, 0.67)
# STFT widths, in units of the square root of the block's length, which suits a chirp that crosses the whole band.
_WIDTHS = (0.7, 1.4, 2.8)
_RIDGE_POINTS = 64


def ambiguity_fit(channels: Channels, order: int) -> Coefficients:
    """The product high-order ambiguity function: find the top coefficient, dechirp, and go down an order."""
    snapshots = channels.shape[1]
    coefficients = np.zeros(order)
    for k in range(order, 1, -1):
        # The largest coefficient that keeps the frequency within the band, by Chebyshev's bound, in steps of 0.1 rad.
        limit = snapshots * np.pi * 2.0 ** (k - 3) / k
        grid = np.linspace(-limit, limit, min(round(20 * limit), 2**18) | 1)
        score, dechirped = np.zeros(len(grid)), _dechirp(channels, coefficients)
        for lag in {max(1, int(share * snapshots / k)) for share in _LAG_SHARES}:
            moment = dechirped
            for _ in range(k - 1):
                moment = moment[:, lag:] * moment[:, :-lag].conj()
            power = _spectrum(moment / np.abs(moment).max(), _ZERO_PADDING * snapshots)
            cycles = grid * math.factorial(k) * lag ** (k - 1) / (snapshots / 2) ** k / (2 * np.pi)
            score += np.log(np.interp(cycles, fft.fftfreq(len(power)), power, period=1) + 1e-300)
        coefficients[k - 1] = grid[np.argmax(score)]
    return _with_best_frequency(channels, coefficients)[1]


def ridge_fit(channels: Channels, order: int) -> Coefficients:
    """Quasi-ML: fit a polynomial to the STFT's ridge at several window widths, and keep the most likely fit."""
    snapshots, fits = channels.shape[1], []
    for share in _WIDTHS:
        width = round(share * math.sqrt(snapshots))
        rough = _fit_ridge(channels, order, width)
        # Dechirping straightens the ridge, which then bears a longer window and has less bias.
        fine = rough + _fit_ridge(_dechirp(channels, rough), order, min(2 * width, snapshots // 3))
        fits += [_with_best_frequency(channels, each) for each in (rough, fine)]
    return max(fits, key=lambda fit: fit[0])[1]


def _fit_ridge(channels: Channels, order: int, width: int) -> Coefficients:
    snapshots = channels.shape[1]
    hop, bins = max(1, snapshots // _RIDGE_POINTS), fft.next_fast_len(_ZERO_PADDING * width)
    power = _spectrum(sliding_window_view(channels, width, axis=1)[:, ::hop] * np.hamming(width), bins)
    slopes = np.pi * snapshots * fft.fftfreq(bins)[np.argmax(power, axis=1)]
    times = (hop * np.arange(len(slopes)) + (width - 1) / 2 - snapshots // 2) / (snapshots / 2)
    basis = polynomial.polyvander(times, order - 1) * np.arange(1, order + 1)
    # Least absolute error by reweighting, since noise and other sources throw parts of the ridge far off.
    weights = np.ones(len(slopes))
    for _ in range(8):
        fit = np.linalg.lstsq(basis * weights[:, None], slopes * weights)[0]
        weights = np.hypot(slopes - basis @ fit, np.pi * snapshots / bins) ** -0.5
    return fit


def _with_best_frequency(channels: Channels, coefficients: Coefficients) -> tuple[float, Coefficients]:
    """The power of the best first coefficient for these higher ones, and all of them."""
    snapshots, higher = channels.shape[1], np.r_[0.0, coefficients[1:]]
    power = _spectrum(_dechirp(channels, higher), _ZERO_PADDING * snapshots)
    return power.max(), np.r_[np.pi * snapshots * fft.fftfreq(len(power))[np.argmax(power)], higher[1:]]


def _dechirp(channels: Channels, coefficients: Coefficients) -> Channels:
    snapshots = channels.shape[1]
    times = (np.arange(snapshots) - snapshots // 2) / (snapshots / 2)
    return channels * np.exp(-1j * polynomial.polyval(times, np.r_[0.0, coefficients]))


def _spectrum(channels: NDArray[np.complex128], bins: int) -> NDArray[np.float64]:
    """Power over the last axis's frequencies, summed over the first axis."""
    return (np.abs(fft.fft(channels, bins)) ** 2).sum(axis=0)
