"""A plain range-Doppler map, for people to look at beside what the estimator made of a dwell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.dwell import Dwell

# These bound the work and the picture, whatever the size of the dwell.
_MAX_RECEIVERS, _MAX_CELLS = 4, 256


class RangeDoppler(NamedTuple):
    power: NDArray[np.float64]
    """(ranges, velocities), each rising."""
    range_m: tuple[float, float]
    velocity_m_s: tuple[float, float]
    """The outer edges of the first and last cells."""


def range_doppler(block: NDArray[np.complex64], dwell: Dwell, sample_rate_hz: float, carrier_hz: float) -> RangeDoppler:
    """Hann-windowed FFTs of the first transmitter's sweeps, with the clutter's mean taken out unless it is wanted."""
    waveform, is_real = dwell.waveform, not block.imag.any()
    ramps = block[:_MAX_RECEIVERS].reshape(-1, dwell.sweeps, dwell.transmitters, dwell.ramp_snapshots(sample_rate_hz))
    sweeps = ramps[:, :, 0].astype(np.complex128)
    sweeps -= sweeps.mean(1 if dwell.min_speed_m_s else (1, 2), keepdims=True)
    times_s = np.arange(waveform.sweep_samples(sample_rate_hz)) / sample_rate_hz
    if waveform.dechirped:
        beats = sweeps[..., : len(times_s)] * _hann(len(times_s))
        profiles = np.fft.ifft(beats if waveform.bandwidth_hz > 0 else beats[..., ::-1])
        step_m = dwell.reach_m(sample_rate_hz, is_real=False) / len(times_s)
    else:
        cycles = (waveform.frequency_hz - carrier_hz + waveform.slope_hz_per_s * times_s / 2) * times_s
        pulse = np.fft.fft(_hann(len(times_s)) * np.exp(2j * np.pi * cycles), sweeps.shape[2])
        profiles, step_m = np.fft.ifft(np.fft.fft(sweeps) * pulse.conj()), dwell.speed_m_s / (2 * sample_rate_hz)
    gates = max(2, round(min(dwell.reach_m(sample_rate_hz, is_real), 1.05 * dwell.range_m[1]) / step_m))
    spectra = np.fft.ifft(profiles[..., :gates] * _hann(dwell.sweeps)[:, None], axis=1)
    power = np.fft.fftshift((np.abs(spectra) ** 2).sum(0), axes=0).T
    lowest_m_s = -(dwell.sweeps // 2 + 0.5) * dwell.velocity_cell_m_s
    extents = (-step_m / 2, (len(power) - 0.5) * step_m), (lowest_m_s, lowest_m_s + 2 * dwell.unambiguous_velocity_m_s)
    for axis, cells in enumerate(power.shape):
        power = np.maximum.reduceat(
            power, np.linspace(0, cells, min(cells, _MAX_CELLS), endpoint=False, dtype=int), axis
        )
    return RangeDoppler(power, *extents)


def _hann(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1]
