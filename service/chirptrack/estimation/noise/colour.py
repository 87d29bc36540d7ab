"""Noise that is louder in one part of the band, where it would draw every search."""

import numpy as np

from chirptrack.estimation.arrays import ComplexSingles

# The spectrum is smoothed over this share of the band, and over at least this many cells of all the sensors.
_SMOOTHING_SHARE, _SMOOTHING_CELLS = 1 / 16, 48
# No part is raised by more than 20 dB.
_QUIETEST = 0.01


def flattened(samples: ComplexSingles) -> ComplexSingles:
    """(sensors, snapshots) through the zero-phase filter that makes their spectrum flat, at the same mean power."""
    spectra = np.fft.fft(samples)
    power = np.fft.fftshift((np.abs(spectra) ** 2).mean(0, dtype=float))
    width = max(3, int(_SMOOTHING_SHARE * len(power)), _SMOOTHING_CELLS // len(samples)) | 1
    running = np.cumsum(np.r_[0.0, np.pad(power, width // 2, "reflect")])
    smooth = (running[width:] - running[:-width]) / (width * power.mean() + 1e-300)
    return np.fft.ifft(spectra / np.sqrt(np.fft.ifftshift(np.maximum(smooth, _QUIETEST)))).astype(np.complex64)
