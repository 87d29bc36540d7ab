"""Plain windowed transforms of a dwell: a range-Doppler map for people, and the still profile for the tracker."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.pictures import Picture

Samples = NDArray[np.complexfloating]

# These bound the work and the picture, whatever the size of the dwell.
_MAX_RECEIVERS, _MAX_CELLS, _MAX_PINGS, _WALKS = 4, 256, 16, 96


def range_doppler(block: NDArray[np.complex64], dwell: Dwell, sample_rate_hz: float, carrier_hz: float) -> Picture:
    """Hann-windowed FFTs of the first slot's sweeps, with the clutter's mean taken out unless it is wanted."""
    ramps = block[:_MAX_RECEIVERS].reshape(-1, dwell.sweeps, dwell.slots, dwell.ramp_snapshots(sample_rate_hz))
    sweeps = ramps[:, :, 0].astype(np.complex128)
    sweeps -= sweeps.mean(1 if dwell.min_speed_m_s else (1, 2), keepdims=True)
    profiles, step_m = _range_profiles(sweeps, dwell, sample_rate_hz, carrier_hz, is_real=not block.imag.any())
    return (_walk_picture if dwell.walks else doppler_picture)(profiles, step_m, dwell)


def _walk_picture(profiles: Samples, step_m: float, dwell: Dwell) -> Picture:
    """A sonar's Doppler shifts fold many times over, so its pings' powers are summed along each velocity's walk."""
    powers, fastest_m_s = (np.abs(profiles[:, :: dwell.sweeps // _MAX_PINGS + 1]) ** 2).sum(0), dwell.covered_speed_m_s
    times_s = (dwell.pattern_s * (np.arange(dwell.sweeps) - (dwell.sweeps - 1) / 2))[:: dwell.sweeps // _MAX_PINGS + 1]
    velocities_m_s, gates = np.linspace(-fastest_m_s, fastest_m_s, 2 * _WALKS + 1)[1::2], np.arange(powers.shape[1])
    power = sum(
        each.take(
            gates[:, None] + np.rint(velocities_m_s * (time_s + dwell.coupling_s) / step_m).astype(int), mode="clip"
        )
        for each, time_s in zip(powers, times_s, strict=True)
    )
    return _reduced(np.asarray(power), (-step_m / 2, (len(gates) - 0.5) * step_m), (-fastest_m_s, fastest_m_s))


def doppler_picture(profiles: Samples, step_m: float, dwell: Dwell) -> Picture:
    """From (receivers, sweeps, gates)."""
    spectra = np.fft.ifft(profiles * _hann(dwell.sweeps)[:, None], axis=1)
    spare = max(0, dwell.sweeps // 2 - math.ceil(dwell.map_speed_m_s / dwell.velocity_cell_m_s))
    power = np.fft.fftshift((np.abs(spectra) ** 2).sum(0), axes=0).T[:, spare : dwell.sweeps - spare]
    lowest_m_s = -(dwell.sweeps // 2 - spare + 0.5) * dwell.velocity_cell_m_s
    highest_m_s = lowest_m_s + power.shape[1] * dwell.velocity_cell_m_s
    return _reduced(power, (-step_m / 2, (len(power) - 0.5) * step_m), (lowest_m_s, highest_m_s))


def _reduced(power: NDArray[np.float64], *extents: tuple[float, float]) -> Picture:
    for axis, cells in enumerate(power.shape):
        power = np.maximum.reduceat(
            power, np.linspace(0, cells, min(cells, _MAX_CELLS), endpoint=False, dtype=int), axis
        )
    return Picture(power, *extents)


def still_profile(
    ramps: Samples, dwell: Dwell, tuning: tuple[float, float], is_real: bool
) -> tuple[Samples, float, float]:
    """`ramps` is (receivers, ramps, samples), and `tuning` the sample rate and the carrier.

    Returns (gates, channels), the metres from one gate to the next, and its noise power over that of one sample.
    """
    along_sweeps, along_ramp = _hann(dwell.sweeps), _hann(dwell.waveform.sweep_samples(tuning[0]))
    means = (along_sweeps @ ramps.reshape(dwell.receivers, dwell.sweeps, -1)).reshape(dwell.receivers, dwell.slots, -1)
    profiles, gate_m = _range_profiles(means.swapaxes(0, 1).reshape(dwell.channels, -1), dwell, *tuning, is_real)
    mirror = 1 + is_real  # half of a real echo is in its image
    return profiles.T * mirror, gate_m, float((along_sweeps @ along_sweeps) * (along_ramp @ along_ramp)) * mirror**2


def _range_profiles(
    sweeps: Samples, dwell: Dwell, sample_rate_hz: float, carrier_hz: float, is_real: bool
) -> tuple[Samples, float]:
    """From (..., samples) to (..., gates), as far as is wanted, and the metres from one gate to the next."""
    waveform = dwell.waveform
    window = _hann(waveform.sweep_samples(sample_rate_hz))
    if waveform.dechirped:
        beats = sweeps[..., : len(window)] * window
        profiles = np.fft.ifft(beats if waveform.bandwidth_hz > 0 else beats[..., ::-1], norm="forward")
        step_m = dwell.reach_m(sample_rate_hz, is_real=False) / len(window)
    else:
        sent = waveform.pulse_at(np.arange(len(window)) / sample_rate_hz, carrier_hz)
        pulse = np.fft.fft(sent * (1 / len(window) if waveform.pulse else window), sweeps.shape[-1])
        profiles, step_m = np.fft.ifft(np.fft.fft(sweeps) * pulse.conj()), dwell.speed_m_s / (2 * sample_rate_hz)
    gates = max(2, round(min(dwell.reach_m(sample_rate_hz, is_real), 1.05 * dwell.range_m[1]) / step_m))
    return profiles[..., :gates], step_m


@functools.lru_cache(8)
def _hann(length: int) -> NDArray[np.float32]:
    """Its sum is one."""
    window = np.hanning(length + 2)[1:-1]
    return (window / window.sum()).astype(np.float32)
