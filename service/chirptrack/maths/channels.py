"""Fitting one signal, of any waveform, to all channels.

The model of the spectra is ``X[m, k] = gain[m] * exp(-2j pi f[k] delay[m]) * S[k] + noise``, with S unknown.
Frequencies are in cycles a sample and delays in samples.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]

_SMOOTHING_BINS = 16
# A smoothed bin of noise alone passes this multiple of its mean about once in ten million.
_SIGNAL_OVER_NOISE = 3
# The taper alone spreads a tone over about one bin.
_TONE_BINS = 4
_DELAY_GRID = 4


@dataclass(frozen=True, slots=True)
class ChannelFit:
    """Each array has one entry for each channel, relative to the first."""

    gain: Complexes
    """At `frequency`."""
    delay: Reals
    """All zero if the signal cannot tell them from zero."""
    phase_std_rad: Reals
    delay_std: Reals
    """Infinite for a tone."""
    coherence: Reals
    """With the other channels together, where the signal is."""
    frequency: float
    misfit: float
    """What the channels share beyond the one signal, as a share of it."""


def fit_channels(spectra: Complexes, frequencies: Reals, longest_delay: float) -> ChannelFit | None:
    """`spectra` is (channels, bins) in FFT order, and no channel is silent. None if no signal stands out."""
    scale = np.sqrt((np.abs(spectra) ** 2).mean(1))
    spectra = spectra / scale[:, None]
    delay = _coarse_delays(spectra, longest_delay)
    weights = _signal_weights(_advanced(spectra, frequencies, delay))
    if not weights.any():
        return None
    spectra = spectra * np.sqrt(weights)
    delay = _coarse_delays(spectra, longest_delay)
    bins, spectra, frequencies = len(weights), spectra[:, weights > 0], frequencies[weights > 0]

    power = (np.abs(spectra) ** 2).sum(0)
    middle = float(np.average(frequencies, weights=power))
    offsets = frequencies - middle
    delay_std = np.full(len(spectra), np.inf)
    if np.average(offsets**2, weights=power) > (_TONE_BINS / bins) ** 2:
        delay, delay_std = _fine_delays(spectra, offsets, delay)
    if not (np.abs(delay) > np.maximum(4 * delay_std, 0.002)).any():
        delay = np.zeros(len(spectra))

    aligned = _advanced(spectra, offsets, delay)
    covariance = aligned @ aligned.conj().T
    gain = _common_gains(covariance)
    products, others = _with_the_others(aligned, gain)
    total = np.abs(products.sum(1))
    coherence = total / np.sqrt(covariance.diagonal().real * (np.abs(others) ** 2).sum(1))
    phase_std = np.sqrt((products.imag**2).sum(1)) / total
    model, apart = np.outer(gain, gain.conj()), ~np.eye(len(gain), dtype=bool)
    misfit = float(np.linalg.norm((covariance - model)[apart]) / np.linalg.norm(model[apart]))
    return ChannelFit(
        gain * scale / (gain[0] * scale[0]), delay, _from_first(phase_std), delay_std, coherence, middle, misfit
    )


def _advanced(spectra: Complexes, frequencies: Reals, delay: Reals) -> Complexes:
    return spectra * np.exp(2j * np.pi * np.outer(delay, frequencies))


def _from_first(std: Reals) -> Reals:
    return np.r_[0.0, np.hypot(std[1:], std[0])]


def _coarse_delays(spectra: Complexes, longest: float) -> Reals:
    """The peak of each channel's correlation with the first."""
    bins = spectra.shape[1]
    lags = np.arange(-int(longest * _DELAY_GRID), int(longest * _DELAY_GRID) + 1)
    # A few tones correlate as well at many lags, and the shortest is the likeliest.
    preference = 1 - 0.01 * np.abs(lags) / len(lags)
    delays = []
    for spectrum in spectra:
        cross = np.fft.fftshift(spectrum * spectra[0].conj())
        delays.append(lags[np.argmax(np.abs(np.fft.ifft(cross, _DELAY_GRID * bins)[lags]) * preference)])
    return np.array(delays) / _DELAY_GRID


def _signal_weights(aligned: Complexes) -> Reals:
    """For each bin, from 0 where the best beam holds only noise to 1 where it holds only signal."""
    values, vectors = np.linalg.eigh(aligned @ aligned.conj().T / aligned.shape[1])
    noise = max(values[:-1].mean(), 1e-12)
    beam_power = np.abs(vectors[:, -1].conj() @ aligned) ** 2
    smoothed = np.convolve(beam_power, np.full(_SMOOTHING_BINS, 1 / _SMOOTHING_BINS), "same")
    return np.maximum(0, 1 - _SIGNAL_OVER_NOISE * noise / np.maximum(smoothed, 1e-300))


def _common_gains(covariance: Complexes) -> Complexes:
    """The g whose outer product best matches the entries off the diagonal, which hold no channel's own noise."""
    covariance = covariance.copy()
    for _ in range(1 if len(covariance) == 2 else 30):  # one entry cannot give two gains
        values, vectors = np.linalg.eigh(covariance)
        gain = vectors[:, -1] * np.sqrt(values[-1])
        np.fill_diagonal(covariance, np.abs(gain) ** 2)
    return gain


def _with_the_others(aligned: Complexes, gain: Complexes) -> tuple[Complexes, Complexes]:
    """Each channel times the conjugate of the others' beam, which is real where the fit is right; and those beams."""
    shares = gain.conj()[:, None] * aligned
    others = shares.sum(0) - shares
    return np.exp(-1j * np.angle(gain))[:, None] * aligned * others.conj(), others


def _fine_delays(spectra: Complexes, offsets: Reals, delay: Reals) -> tuple[Reals, Reals]:
    """Newton's method on the slope of each channel's phase; the scatter about it gives the error bars."""
    slopes = 2 * np.pi * offsets
    for _ in range(8):
        aligned = _advanced(spectra, offsets, delay)
        products, _ = _with_the_others(aligned, _common_gains(aligned @ aligned.conj().T))
        curvature = np.maximum(products.real @ slopes**2, 1e-100)
        # All channels move at once, each towards the others, so a full step would overshoot.
        step = -(products.imag @ slopes) / curvature * (1 - 1 / len(spectra))
        delay = delay + np.clip(step, -0.5 / slopes.std(), 0.5 / slopes.std())
    return delay - delay[0], _from_first(np.sqrt(products.imag**2 @ slopes**2) / curvature)
