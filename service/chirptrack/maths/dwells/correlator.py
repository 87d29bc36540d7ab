"""Range compression by a reference channel: the dwell is cut into batches, and each is correlated with the reference.

A batch then stands for a sweep. It is so short that an echo's Doppler shift hardly turns its phase.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirptrack.maths.dwells.kernels.batches import add_products, load_batches, subtract_batches
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Singles, Timing
from chirptrack.maths.dwells.profiles import Spectra
from chirptrack.maths.dwells.transforms import Transform, batch_rows
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.waveform import MARGIN_LAGS

Samples = NDArray[np.complex64]


class Correlator(Spectra):
    """*Taps* count delays in samples, from MARGIN_LAGS before the reference to as many beyond the dwell's reach."""

    def __init__(self, dwell: Dwell, timing: Timing) -> None:
        rate_hz, shape = timing.sample_rate_hz, (dwell.sweeps, dwell.receivers)
        lags = math.ceil(2 * dwell.reach_m(rate_hz, is_real=False) / dwell.speed_m_s * rate_hz)
        self.taps = taps = fft.next_fast_len(lags + 2 * MARGIN_LAGS, real=True)
        self._batch, length = timing.samples, fft.next_fast_len(timing.samples + taps, real=True)
        rows = (batch_rows(dwell.sweeps, dwell.receivers * length), dwell.receivers, length)
        self._forward, self._back = Transform(rows), Transform(rows, inverse=True)
        self._heard, self._cropped = Transform((dwell.sweeps, 1, length)), Transform((*shape, taps))
        self._conjugates = np.empty_like(self._heard.result)
        offsets = np.arange(taps) - taps // 2
        self.frequencies_hz, self.width_hz = timing.mixer_hz + offsets * rate_hz / taps, dwell.waveform.bandwidth_hz
        self._to_band = np.exp(2j * np.pi * offsets * MARGIN_LAGS / taps).astype(np.complex64)
        self._to_band /= math.sqrt(taps * timing.samples)
        self.kept = np.ones((dwell.sweeps, timing.samples), np.float32)
        """The first samples hold echoes of what was sent before the dwell, and the last lack what follows."""
        self.kept.ravel()[:taps] = self.kept.ravel()[-MARGIN_LAGS:] = 0
        self.is_current = False
        """Whether the latest correlation is still that of the residual."""

    def listen(self, reference: Samples) -> None:
        """Take the next dwell's reference, which has a mean power of one."""
        segments, batch = self._heard.source[:, 0], self._batch
        history = segments.shape[1] - batch
        padded = np.pad(reference[MARGIN_LAGS:], (history, MARGIN_LAGS))
        self._early = padded[history:]  # as tap 0 hears it
        windows = np.lib.stride_tricks.sliding_window_view(padded, segments.shape[1])[::batch]
        segments[:, :batch], segments[:, batch:] = windows[:, history:], windows[:, :history]
        self._heard.run()
        np.conjugate(self._heard.result, out=self._conjugates)
        self._conjugates.view(np.float32)[...] *= 1 / segments.shape[1]
        self.is_current = False

    def power_spectrum(self) -> Floats:
        """Of the reference, in FFT order. The window keeps a narrow signal's skirts from widening it."""
        history = self._heard.source.shape[2] - self._batch
        some = np.roll(self._heard.source[:: len(self.kept) // 64 + 1, 0], history, 1)
        return np.asarray(np.sum(np.abs(fft.fft(some * np.hanning(some.shape[1]).astype(np.float32))) ** 2, 0), float)

    def own_correlation(self) -> Samples:
        """(batches, taps): of the reference as tap 0 hears it."""
        early, own = self._early.reshape(self.kept.shape), np.empty((len(self.kept), self.taps), np.complex64)
        forward, back = self._forward, self._back
        batches, spectra, products, result = (
            each.reshape(-1, each.shape[2]) for each in (forward.source, forward.result, back.source, back.result)
        )
        for first in range(0, len(own), len(batches)):
            rows, count = slice(first, first + len(batches)), min(len(batches), len(own) - first)
            np.multiply(early[rows], self.kept[rows], out=batches[:count, : self._batch])
            forward.run()
            np.multiply(spectra[:count], self._conjugates[rows, 0], out=products[:count])
            back.run()
            own[rows] = result[:count, : self.taps]
        return own

    def gram(self, first_column: Complexes) -> Complexes:
        """The products of the reference at each two taps. Each diagonal changes by what enters and leaves the ends."""
        count, starts = len(first_column), (self.taps, len(self._early) - MARGIN_LAGS)
        head, tail = (self._early[start - count + 1 : start][::-1].astype(complex) for start in starts)
        gram = np.empty((count, count), complex)
        gram[0], gram[:, 0] = first_column.conj(), first_column
        gram[1:, 1:] = np.outer(head.conj(), head) - np.outer(tail.conj(), tail)
        for row in range(1, count):
            gram[row, 1:] += gram[row - 1, :-1]
        return gram

    def total(self, cube: Singles) -> Complexes:
        """(receivers, taps): the sum of `correlate` over the batches, for half the work."""
        forward, sums = self._forward, np.zeros(self._forward.source.shape[1:], complex)
        for first in range(0, cube.shape[1], len(forward.source)):
            load_batches(cube, first, forward.source_pairs)
            forward.run()
            add_products(forward.result, self._conjugates[first : first + len(forward.source), 0], sums)
        return np.asarray(fft.ifft(sums, norm="forward")[:, : self.taps])

    def correlate(self, cube: Singles) -> Samples:
        """(batches, receivers, taps), valid until the next call."""
        forward, back, result = self._forward, self._back, self._cropped.source
        for first in range(0, len(result), len(forward.source)):
            count = len(conjugates := self._conjugates[first : first + len(forward.source)])
            load_batches(cube, first, forward.source_pairs)
            forward.run()
            np.multiply(forward.result[:count], conjugates, out=back.source[:count])
            back.run()
            result[first : first + count] = back.result[:count, :, : self.taps]
        self.is_current = True
        return result

    def subtract(self, cube: Singles, basis: Singles, weights: Complexes) -> None:
        """The reference, through filters that may drift. `weights` is (polynomials, receivers, taps)."""
        back, length = self._back, self._conjugates.shape[2]
        filters = fft.fft(weights / length, length).astype(np.complex64)
        steady = filters[0] * basis[0, 0]
        for first in range(0, cube.shape[1], len(back.source)):
            count = len(spectra := self._heard.result[first : first + len(back.source)])
            varying = np.tensordot(basis.T[first : first + count], filters, 1) if len(basis) > 1 else steady
            np.multiply(varying, spectra, out=back.source[:count])
            back.run()
            subtract_batches(cube, self.kept, first, back.result_pairs)
        self.is_current = False

    def write(self, cube: Singles, trial: int, profiles: Transform) -> None:
        if not self.is_current:
            self.correlate(cube)
        self._cropped.run()
        below, spectra = self.taps // 2, self._cropped.result
        np.multiply(spectra[..., -below:], self._to_band[:below], out=profiles.source[..., :below])
        np.multiply(spectra[..., :-below], self._to_band[below:], out=profiles.source[..., below : self.taps])
