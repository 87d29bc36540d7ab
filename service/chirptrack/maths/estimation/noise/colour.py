"""Noise that is louder in one part of the band, where it would draw every search."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chirptrack.maths.estimation.arrays import ComplexSingles, Floats

# The spectrum is smoothed over this share of the band, and over at least this many cells of all the sensors.
_SMOOTHING_SHARE, _SMOOTHING_CELLS = 1 / 16, 48
# A line is a run of this many bins with this many times the power of the median bin about it.
_LINE_BINS, _LINE_OVER_MEDIAN = 3, 5.0


def flattened(samples: ComplexSingles, quietest: float = 0.01) -> ComplexSingles:
    """(sensors, snapshots) through the zero-phase filter that makes their spectrum flat, at the same mean power.

    Parts with less than the quietest share of that power are raised as if they had it.
    """
    spectra = np.fft.fft(samples)
    power = np.fft.fftshift((np.abs(spectra) ** 2).mean(0, dtype=float))
    smooth = _smoothed(power, _width(samples)) / (power.mean() + 1e-300)
    return np.fft.ifft(spectra / np.sqrt(np.fft.ifftshift(np.maximum(smooth, quietest)))).astype(np.complex64)


def without_lines(samples: ComplexSingles) -> ComplexSingles:
    """(sensors, snapshots) with each steady tone brought down to the spectrum about it."""
    spectra, width = np.fft.fft(samples), _width(samples)
    power = np.fft.fftshift((np.abs(spectra) ** 2).mean(0, dtype=float))
    starts = np.arange(0, len(power) - width + 1, width // 2)
    medians = np.median(sliding_window_view(power, width)[starts], 1)
    over = _smoothed(power, _LINE_BINS) / (np.interp(np.arange(len(power)), starts + width // 2, medians) + 1e-300)
    return np.fft.ifft(spectra / np.sqrt(np.fft.ifftshift(np.where(over > _LINE_OVER_MEDIAN, over, 1)))).astype(
        np.complex64
    )


def _width(samples: ComplexSingles) -> int:
    return max(3, int(_SMOOTHING_SHARE * samples.shape[1]), _SMOOTHING_CELLS // len(samples)) | 1


def _smoothed(power: Floats, width: int) -> Floats:
    running = np.cumsum(np.r_[0.0, np.pad(power, width // 2, "reflect")])
    return (running[width:] - running[:-width]) / width
