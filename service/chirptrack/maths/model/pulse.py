"""A pulse of any shape, known by its samples, and what a waveform's autocorrelation says of its resolution."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.band import PASS_EDGE, STOP_EDGE

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# Points in a sample, between which a straight line is good to 70 dB.
_UPSAMPLING = 32
# Zeros at each end, in which a pulse's edges ring when it is delayed by part of a sample.
_RINGING = 16
# A flat band's autocorrelation is above half its power over this share of a range cell.
_HALF_POWER_CELLS = 0.886
# Of the energy: what lies outside the band that is searched, and in the silence that is cut from the end.
_OUT_OF_BAND, _SILENT = 0.005, 1e-9


class RecordedPulse:
    """`samples` are about `carrier_hz`, and delay 0 is the first. Real ones stand for their positive frequencies."""

    def __init__(self, samples: NDArray[np.number], sample_rate_hz: float, carrier_hz: float) -> None:
        values = np.asarray(samples, complex) / np.abs(samples).max()
        power = np.abs(values) ** 2
        values = values[: np.count_nonzero(power[::-1].cumsum() > _SILENT * power.sum())]
        self._rate_hz, self._carrier_hz, self.duration_s = sample_rate_hz, carrier_hz, len(values) / sample_rate_hz
        spectrum = np.fft.fft(np.pad(values, _RINGING))
        offsets_hz = np.fft.fftfreq(len(spectrum), 1 / sample_rate_hz)
        if not np.iscomplexobj(samples):
            spectrum *= offsets_hz > 0
        values = np.fft.ifft(spectrum)
        # While it is on, its power is about one.
        scale = math.sqrt(np.sum(np.abs(values) ** 2) / np.sum(np.abs(values) ** 4))
        self._spectrum = (scale * spectrum).astype(np.complex64)

        power = np.abs(np.fft.fft(values, 2 * len(values))) ** 2
        self.middle_hz = carrier_hz + sample_rate_hz * middle_frequency(power)
        shares = np.fft.fftshift(power).cumsum() / power.sum()
        edges = np.searchsorted(shares, [_OUT_OF_BAND / 2, 1 - _OUT_OF_BAND / 2]) / len(power) - 0.5
        self.band_hz = tuple((carrier_hz + sample_rate_hz * edges).tolist())
        """Its lowest and highest frequencies."""
        cell, self.sidelobes = resolution(power)
        self.bandwidth_hz = sample_rate_hz / cell
        """Of a flat band that would resolve as well."""

        # The echo's derivatives by its delay, and by the rate of that, less what a gain or a delay can mimic.
        slopes = np.fft.ifft(2j * np.pi * offsets_hz * spectrum)
        times_s = (np.arange(len(values)) - _RINGING) / sample_rate_hz - self.duration_s / 2
        by_delay, by_rate = (
            each - values * np.vdot(values, each) / np.vdot(values, values)
            for each in (slopes, (slopes + 2j * np.pi * carrier_hz * values) * times_s)
        )
        self.coupling_s = float(np.vdot(by_delay, by_rate).real / np.vdot(by_delay, by_delay).real)
        self.stretch_rad = float(np.linalg.norm(by_rate - self.coupling_s * by_delay) / np.linalg.norm(values))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_fine"}

    def at(self, times_s: Floats, mixer_hz: float) -> Complexes:
        """Between its samples too, and about any frequency."""
        return self._between(self._fine, times_s, mixer_hz)

    def received(self, sample_rate_hz: float, mixer_hz: float, margin: int) -> Complexes:
        """As a block holds it after any down-conversion, with so many samples more at each end."""
        spectrum, count = self._spectrum, math.ceil(self.duration_s * sample_rate_hz) + margin
        if sample_rate_hz < self._rate_hz:
            offsets = np.abs(np.fft.fftfreq(len(spectrum), 1 / self._rate_hz) + self._carrier_hz - mixer_hz)
            stopped = np.clip((offsets / sample_rate_hz - PASS_EDGE) / (STOP_EDGE - PASS_EDGE), 0, 1)
            spectrum = spectrum * np.cos(np.pi / 2 * stopped) ** 2
        return self._between(upsampled(spectrum, _UPSAMPLING), np.arange(-margin, count) / sample_rate_hz, mixer_hz)

    @functools.cached_property
    def _fine(self) -> Complexes:
        return upsampled(self._spectrum, _UPSAMPLING)

    def _between(self, fine: Complexes, times_s: Floats, mixer_hz: float) -> Complexes:
        places = (times_s * self._rate_hz + _RINGING) * _UPSAMPLING
        values = np.interp(places, np.arange(len(fine)), fine, 0, 0)
        return np.asarray(values * np.exp(2j * np.pi * (self._carrier_hz - mixer_hz) * times_s))


def upsampled(spectrum: NDArray[np.inexact], factor: int) -> Complexes:
    """The inverse transform, at so many points in each sample."""
    padded, half = np.zeros(factor * len(spectrum), complex), (len(spectrum) + 1) // 2
    padded[:half], padded[len(padded) - len(spectrum) + half :] = spectrum[:half], spectrum[half:]
    return np.fft.ifft(padded) * factor


def middle_frequency(power: Floats) -> float:
    """Of a power spectrum in FFT order, in cycles a sample."""
    return float(np.average(np.fft.fftfreq(len(power)), weights=power))


def resolution(power: Floats, steps: int = 8) -> tuple[float, Floats]:
    """From a power spectrum: a range cell in samples, and the highest sidelobe from each whole cell outwards."""
    lobes = np.abs(upsampled(power, steps)[: steps * len(power) // 2]) ** 2
    lobes /= lobes[0]
    below = int(np.argmax(np.append(lobes, 0) < 0.5))
    half_width = np.interp(-0.5, -lobes[below - 1 : below + 1], np.arange(len(lobes))[below - 1 : below + 1])
    cell = max(1.0, 2 * float(half_width) / steps / _HALF_POWER_CELLS)
    highest = np.maximum.accumulate(lobes[::-1])[::-1]
    return cell, highest[np.arange(0, len(highest) - 1, cell * steps).astype(int)]
