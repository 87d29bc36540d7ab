"""Finding when pulses are sent, from the part of each that leaks straight into the receivers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.dwell import Dwell

Samples = NDArray[np.complex64]

# The leakage is the strongest still signal, by this factor over any other and over the highest peak of the noise.
_DOMINANCE = 10.0
# Within this many range cells, what its fit leaves is its own distortion.
_OWN_CELLS = 3
# A ramp holds a pulse if it has this share of the strongest one's power.
_SENT_SHARE = 0.25
_NEWTON_STEPS = 4


class Leakage(NamedTuple):
    lag: float
    """In samples after the start of a ramp, within half an interval either way."""
    power: float
    """Of one receiver's sample, while the pulse is on."""


class LeakageFinder:
    def __init__(self, dwell: Dwell, sample_rate_hz: float, carrier_hz: float) -> None:
        self._dwell, self._samples = dwell, dwell.ramp_snapshots(sample_rate_hz)
        self._stride = dwell.stride(sample_rate_hz)
        self._pulse = dwell.waveform.pulse_at(np.arange(self._samples) / sample_rate_hz, carrier_hz)
        self._spectrum = np.fft.fft(self._pulse - self._pulse.mean())  # blind to a DC offset
        self._turning = 2j * np.pi * np.fft.fftfreq(self._samples)
        self._own_lags = _OWN_CELLS * sample_rate_hz / abs(dwell.waveform.bandwidth_hz)

    def find(self, block: Samples) -> Leakage | None:
        """In (receivers, snapshots), by the first slot's pulses. None if no still signal stands out."""
        dwell, samples, response = self._dwell, self._samples, np.abs(self._spectrum) ** 2
        means = block.reshape(dwell.receivers, dwell.sweeps, dwell.slots, -1)[:, :, 0].mean(1)
        spectra = np.fft.fft(means.astype(complex)) * self._spectrum.conj()
        lag = float(_power(np.fft.ifft(spectra)).argmax())
        for _ in range(_NEWTON_STEPS):
            value, slope, bend = (spectra @ (self._turning**k * np.exp(self._turning * lag)) for k in range(3))
            curvature = np.vdot(value, bend).real + np.vdot(slope, slope).real
            lag += float(np.clip(np.vdot(value, slope).real / (abs(curvature) + 1e-300), -0.5, 0.5))
        gains = spectra @ np.exp(self._turning * lag) / response.sum()
        others = _power(np.fft.ifft(spectra - np.outer(gains, response * np.exp(-self._turning * lag))))
        apart = np.abs((np.arange(samples) - lag + samples / 2) % samples - samples / 2)
        peak = np.vdot(gains, gains).real * response.mean() ** 2
        if peak <= _DOMINANCE * others[apart >= min(self._own_lags, samples / 4)].max():
            return None
        return Leakage((lag + samples / 2) % samples - samples / 2, float(np.vdot(gains, gains).real) / len(gains))

    def lateness(self, block: Samples) -> int:
        """How many snapshots later a dwell starts than this block does. If it is not to be seen, where to look next."""
        snapshots, has_pauses = block.shape[1], self._stride > block.shape[1]
        if (leakage := self.find(block)) is None:
            return snapshots * has_pauses
        # A lag just under a whole sample must not move the blocks to and fro.
        late = 0 if -0.25 < leakage.lag < 1.25 else math.floor(leakage.lag + 0.1) % self._samples
        if not has_pauses:
            return late
        ramps = np.roll(block, -late, 1).reshape(len(block), -1, self._samples)
        powers = _power(ramps @ self._pulse.conj().astype(np.complex64))
        is_sent = powers > _SENT_SHARE * powers.max()
        if is_sent.all() or not is_sent[0]:
            return late + int(is_sent.argmax()) * self._samples
        return (late + int(is_sent.argmin()) * self._samples - snapshots) % self._stride  # this was a burst's end


def _power(values: NDArray[np.complexfloating]) -> NDArray[np.floating]:
    """Summed over the receivers."""
    return np.asarray((values.real**2 + values.imag**2).sum(0))
