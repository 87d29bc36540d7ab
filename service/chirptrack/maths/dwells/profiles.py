"""Range profiles: each ramp compressed in range, with the walk of moving echoes straightened."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from pyfftw import next_fast_len

from chirptrack.maths.dwells.kernels import layout
from chirptrack.maths.dwells.kernels.echo import Floats, Singles, Timing
from chirptrack.maths.dwells.transforms import Transform
from chirptrack.maths.model.dwell import Dwell

# Range bins in a cell: an echo between two loses at most 1.7 dB.
_BINS_PER_CELL = 1.5
# A walk of this many range cells in a dwell costs the search 1.2 dB, and a longer one is straightened.
_MAX_WALK_CELLS = 1.0


class Spectra(ABC):
    """The first half of a range compression, which gives each ramp's echoes at one sent frequency after another."""

    frequencies_hz: Floats
    """Absolute, rising and evenly spaced."""
    width_hz: float
    """Of the band that resolves ranges."""
    trials_m_s = np.zeros(1)
    """The velocities that it can be matched to, with none first."""

    @abstractmethod
    def write(self, cube: Singles, trial: int, profiles: Transform) -> None:
        """Into the start of each row of the source, with the noise at its power in the cube. Trials come in order."""


class Beats(Spectra):
    """A dechirped sweep is such a spectrum already."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        times_s = timing.first_sample_s + np.arange(timing.samples) / timing.sample_rate_hz
        self.frequencies_hz = np.sort(timing.start_hz + timing.slope_hz_per_s * times_s)
        self.width_hz = abs(timing.slope_hz_per_s) * timing.samples / timing.sample_rate_hz

    def write(self, cube: Singles, trial: int, profiles: Transform) -> None:
        layout.from_cube(cube, profiles.source_pairs.reshape(*cube.shape[1:3], -1))
        if self._timing.slope_hz_per_s < 0:
            band = profiles.source[..., : self._timing.samples]
            band[...] = band[..., ::-1]


class RangeCompression:
    """From the spectra on, every waveform is treated alike."""

    def __init__(self, dwell: Dwell, timing: Timing, spectra: Spectra) -> None:
        self._spectra, frequencies_hz, width_hz = spectra, spectra.frequencies_hz, spectra.width_hz
        self._count, step_hz = len(frequencies_hz), (frequencies_hz[-1] - frequencies_hz[0]) / (len(frequencies_hz) - 1)
        length = next_fast_len(max(self._count, math.ceil(_BINS_PER_CELL * width_hz / step_hz - 1e-3)))
        self._transform = Transform((dwell.sweeps, dwell.channels, length), inverse=True)
        self.cell_m, self.bin_m = dwell.speed_m_s / (2 * width_hz), float(dwell.speed_m_s / (2 * step_hz * length))
        self.reach_m, self.trials_m_s = dwell.reach_m(timing.sample_rate_hz, timing.is_real), spectra.trials_m_s
        self.bins = min(length, math.ceil(self.reach_m / self.bin_m - 1e-3))
        self.gain = math.sqrt(self._count)
        """Of the noise's amplitude."""
        walks = dwell.sweeps > 2 and dwell.map_speed_m_s * dwell.duration_s > _MAX_WALK_CELLS * self.cell_m
        self._keystone = _Keystone(dwell.sweeps, frequencies_hz / dwell.waveform.middle_hz) if walks else None

    def run(self, cube: Singles, trial: int) -> NDArray[np.complex64]:
        """(sweeps, channels, at least `bins`), valid until the next call. A cube's trials must come in order."""
        self._spectra.write(cube, trial, self._transform)
        if self._keystone is not None:
            self._keystone.straighten(self._transform.source[..., : self._count])
        self._transform.run()
        return self._transform.result


class _Keystone:
    """Stretches each frequency's run of sweeps about the middle, so that all show a velocity as the same Doppler shift.

    `scales` are the frequencies over the middle one. The stretched spectrum is a chirp-z transform (Bluestein's way).
    """

    def __init__(self, sweeps: int, scales: Floats) -> None:
        times, cycles = np.arange(sweeps) - (sweeps - 1) / 2, np.arange(sweeps) - sweeps // 2
        lags, length = np.arange(1 - sweeps, sweeps) + cycles[0] - times[0], next_fast_len(2 * sweeps - 1)

        def chirp(values: np.ndarray) -> np.ndarray:
            return np.exp(-1j * np.pi * np.outer(scales, values**2) / sweeps)

        recentring = np.exp(2j * np.pi * cycles * times[0] / sweeps) / sweeps
        self._before, self._after = chirp(times).astype(np.complex64), (chirp(cycles) * recentring).astype(np.complex64)
        self._filter = (np.fft.fft(chirp(lags).conj(), length) / length).astype(np.complex64)
        # The stretched spectrum starts at its lowest frequency, and not at zero.
        self._unshift = np.exp(2j * np.pi * cycles[0] * np.arange(sweeps) / sweeps).astype(np.complex64)[:, None]
        self._forward, self._back = Transform((len(scales), length)), Transform((len(scales), length), inverse=True)
        self._to_sweeps = Transform((len(scales), sweeps), inverse=True)

    def straighten(self, band: NDArray[np.complex64]) -> None:
        """(sweeps, channels, frequencies), in place."""
        sweeps = len(band)
        for channel in band.transpose(1, 0, 2):
            np.multiply(channel.T, self._before, out=self._forward.source[:, :sweeps])
            self._forward.run()
            np.multiply(self._forward.result, self._filter, out=self._back.source)
            self._back.run()
            np.multiply(self._back.result[:, sweeps - 1 : 2 * sweeps - 1], self._after, out=self._to_sweeps.source)
            self._to_sweeps.run()
            np.multiply(self._to_sweeps.result.T, self._unshift, out=channel)
