"""Range compression of pulses. Where Doppler stretches them, or they walk through range, it tries many velocities."""

import math

import numpy as np

from chirptrack.maths.dwells.kernels import layout
from chirptrack.maths.dwells.kernels.echo import Singles, Timing
from chirptrack.maths.dwells.profiles import Spectra
from chirptrack.maths.dwells.transforms import Transform
from chirptrack.maths.model.dwell import Dwell

# A pulse's spectrum spills this many cycles in its own length past each edge of its band.
_SPILL_CYCLES = 2


class MatchedFilter(Spectra):
    def __init__(self, dwell: Dwell, timing: Timing) -> None:
        waveform, step_hz = dwell.waveform, timing.sample_rate_hz / timing.samples
        low_hz, high_hz = waveform.band_hz
        count = math.ceil((high_hz - low_hz + 2 * _SPILL_CYCLES / timing.sweep_s) / step_hz)
        count = min(timing.samples // (1 + timing.is_real), count)
        self._bins = round(((low_hz + high_hz) / 2 - timing.mixer_hz) / step_hz) + np.arange(count) - count // 2
        self.frequencies_hz, self.width_hz = timing.mixer_hz + self._bins * step_hz, abs(waveform.bandwidth_hz)
        self.trials_m_s, self._transform = dwell.trials_m_s, Transform((dwell.ramps, dwell.receivers, timing.samples))

        # Each trial's echo is stretched about the pulse's middle, and so may begin before the ramp does.
        self._rates = 2 * self.trials_m_s / dwell.speed_m_s
        self._walks = 2j * np.pi * np.outer(dwell.ramp_starts_s - dwell.ramp_starts_s[-1] / 2, self.frequencies_hz)
        interval_s, middle_s = timing.samples / timing.sample_rate_hz, timing.sweep_s / 2
        times_s = np.arange(timing.samples) / timing.sample_rate_hz
        times_s -= interval_s * (times_s > middle_s + interval_s / 2)
        self._weights = np.empty((len(self._rates), count), np.complex64)
        for weights, rate in zip(self._weights, self._rates, strict=True):
            late_s = rate * (times_s - middle_s)
            echo = waveform.pulse_at(times_s - late_s, timing.mixer_hz) * np.exp(-2j * np.pi * timing.mixer_hz * late_s)
            spectrum = np.fft.fft(echo).take(self._bins, mode="wrap")
            weights[:] = spectrum.conj() / np.linalg.norm(spectrum) * math.sqrt(count / timing.samples)

    def write(self, cube: Singles, trial: int, profiles: Transform) -> None:
        weights = self._weights[trial]
        if trial:
            weights = (weights * np.exp(self._rates[trial] * self._walks).astype(np.complex64))[:, None]
        else:
            layout.from_cube(cube, self._transform.source_pairs)
            self._transform.run()
            self._band = self._transform.result.take(self._bins, 2, mode="wrap")
        rows = profiles.source.reshape(*self._band.shape[:2], -1)
        np.multiply(self._band, weights, out=rows[..., : len(self._bins)])
