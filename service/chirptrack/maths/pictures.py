"""What the samples themselves show, to set beside what the estimator made of them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from chirptrack.maths.model.array import Array

BEARINGS = 240
SPECTROGRAM_TIMES, SPECTROGRAM_FREQUENCIES = 96, 128

# These bound the work, whatever the size of the block.
_MAX_BEAM_SNAPSHOTS, _MAX_BANDS, _MAX_SPECTROGRAM_SENSORS = 1024, 8, 8
_WATERFALL_TIMES, _WATERFALL_FREQUENCIES, _MAX_WATERFALL_SENSORS = 32, 512, 3
# Diagonal loading, relative to the mean power: it keeps Capon's beams from cancelling a slightly mismatched source.
_LOADING = 0.02
STEPS_PER_DB = 4
"""A picture's byte is the level over its floor, in these steps."""
# The floor is the level that this share of the picture is below.
_FLOOR_SHARE = 0.2


class Picture(NamedTuple):
    power: NDArray[np.float64]
    """(rows, columns), each rising: frequency and time over a whole block, or range and velocity."""
    range_m: tuple[float, float] | None = None
    velocity_m_s: tuple[float, float] | None = None
    """The outer edges of the first and last cells."""


def bearing_power(
    samples: NDArray[np.complex64], array: Array, sample_rate_hz: float, carrier_hz: float
) -> NDArray[np.uint8]:
    """(BEARINGS,) Capon power in equal cells across the field of view, summed over bands narrow enough to steer."""
    first = max(0, (samples.shape[1] - _MAX_BEAM_SNAPSHOTS) // 2)
    spectrum = np.fft.fftshift(np.fft.fft(_normalised(samples[:, first : first + _MAX_BEAM_SNAPSHOTS])), axes=1)
    sensors, bins = spectrum.shape
    low_deg, high_deg = array.field_of_view_deg
    delays_s = array.delays_s(low_deg + (np.arange(BEARINGS) + 0.5) * (high_deg - low_deg) / BEARINGS)
    wanted = int(np.ceil(8 * np.ptp(delays_s, axis=1).max() * sample_rate_hz))
    bands = max(1, min(wanted, _MAX_BANDS, bins // (4 * sensors)))
    frequencies_hz = carrier_hz + np.fft.fftshift(np.fft.fftfreq(bins, 1 / sample_rate_hz))
    power = np.zeros(BEARINGS)
    for band, band_hz in zip(np.array_split(spectrum, bands, 1), np.array_split(frequencies_hz, bands), strict=True):
        weights = (np.abs(band) ** 2).sum(0) + 1e-12
        covariance = band @ band.conj().T + _LOADING * weights.sum() / sensors * np.eye(sensors)
        steering = np.exp(-2j * np.pi * np.average(band_hz, weights=weights) * delays_s)
        power += 1 / (steering.conj() @ np.linalg.inv(covariance) * steering).sum(1).real
    return levels(power)


def spectrogram(samples: NDArray[np.complex64]) -> Picture:
    chosen = _normalised(samples[:: -(-len(samples) // _MAX_SPECTROGRAM_SENSORS)])
    snapshots = chosen.shape[1]
    length = min(SPECTROGRAM_FREQUENCIES, 2 * round(1.2 * snapshots**0.5))
    padded = np.pad(chosen, ((0, 0), (length // 2, length // 2)))
    centres = ((np.arange(SPECTROGRAM_TIMES) + 0.5) * snapshots / SPECTROGRAM_TIMES).astype(int)
    # Half a bin of shift centres each row's frequency in its pixel.
    window = np.hanning(length) * np.exp(-1j * np.pi * np.arange(length) / SPECTROGRAM_FREQUENCIES)
    spectra = np.fft.fft(sliding_window_view(padded, length, axis=1)[:, centres] * window, SPECTROGRAM_FREQUENCIES)
    return Picture(np.fft.fftshift((np.abs(spectra) ** 2).sum(0), axes=1).T)


def waterfall(samples: NDArray[np.complex64]) -> Picture:
    """For long blocks. Every snapshot is in it, so a short burst shows, and its scale is the samples' own."""
    chosen = samples[:: -(-len(samples) // _MAX_WATERFALL_SENSORS)]
    length = min(_WATERFALL_FREQUENCIES, chosen.shape[1] // _WATERFALL_TIMES)
    spectra = np.fft.fft(
        chosen.reshape(len(chosen), _WATERFALL_TIMES, -1, length) * np.hanning(length).astype(np.float32)
    )
    return Picture(np.fft.fftshift(np.square(np.abs(spectra), dtype=float).mean((0, 2)), axes=1).T)


def _normalised(samples: NDArray[np.complex64]) -> NDArray[np.complex128]:
    wide = samples.astype(np.complex128)
    return wide / (np.abs(wide).max() or 1.0)


def levels(power: NDArray[np.float64]) -> NDArray[np.uint8]:
    level_db = 10 * np.log10(power + 1e-30 * (power.max() or 1.0))
    floor_db = max(np.quantile(level_db, _FLOOR_SHARE), level_db.max() - 255 / STEPS_PER_DB)
    return np.clip((level_db - floor_db) * STEPS_PER_DB, 0, 255).astype(np.uint8)
