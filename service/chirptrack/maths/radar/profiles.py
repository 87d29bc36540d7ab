"""Range profiles: each ramp compressed in range, with the walk of moving echoes straightened."""

import math

import numpy as np
from numpy.typing import NDArray
from pyfftw import next_fast_len

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.radar.kernels import layout
from chirptrack.maths.radar.kernels.echo import Floats, Singles, Timing
from chirptrack.maths.radar.transforms import Transform

# Range bins in a cell: an echo between two loses at most 1.7 dB.
_BINS_PER_CELL = 1.5
# A walk of this many range cells in a dwell loses 0.6 dB, and a longer one is straightened.
_MAX_WALK_CELLS = 0.7
# A pulse's spectrum spills this many cycles in its own length past each edge of its band.
_SPILL_CYCLES = 2


class RangeCompression:
    """A dechirped sweep samples the echo at one transmitted frequency after another. So does a pulse's spectrum, after
    its matched filter, and from there the two are treated alike."""

    def __init__(self, dwell: Dwell, timing: Timing) -> None:
        self._timing, shape = timing, (dwell.sweeps, len(dwell.virtual_positions_m))
        times_s = timing.first_sample_s + np.arange(timing.samples) / timing.sample_rate_hz
        if timing.is_pulsed:
            self._filter = _MatchedFilter(timing, times_s, shape)
            frequencies_hz, width_hz = self._filter.frequencies_hz, abs(dwell.waveform.bandwidth_hz)
        else:
            frequencies_hz = np.sort(timing.start_hz + timing.slope_hz_per_s * times_s)
            width_hz = abs(timing.slope_hz_per_s) * timing.samples / timing.sample_rate_hz
        self._count, step_hz = len(frequencies_hz), (frequencies_hz[-1] - frequencies_hz[0]) / (len(frequencies_hz) - 1)
        length = next_fast_len(max(self._count, math.ceil(_BINS_PER_CELL * width_hz / step_hz - 1e-3)))
        self._transform = Transform((*shape, length), inverse=True)
        self.cell_m, self.bin_m = dwell.speed_m_s / (2 * width_hz), float(dwell.speed_m_s / (2 * step_hz * length))
        self.reach_m = dwell.reach_m(timing.sample_rate_hz, timing.is_real)
        self.bins = min(length, math.ceil(self.reach_m / self.bin_m - 1e-3))
        self.gain = math.sqrt(self._count)
        """Of the noise's amplitude."""
        walks = dwell.sweeps > 2 and dwell.unambiguous_velocity_m_s * dwell.duration_s > _MAX_WALK_CELLS * self.cell_m
        self._keystone = _Keystone(dwell.sweeps, frequencies_hz / dwell.waveform.middle_hz) if walks else None

    def run(self, cube: Singles) -> NDArray[np.complex64]:
        """(sweeps, channels, at least `bins`), valid until the next call."""
        band = self._transform.source[..., : self._count]
        if self._timing.is_pulsed:
            self._filter.run(cube, band)
        else:
            layout.from_cube(cube, self._transform.source_pairs.reshape(*cube.shape[1:3], -1))
            if self._timing.slope_hz_per_s < 0:
                band[...] = band[..., ::-1]
        if self._keystone is not None:
            self._keystone.straighten(band)
        self._transform.run()
        return self._transform.result


class _MatchedFilter:
    def __init__(self, timing: Timing, times_s: Floats, shape: tuple[int, int]) -> None:
        step_hz, swept_hz = timing.sample_rate_hz / timing.samples, timing.slope_hz_per_s * timing.sweep_s
        width_hz = abs(swept_hz) + 2 * _SPILL_CYCLES / timing.sweep_s
        count = min(timing.samples // (1 + timing.is_real), math.ceil(width_hz / step_hz))
        self._bins = round((timing.start_hz + swept_hz / 2 - timing.mixer_hz) / step_hz) + np.arange(count) - count // 2
        self.frequencies_hz = timing.mixer_hz + self._bins * step_hz
        turns = (timing.start_hz - timing.mixer_hz + timing.slope_hz_per_s * times_s / 2) * times_s
        pulse = np.fft.fft(np.exp(2j * np.pi * turns) * (times_s < timing.sweep_s)).take(self._bins, mode="wrap")
        self._weights = (pulse.conj() / np.linalg.norm(pulse) * math.sqrt(count / timing.samples)).astype(np.complex64)
        self._transform = Transform((*shape, timing.samples))

    def run(self, cube: Singles, band: NDArray[np.complex64]) -> None:
        layout.from_cube(cube, self._transform.source_pairs.reshape(*cube.shape[1:3], -1))
        self._transform.run()
        np.multiply(self._transform.result.take(self._bins, 2, mode="wrap"), self._weights, out=band)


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
