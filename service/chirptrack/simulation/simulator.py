"""A scene's samples, and the truth behind them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from chirptrack.maths.model.dwell import Dwell
from chirptrack.simulation import geometry, waves
from chirptrack.simulation.radars import echoes_of
from chirptrack.simulation.scene import Scene
from chirptrack.simulation.target import Target

# Samples worked on at once: small enough to stay in the processor's cache.
_PIECE_SAMPLES = 16_384
# Noise peaks that an automatic level leaves room for, in standard deviations.
_NOISE_HEADROOM = 6.0
_PROBES, _LONGEST_PROBE_S = 4096, 3600.0


@dataclass(frozen=True)
class Truth:
    """One target at one time, in the terms of the output messages."""

    name: str
    doa_deg: float
    frequency_hz: float
    chirp_rate_hz_per_s: float
    snr_db: float
    range_m: float | None
    radial_velocity_m_s: float | None
    elevation_deg: float = 0.0
    distance_m: float | None = None


class Simulator:
    """Reads a scene from snapshot 0 on. The samples do not depend on how they are cut into reads.

    Each sensor hears the wave at its own exact delay. Like a receiver's filter, the simulator mutes a target while its
    frequency is outside the band.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.sample_index = 0
        """Of the next snapshot."""
        self._array = scene.array.build()
        self._random = np.random.default_rng(scene.seed)
        # A real tone has half the power of a complex one of the same amplitude.
        unit = math.sqrt(2 if scene.is_real else 1)
        gains = [unit * 10 ** (target.snr_db / 20) for target in scene.targets]
        peak = sum(gain * (each.scatterers + each.limbs) for gain, each in zip(gains, scene.targets, strict=True))
        if scene.clutter:
            peak += unit * scene.clutter.scatterers * 10 ** (max(scene.clutter.snr_db) / 20)
        peak += unit * scene.transmitter_peak
        fitting_rms = 1 / (peak + _NOISE_HEADROOM)
        self.noise_power = fitting_rms**2 if scene.noise_dbfs is None else 10 ** (scene.noise_dbfs / 10)
        """Per sensor and sample; full scale is 1."""
        self._amplitudes = [gain * math.sqrt(self.noise_power) for gain in gains]
        self._dwell = dwell = scene.build_dwell()
        noise_rms = unit * math.sqrt(self.noise_power)
        self._echoes = None if dwell is None else echoes_of(scene, dwell, self._amplitudes, noise_rms)
        self.clock = scene.clock

    def read(self, snapshots: int) -> NDArray[np.complex64] | NDArray[np.float32]:
        """The next (sensors, snapshots) samples: complex64, or float32 for a real datatype."""
        sensors, parts = self.scene.channels, 1 if self.scene.is_real else 2
        samples = self._random.standard_normal((snapshots, sensors, parts), np.float32)
        samples *= math.sqrt(self.noise_power / parts)
        if self._echoes is None:
            self._add_targets(samples)
        else:
            self._echoes.add(samples, self.sample_index)
        if self.scene.conjugate:
            samples[..., 1:] *= -1
        self.sample_index += snapshots
        return (samples if self.scene.is_real else samples.view(np.complex64))[..., 0].T

    def truth(self, time_s: float) -> list[Truth]:
        """The targets that can be heard at the array's origin at this time after snapshot 0."""
        if self._dwell is not None:
            return self._objects(self._dwell, time_s)
        scene, times_s, found = self.scene, np.array([time_s], float), []
        for number, target in enumerate(scene.targets):
            wave = _received(scene, target, times_s, np.zeros(1))
            if not wave.present[0]:
                continue
            range_m = velocity_m_s = None
            if target.range_m is None:
                series, local_s, _ = waves.emitter_polynomial(scene, target, times_s)
                chirp_rate = polynomial.polyval(local_s, polynomial.polyder(series, 2))[0]
            else:
                bounce_s = times_s - waves.round_trip_s(scene, target, times_s) / 2
                range_m, velocity_m_s = (float(waves.range_m(target, bounce_s, k)[0]) for k in (0, 1))
                step_s = 1 / scene.sample_rate_hz
                either_side = _received(scene, target, time_s + step_s * np.array([-0.5, 0.5]), np.zeros(2))
                chirp_rate = np.diff(either_side.frequency_hz)[0] / step_s
            found.append(
                Truth(
                    name=target.name or f"target {number + 1}",
                    doa_deg=float((waves.doa_deg(target, times_s)[0] + 180) % 360 - 180),
                    frequency_hz=scene.carrier_hz + float(wave.frequency_hz[0]),
                    chirp_rate_hz_per_s=float(chirp_rate),
                    snr_db=target.snr_db,
                    range_m=range_m,
                    radial_velocity_m_s=velocity_m_s,
                    elevation_deg=target.elevation_deg,
                    distance_m=target.distance_m,
                )
            )
        return found

    def _objects(self, dwell: Dwell, time_s: float) -> list[Truth]:
        found, hz_per_m_s = [], -2 / dwell.wavelength_m
        for number, target in enumerate(self.scene.targets):
            doa_deg, range_m, velocity_m_s, acceleration_m_s2 = geometry.motion(
                target, self.scene.platform, time_s, dwell.duration_s / 2
            )
            if geometry.is_alive(target, time_s) and range_m < dwell.reach_m(
                self.scene.sample_rate_hz, self.scene.is_real
            ):
                doppler = dwell.waveform.middle_hz + hz_per_m_s * velocity_m_s, hz_per_m_s * acceleration_m_s2
                x_m, y_m, z_m = geometry.centre_m(target, self.scene.platform, np.array([time_s]), time_s)[0]
                elevation_deg = math.degrees(math.atan2(z_m, math.hypot(x_m, y_m)))
                found.append(
                    Truth(
                        target.name or f"target {number + 1}",
                        doa_deg,
                        *doppler,
                        target.snr_db,
                        range_m,
                        velocity_m_s,
                        elevation_deg,
                    )
                )
        return found

    def _add_targets(self, samples: NDArray[np.float32]) -> None:
        piece = max(1, _PIECE_SAMPLES // self._array.sensors)
        for start in range(0, len(samples), piece):
            part = samples[start : start + piece]
            times_s = (self.sample_index + start + np.arange(len(part))) / self.scene.sample_rate_hz
            for target, amplitude in zip(self.scene.targets, self._amplitudes, strict=True):
                self._add(part, times_s, target, amplitude)

    def _add(self, samples: NDArray[np.float32], times_s: waves.Times, target: Target, amplitude: float) -> None:
        """Add one target to (snapshots, sensors, 1 or 2) real, or real and imaginary, parts."""
        delays_s = self._array.delays_s(
            waves.doa_deg(target, times_s), target.elevation_deg, target.distance_m or math.inf
        )
        wave = _received(self.scene, target, times_s[:, None], delays_s)
        cycles = wave.cycles + target.phase_rad / (2 * np.pi)
        phase_rad = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        envelope = wave.present * np.float32(amplitude)
        samples[..., 0] += envelope * np.cos(phase_rad)
        if not self.scene.is_real:
            samples[..., 1] += envelope * np.sin(phase_rad)


def unheard_targets(scene: Scene, seconds: float) -> list[int]:
    """The numbers of the targets that start within this time, and are out of band at each of many moments tried."""
    unheard, dwell = [], scene.build_dwell()
    for number, target in enumerate(scene.targets):
        life_s = min(seconds, target.stop_s or math.inf, target.start_s + _LONGEST_PROBE_S) - target.start_s
        if life_s > 0:
            times_s = target.start_s + np.geomspace(1e-9, 1, _PROBES, endpoint=False) * life_s
            if dwell is None:
                is_heard = _received(scene, target, times_s, np.zeros(1)).present
            else:
                ranges_m = np.linalg.norm(geometry.centre_m(target, scene.platform, times_s, target.start_s), axis=1)
                is_heard = ranges_m < dwell.reach_m(scene.sample_rate_hz, scene.is_real)
            if not is_heard.any():
                unheard.append(number)
    return unheard


def _received(scene: Scene, target: Target, times_s: waves.Times, delays_s: waves.Times) -> waves.Wave:
    """At baseband, after the receiver's mixer and filter, for sensors this much later than the origin."""
    with np.errstate(all="ignore"):  # a polynomial that overflows has long left the band
        cycles, frequency_hz, present = waves.arriving(scene, target, times_s - delays_s)
        cycles = cycles - scene.carrier_hz * delays_s
        if scene.waveform is not None and scene.waveform.dechirped:
            reference = waves.transmitted(scene, times_s)
            cycles, frequency_hz = cycles - reference.cycles, frequency_hz - reference.frequency_hz
    low_hz, high_hz = scene.band_hz
    present = present & (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
    return waves.Wave(np.where(present, cycles, 0.0), frequency_hz, present)
