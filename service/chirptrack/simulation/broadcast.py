"""What a transmitter sends that a reference channel hears. Each sample depends only on its index and the seed."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirptrack.simulation.scene import DirectPath

_NOISE_PIECE = 1 << 14
# Of each filter, which then falls over 2 % of the band.
_TAPS = 257
# Of an FM station's band: its programme's, and its RMS deviation.
_PROGRAMME_SHARE, _DEVIATION_SHARE = 0.15, 0.17
# A triangle rises and falls in so many samples. It has a clock of its own, so they are no whole number.
_TRIANGLE_SAMPLES = 2000.7


def broadcast(transmitter: DirectPath, seed: int, first: int, count: int) -> NDArray[np.complex64]:
    """With a mean power of about one."""
    share, reach = transmitter.band_share, _TAPS // 2
    if transmitter.signal == "noise":
        raw = _noise(seed, first - reach, count + 2 * reach) / math.sqrt(share)
    elif transmitter.signal == "fm":
        width = _PROGRAMME_SHARE * share
        programme = _low_passed(_noise(seed, first - 2 * reach, count + 4 * reach), width).real / math.sqrt(width / 2)
        raw = np.exp(1j * programme * (_DEVIATION_SHARE * share / (width / math.sqrt(12))))
    else:
        ramp = (first - reach + np.arange(count + 2 * reach)) / _TRIANGLE_SAMPLES % 1 - 0.5
        raw = np.exp(2j * np.pi * 0.9 * share * _TRIANGLE_SAMPLES * ramp * (np.abs(ramp) - 0.5))
    return _low_passed(raw.astype(np.complex64), share)


def _noise(seed: int, first: int, count: int) -> NDArray[np.complex64]:
    numbers = range(first // _NOISE_PIECE, (first + count) // _NOISE_PIECE + 1)
    pieces = [
        np.random.default_rng([seed, 3, n % 2**64]).standard_normal(2 * _NOISE_PIECE, np.float32) for n in numbers
    ]
    return (np.concatenate(pieces) * math.sqrt(0.5)).view(np.complex64)[first % _NOISE_PIECE :][:count]


def _low_passed(samples: NDArray[np.complex64], share: float) -> NDArray[np.complex64]:
    """To this share of the band, less the ends that the filter does not fill."""
    taps = (share * np.sinc(share * (np.arange(_TAPS) - _TAPS // 2)) * np.blackman(_TAPS)).astype(np.float32)
    length = fft.next_fast_len(len(samples))
    return np.asarray(fft.ifft(fft.fft(samples, length) * fft.fft(taps, length))[_TAPS - 1 : len(samples)])
