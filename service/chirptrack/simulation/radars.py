"""What a radar hears of a waveform that has no formula, and the choice of simulation for each waveform."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Floats, place_towards
from chirptrack.simulation.broadcast import broadcast
from chirptrack.simulation.dwells import DwellEchoes, phasors
from chirptrack.simulation.scene import DirectPath, Scene

# A broadcast's echoes are read from so many points in a sample, with straight lines between.
_UPSAMPLING = 8
# Samples beyond each end of a dwell and of its delays, over which the ends of the transform die away.
_MARGIN = 256


class RecordedEchoes(DwellEchoes):
    def _add(self, total: NDArray, gain: complex, out_m: Floats, back_m: Floats) -> None:
        dwell, carrier_hz = self._dwell, self._scene.carrier_hz
        if (delays_s := self._delays_s(out_m, back_m)) is None:
            return
        out, back = (place_towards(each.mean((0, 1))) for each in (out_m, back_m))
        pace = 1 - np.diff(delays_s[dwell.ramps // 2]).mean() / self._into_s[1]  # of the echo, as it crosses the array
        for receiver, own_s in enumerate(self._senders.delays_s(out) + pace * self._receivers.delays_s(back)):
            sent_s = self._into_s - delays_s - own_s
            is_on = np.abs(sent_s - dwell.waveform.sweep_s / 2) < dwell.waveform.sweep_s / 2 + 16 * self._into_s[1]
            echo = dwell.waveform.pulse_at(sent_s[is_on], carrier_hz) * phasors(-carrier_hz * (delays_s[is_on] + own_s))
            total[receiver, :, 0][is_on] += gain * echo


class BroadcastEchoes(DwellEchoes):
    """The transmitter never pauses, so even the clutter differs from dwell to dwell."""

    def __init__(self, scene: Scene, dwell: Dwell, amplitudes: list[float], noise_rms: float) -> None:
        self._still: list[tuple[complex, Floats]] = []
        self._transmitter, self._noise_rms = scene.transmitter or DirectPath(), noise_rms
        super().__init__(scene, dwell, amplitudes, noise_rms)
        self._lead = _MARGIN + math.ceil(2 * self.reach_m / dwell.speed_m_s * scene.sample_rate_hz)
        self._snapshots = dwell.snapshots(scene.sample_rate_hz)
        length = fft.next_fast_len(self._lead + self._snapshots + _MARGIN)
        frequencies_hz = scene.carrier_hz + fft.fftfreq(length, 1 / scene.sample_rate_hz)
        self._response = np.zeros((dwell.receivers, length), np.complex64)
        for gain, place_m in self._still:
            excess_m = np.linalg.norm(place_m) + self._excess_m(place_m)
            own_s = self._receivers.delays_s(place_towards(place_m)) * place_m.any()
            self._response += gain * phasors(-np.outer(excess_m / dwell.speed_m_s + own_s, frequencies_hz))

    def _add_still(self, gain: complex, place_m: Floats) -> None:
        if np.linalg.norm(place_m) + self._excess_m(place_m) < 2 * self.reach_m:
            self._still.append((gain, place_m))

    def _echoes(self, number: int) -> NDArray[np.complex64]:
        if self._latest is not None and self._latest[0] == number:
            return self._latest[1]
        scene, inner = self._scene, slice(self._lead, self._lead + self._snapshots)
        first, length = number * self._dwell.stride(scene.sample_rate_hz) - self._lead, self._response.shape[1]
        spectrum = fft.fft(sent := broadcast(self._transmitter, scene.seed, first, length))
        half = (length + 1) // 2
        padded = np.concatenate([spectrum[:half], np.zeros((_UPSAMPLING - 1) * length, np.complex64), spectrum[half:]])
        self._fine = fft.ifft(padded, overwrite_x=True) * _UPSAMPLING
        sensors = super()._echoes(number) + fft.ifft(self._response * spectrum)[:, inner]
        reference = sent[inner] * np.float32(self._noise_rms * 10 ** (self._transmitter.reference_snr_db / 20))
        assert scene.waveform
        self._latest = number, np.insert(sensors, scene.waveform.reference_channel, reference, 0)
        return self._latest[1]

    def _add(self, total: NDArray, gain: complex, out_m: Floats, back_m: Floats) -> None:
        """The array is taken to be small beside a range cell."""
        if (delays_s := self._delays_s(out_m, back_m)) is None:
            return
        scene, delays_s = self._scene, delays_s.ravel()
        places = (self._lead + np.arange(self._snapshots) - delays_s * scene.sample_rate_hz) * _UPSAMPLING
        whole = places.astype(int)
        before, share = self._fine[whole], (places - whole).astype(np.float32)
        echo = (before + share * (self._fine[whole + 1] - before)) * phasors(-scene.carrier_hz * delays_s)
        wavefront = phasors(-scene.carrier_hz * self._receivers.delays_s(place_towards(back_m.mean((0, 1)))))
        total += np.outer(np.complex64(gain) * wavefront, echo).reshape(total.shape)


def echoes_of(scene: Scene, dwell: Dwell, amplitudes: list[float], noise_rms: float) -> DwellEchoes:
    kinds: dict[str, type[DwellEchoes]] = {"recorded": RecordedEchoes, "reference": BroadcastEchoes}
    return kinds.get(dwell.waveform.kind, DwellEchoes)(scene, dwell, amplitudes, noise_rms)
