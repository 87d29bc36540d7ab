"""The polynomial phase of a burst, if it has one.

Once a beam is formed, the paper's criterion for one source is the power of the series after its phase is taken out.
Products of the series with itself, one lag apart, give a start, and Newton's method climbs from there.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from chirptrack.maths.model.manifold import Floats
from chirptrack.maths.survey.places import phasors
from chirptrack.maths.survey.spectrogram import usual_length

_MIN_SAMPLES = 8
# A start must explain the first share of the signal to be worth refining, and the fit must then explain the second.
_PROMISING, _GOOD = 0.25, 0.7
_NEWTON_STEPS = 4
# From this SNR up the phase can be unwrapped, which gives a start for a sweep that bends.
_UNWRAPPED_SNR = 10.0
# A term of the polynomial is kept if it is this many error bars from zero, and turns the phase by the second figure.
_SIGNIFICANT, _MIN_TERM_RAD = 4.0, 0.3


class Polynomial(NamedTuple):
    coefficients: Floats
    """Of 1, t, t**2 and so on, in radians, with t in samples from the series' middle."""
    covariance: Floats
    """Of all but the first."""
    quality: float
    """The share of the signal that it explains."""


def fit_phase(
    series: NDArray[np.complex64], spectrum: NDArray[np.complex64], order: int, oversampling: float
) -> Polynomial | None:
    """`series` has unit noise, of which `oversampling` samples are worth one, in the band from 0 to its rate."""
    count = len(series)
    energy = float(np.vdot(series, series).real) - count
    if count < _MIN_SAMPLES or energy <= 0:
        return None
    half, power = count / 2, energy / count
    is_tone = float(np.abs(spectrum).max()) ** 2 > _PROMISING * count * energy
    may_unwrap = order > 2 and power > _UNWRAPPED_SNR and not is_tone
    bend = 0.0 if is_tone else _bend(series, power) if order > 1 and not may_unwrap else None
    if bend is None and not may_unwrap:
        return None
    times = (np.arange(count) - (count - 1) / 2) / half
    powers = np.vander(times, max(order, 2) + 1, increasing=True)
    if bend is None:
        mean_rad = float(np.angle(np.vdot(series[:-1], series[1:]))) % math.tau
        coefficients = np.linalg.lstsq(powers, np.unwrap(np.angle(series) - mean_rad * np.arange(count)))[0]
        coefficients[1] += mean_rad * half
    else:
        turn_rad = _peak(series * phasors(-bend / math.tau * times**2), 2)[1]
        coefficients = np.array([0, turn_rad * half, bend, *[0] * (order - 2)])
    for terms in range(order + 1, 1, -1):
        coefficients, amplitude, inverse = refined(series, powers[:, :terms], coefficients[:terms])
        left = max(1.0, (energy + count) / count - amplitude**2)
        covariance = inverse * oversampling * left / (2 * amplitude**2)
        if count * amplitude**2 < _GOOD * energy:
            return None
        if abs(coefficients[-1]) > max(_SIGNIFICANT * math.sqrt(covariance[-1, -1]), _MIN_TERM_RAD):
            break
    quality = count * amplitude**2 / energy
    scales = half ** -np.arange(len(coefficients), dtype=float)
    return Polynomial(coefficients * scales, (covariance * np.outer(scales, scales))[1:, 1:], min(quality, 1.0))


def shift_matrix(terms: int, later: float) -> Floats:
    """Turns a polynomial's coefficients into those about a time so much later."""
    powers = np.arange(terms)
    return np.asarray(special.comb(powers, powers[:, None]) * later ** np.maximum(powers - powers[:, None], 0))


def _bend(series: NDArray[np.complex64], power: float) -> float | None:
    """A chirp's coefficient of t**2, with t from -1 to 1. Times itself a third of its length later, it is a tone."""
    lag = len(series) // 3
    peak, turn_rad = _peak(series[lag:] * series[:-lag].conj(), 1.5)
    if peak < _PROMISING * (power * (len(series) - lag)) ** 2:
        return None
    return ((turn_rad + math.pi) % math.tau - math.pi) / (2 * lag) * (len(series) / 2) ** 2


def _peak(series: NDArray[np.complex64], padding: float) -> tuple[float, float]:
    """The power of the strongest tone, and its radians a sample from 0 to 2 pi."""
    sizes = np.abs(fft.fft(series, usual_length(padding * len(series))))
    top = int(sizes.argmax())
    below, peak, above = (float(sizes[(top + k) % len(sizes)]) for k in (-1, 0, 1))
    return peak**2, math.tau * (top + (above - below) / (4 * peak - 2 * (above + below) + 1e-30)) / len(sizes)


def refined(series: NDArray[np.complex64], powers: Floats, coefficients: Floats) -> tuple[Floats, float, Floats]:
    """Also the amplitude, and the inverse of the normal equations."""
    inverse, coefficients = np.linalg.inv(powers.T @ powers), coefficients.copy()
    for _ in range(_NEWTON_STEPS):
        rest = series * phasors(powers @ coefficients / -math.tau)
        mean = complex(rest.mean()) + 1e-30
        step = inverse @ ((rest / mean).imag @ powers)
        coefficients += step
        coefficients[0] += math.atan2(mean.imag, mean.real)
        if np.abs(step).max() < 0.01:
            break
    return coefficients, abs(mean), np.asarray(inverse, float)
