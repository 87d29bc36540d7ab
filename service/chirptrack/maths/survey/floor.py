"""The noise under the signals, learned from each block alone.

A receiver's noise differs from sensor to sensor, and a wave does not. So the small eigenvalues of a band's covariance
give its noise even under a signal that never stops.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from chirptrack.maths.model.wavefront import Real
from chirptrack.maths.survey import kernels
from chirptrack.maths.survey.spectrogram import Box, Spectrogram, independent_cells

_BAND_BINS, _EQUAL_LEVELS = 4, 0.05
# Fewer cells than this for each sensor would leave a band's covariance nearly singular.
_MIN_CELLS_PER_SENSOR = 16
# A bin's background is the lower quartile of this many parts of the block.
_PARTS, _QUANTILE = 32, 0.25
_MIN_SLICES = 8
# The background is the rougher estimate, so it replaces the eigenvalues' only where it is clearly lower.
_BACKGROUND_MARGIN = 1.15
# Single precision leaves errors of about this share of the strongest band's power.
_DYNAMIC_RANGE, _LOADING = 1e-11, 1e-5
# Further than this under a signal, the eigenvalues show those errors, so the floor is drawn across from each side.
_DEEPEST = 1e-4
# Of the Tracy-Widom law, which the largest eigenvalue of noise follows: it passes this about once in 10,000.
_EIGENVALUE_MARGIN = 2.0
# So many bands are tried together for a faint lasting signal, and noise passes each try with this chance.
_SHARED_BANDS, _SHARED_RATE = (1, 3, 9, 27), 1e-6


class Floor:
    def __init__(self, spectrogram: Spectrogram) -> None:
        self._cells = cells = spectrogram.cells
        sensors, slices, bins = cells.shape
        width = _BAND_BINS
        while width < bins and width * (slices + 1) // 2 < _MIN_CELLS_PER_SENSOR * sensors:
            width *= 2
        covariances = _band_covariances(cells, width)
        levels = _channel_levels(covariances)
        self._width, self._covariances = width, covariances
        values = np.linalg.eigvalsh(covariances / np.sqrt(levels[:, :, None] * levels[:, None]))[:, ::-1]
        is_noise = np.arange(sensors) >= _count_signals(values, independent_cells(1, width) * (slices + 1) / 2)[:, None]
        white = (values * is_noise).sum(1) / is_noise.sum(1)
        if (is_sure := white > _DEEPEST * values[:, 0]).any():
            white = np.minimum(white, np.interp(np.arange(len(white)), np.flatnonzero(is_sure), white[is_sure]))

        self.levels = np.array([_for_each_bin(each, width) for each in levels.T], np.float32)
        """(sensors, bins): each channel's noise over the usual."""
        self.power = np.empty((slices, bins), np.float32)
        """Of each cell: the mean over the sensors, with their levels made equal."""
        kernels.weighted_power(cells, 1 / (sensors * self.levels), self.power)
        # Digital silence, as at the start of a file, is no noise.
        is_live = self.power[:, :: bins // 8].any(1)
        live = self.power if is_live.all() or is_live.sum() < _MIN_SLICES else self.power[is_live]
        white = _for_each_bin(white, width) * slices / len(live)
        least = _DYNAMIC_RANGE * values.max()
        self.background = np.maximum(_background(live, sensors), least)
        """(bins,): the power that is always there, with any lasting signal."""
        smooth = ndimage.median_filter(self.background, 2 * width + 1, mode="nearest")
        self.noise = np.maximum(np.minimum(white, _BACKGROUND_MARGIN * smooth), least).astype(np.float32)
        """(bins,): the power that no wave explains."""

    def shared_bins(self, is_busy: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The bins, away from the busy ones, in which the sensors have something in common over the whole block.

        That shows a lasting signal far under the noise, since it needs no floor.
        """
        sensors, slices, _ = self._cells.shape
        rows, columns = np.tril_indices(sensors, -1)
        powers = np.einsum("bmm->bm", self._covariances).real
        sums = np.cumsum(self._covariances[:, rows, columns] / np.sqrt(powers[:, rows] * powers[:, columns]), 0)
        sums, threshold = np.vstack([np.zeros(len(rows)), sums]), special.gammainccinv(len(rows), _SHARED_RATE)
        is_busy = np.convolve(is_busy.reshape(-1, self._width).any(1), np.ones(3), "same") > 0
        is_shared = np.zeros(len(is_busy), bool)
        for bands in (each for each in _SHARED_BANDS if each < len(is_busy)):
            means, run = (sums[bands:] - sums[:-bands]) / bands, np.ones(bands)
            samples = independent_cells(1, bands * self._width) * (slices + 1) / 2
            is_free = np.convolve(is_busy | is_shared, run, "valid") == 0
            is_shared |= np.convolve(is_free & (samples * np.vecdot(means, means).real > threshold), run) > 0
        return is_shared.repeat(self._width)

    def spectrum(self, box: Box, own: NDArray[np.bool_]) -> NDArray[np.float32]:
        """(bins,): the power of these cells of a box, over the noise, summed over time."""
        return np.asarray((self.power[box] * own).sum(0) / self.noise[box.bins])

    def beam_power(self, weights: NDArray[np.complex128], box: Box) -> NDArray[np.float32]:
        """(slices, bins), over the noise, for weights of unit length."""
        scales = (weights[:, None] * (self.levels[:, box.bins] * self.noise[box.bins]) ** -0.5).astype(np.complex64)
        return np.asarray(np.abs(np.einsum("mk,mtk->tk", scales, self._cells[:, box.slices, box.bins])) ** 2)

    def whitened(self, box: Box, noise: NDArray[np.float32]) -> NDArray[np.complex64]:
        """(sensors, slices, bins), in which this floor has unit power."""
        scales = (self.levels[:, box.bins] * noise[box.bins]) ** -0.5
        parts = self._cells[:, box.slices, box.bins].view(np.float32) * scales.astype(np.float32).repeat(2, 1)[:, None]
        return np.asarray(parts.view(np.complex64))


def _count_signals(values: NDArray[np.floating], samples: float) -> NDArray[np.intp]:
    """How many of these falling eigenvalues (..., sensors), of so many independent samples, stand out from the rest."""
    left = np.arange(values.shape[-1], 0, -1)
    means = np.cumsum(values[..., ::-1], -1)[..., ::-1] / left
    return np.asarray((values > noise_eigenvalue(left, samples) * means).argmin(-1))


def noise_eigenvalue(sensors: Real, samples: float) -> Real:
    """What the largest eigenvalue of unit noise seldom passes."""
    edge = samples**0.5 + sensors**0.5
    return edge * (edge + _EIGENVALUE_MARGIN * (samples**-0.5 + sensors**-0.5) ** (1 / 3)) / samples


def _band_covariances(cells: NDArray[np.complex64], width: int) -> NDArray[np.complex128]:
    """(bands, sensors, sensors), of a cell."""
    sensors, slices, bins = cells.shape
    products = np.zeros((sensors, sensors, bins), np.complex64)
    kernels.add_products(cells, products)
    lower = (products.reshape(sensors, sensors, -1, width) @ np.ones(width)).transpose(2, 0, 1)
    covariances = (lower + np.tril(lower, -1).conj().mT) / (width * (slices + 1) / 2)
    powers = np.einsum("bmm->bm", covariances)
    powers += _LOADING * powers + _DYNAMIC_RANGE * powers.real.max()
    return np.asarray(covariances)


def _channel_levels(covariances: NDArray[np.complex128]) -> NDArray[np.float64]:
    """(bands, sensors), from the part of each channel that the others cannot predict."""
    own = -np.log(np.einsum("bmm->bm", np.linalg.inv(covariances)).real)
    own -= own.mean(1, keepdims=True)
    # Waves make some channels harder to predict than others, so the median must reach well beyond any signal.
    smooth = np.transpose([ndimage.median_filter(each, len(own) // 3 * 2 + 1, mode="reflect") for each in own.T])
    # A difference as small as the estimate's own error would only bias the directions.
    return np.asarray(np.exp(smooth * (np.abs(smooth).max(1, keepdims=True) > _EQUAL_LEVELS)))


def _background(power: NDArray[np.float32], sensors: int) -> NDArray[np.float32]:
    length = max(1, (len(power) + 1) // _PARTS)
    parts = power[: len(power) // length * length].reshape(-1, length, power.shape[1]).mean(1)
    rank, shape = round(_QUANTILE * len(parts)) - 1, sensors * independent_cells(length, 1)
    expected = special.gammaincinv(shape, (rank + 0.7) / (len(parts) + 0.4)) / shape
    return np.asarray(np.sort(parts.T)[:, rank] / expected, np.float32)


def _for_each_bin(values: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    middles = width * (np.arange(len(values)) + 0.5) - 0.5
    return np.exp(np.interp(np.arange(width * len(values)), middles, np.log(values)))
