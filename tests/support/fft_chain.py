"""The usual chain of a radar: windowed FFTs, power summed over the antennas, CA-CFAR, and an FFT for the angle."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

GUARD, TRAINING = 3, 10  # cells each way
ANGLE_BINS = 256


class Peak(NamedTuple):
    motion: tuple
    doa_deg: float


def fft_chain(rig, dwell, false_alarm_rate=1e-3):
    """`dwell` is (ramps, receivers, samples), complex64, from a half-wavelength virtual line."""
    turns = len(rig.transmitters)
    cube = dwell.reshape(rig.sweeps, -1, rig.samples)
    if rig.kind == "pulsed":
        times_s = np.arange(round(rig.sweep_s * rig.rate_hz)) / rig.rate_hz
        cycles = (rig.start_hz - rig.zero_hz + rig.bandwidth_hz / rig.sweep_s * times_s / 2) * times_s
        matched = fft.fft(np.hanning(len(times_s)) * np.exp(2j * np.pi * cycles), rig.samples).conj()
        profiles, gate_m = fft.ifft(fft.fft(cube) * matched.astype(np.complex64)), rig.speed_m_s / rig.rate_hz / 2
    else:
        profiles, gate_m = fft.ifft(cube * np.hanning(rig.samples).astype(np.float32)), rig.cell_m
    profiles -= profiles.mean(0)
    spectrum = fft.ifft(profiles * np.hanning(rig.sweeps).astype(np.float32)[:, None, None], axis=0)
    power, channels = (spectrum.real**2 + spectrum.imag**2).sum(1), spectrum.shape[1]
    outer, inner = (
        size**2 * ndimage.uniform_filter(power, size, mode="wrap") for size in (2 * TRAINING + 1, 2 * GUARD + 1)
    )
    level = (outer - inner) / ((2 * TRAINING + 1) ** 2 - (2 * GUARD + 1) ** 2) / channels
    is_peak = power == ndimage.maximum_filter(power, 3, mode="wrap")
    peaks = []
    for row, gate in np.argwhere(
        is_peak & (power > special.gammainccinv(channels, false_alarm_rate / power.size) * level)
    ):
        cells = fft.fftfreq(rig.sweeps)[row] * rig.sweeps
        late = np.exp(2j * np.pi * cells / rig.ramps * (np.arange(channels) * turns // channels))
        beam = np.abs(fft.ifft(spectrum[row, :, gate] * late, ANGLE_BINS)).argmax()
        peaks.append(
            Peak((gate * gate_m, cells * rig.cell_m_s), np.degrees(np.arcsin(2 * fft.fftfreq(ANGLE_BINS)[beam])))
        )
    return peaks
