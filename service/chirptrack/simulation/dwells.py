"""What a radar hears in a dwell: objects of many scatterers, and clutter."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import BEARING, Floats, Manifold, direction, place, place_towards
from chirptrack.simulation import waves
from chirptrack.simulation.scene import Scene, Target

# An object's other scatterers, and its limbs, are fainter than its strongest by this range of decibels.
_BODY_DB, _LIMB_DB = (2.0, 14.0), (12.0, 20.0)
_WIDTH_SHARE = 0.4
_CLUTTER_REACH, _CLUTTER_VIEW_DEG = (0.05, 0.95), 70.0


class _Body(NamedTuple):
    """One row for each scatterer, with the limbs last."""

    offsets_m: Floats
    """(scatterers, 3), from the object's centre."""
    gains: NDArray[np.complex128]


def centre_m(target: Target, times_s: Floats, at_s: float) -> Floats:
    """(times, 3), in the lap of its loop that it is on at the time `at_s`."""
    if target.loop_s:
        times_s = times_s - (at_s - target.start_s) // target.loop_s * target.loop_s
    polar_m = waves.range_m(target, times_s)[:, None] * direction(
        place(waves.doa_deg(target, times_s), target.elevation_deg)
    )
    return polar_m + target.speed_m_s * (times_s - target.start_s)[:, None] * direction(place(target.heading_deg))


def is_alive(target: Target, time_s: float) -> bool:
    return target.start_s <= time_s < (math.inf if target.stop_s is None else target.stop_s)


class DwellEchoes:
    """`amplitudes` has one for each target, and `noise_rms` is what the clutter's levels refer to."""

    def __init__(self, scene: Scene, dwell: Dwell, amplitudes: list[float], noise_rms: float) -> None:
        self._scene, self._dwell, self._manifold = scene, dwell, Manifold(dwell.virtual_positions_m, dwell.speed_m_s)
        self._into_s = np.arange(dwell.ramp_snapshots(scene.sample_rate_hz)) / scene.sample_rate_hz
        self._starts_s = np.arange(dwell.ramps) * dwell.waveform.interval_s
        self.reach_m = dwell.reach_m(scene.sample_rate_hz, scene.is_real)
        random = np.random.default_rng([scene.seed, 1])
        self._bodies = [_body(*each, random) for each in zip(scene.targets, amplitudes, strict=True)]
        self._clutter = np.zeros((dwell.receivers, dwell.sweeps, dwell.transmitters, len(self._into_s)), np.complex64)
        for _ in range(scene.clutter.scatterers if scene.clutter else 0):
            assert scene.clutter
            gain = (
                noise_rms
                * 10 ** (random.uniform(min(scene.clutter.snr_db), max(scene.clutter.snr_db)) / 20)
                * np.exp(2j * np.pi * random.random())
            )
            where = place(random.uniform(-_CLUTTER_VIEW_DEG, _CLUTTER_VIEW_DEG))
            self._add(
                self._clutter, gain, np.full((dwell.ramps, 1), random.uniform(*_CLUTTER_REACH) * self.reach_m), where
            )
        self._latest: tuple[int, NDArray[np.complex64]] | None = None

    def add(self, samples: NDArray[np.float32], index: int) -> None:
        """To (snapshots, receivers, 1 or 2) real, or real and imaginary, parts that start at this snapshot."""
        first, stride = round(self._dwell.waveform.start_sample), self._dwell.stride(self._scene.sample_rate_hz)
        for number in range(max(0, (index - first) // stride), (index + len(samples) - 1 - first) // stride + 1):
            start = first + number * stride
            part = self._echoes(number)[:, max(0, index - start) : index + len(samples) - start].T
            rows = samples[max(0, start - index) :][: len(part)]
            rows[..., 0] += part.real
            if not self._scene.is_real:
                rows[..., 1] += part.imag

    def _echoes(self, number: int) -> NDArray[np.complex64]:
        """(receivers, snapshots)."""
        if self._latest is None or self._latest[0] != number:
            dwell, total = self._dwell, self._clutter.copy()
            start_s = dwell.waveform.start_sample / self._scene.sample_rate_hz + number * dwell.period_s
            random = np.random.default_rng([self._scene.seed, 2, number])
            for target, body in zip(self._scene.targets, self._bodies, strict=True):
                if is_alive(target, start_s + dwell.middle_s):
                    self._add_object(total, target, body, start_s, random)
            self._latest = number, total.reshape(dwell.receivers, -1)
        return self._latest[1]

    def _add_object(
        self, total: NDArray, target: Target, body: _Body, start_s: float, random: np.random.Generator
    ) -> None:
        dwell, middle_s = self._dwell, start_s + self._dwell.middle_s
        # An echo met its target half a delay before it arrives. Within one ramp the range changes steadily.
        middle_m = centre_m(target, np.array([middle_s]), middle_s)[0]
        ends_s = start_s + self._starts_s[:, None] + self._into_s[[0, -1]] - np.linalg.norm(middle_m) / dwell.speed_m_s
        path_m = centre_m(target, ends_s.ravel(), middle_s).reshape(*ends_s.shape, 3)
        shares = np.r_[np.ones(target.scatterers), random.uniform(0, 2, target.limbs)]
        for offset_m, gain, share in zip(*body, shares, strict=True):
            ends_m = np.linalg.norm(middle_m + offset_m + share * (path_m - middle_m), axis=2)
            if ends_m.max() < self.reach_m:  # the receiver's filter stops the rest
                ranges_m = ends_m[:, :1] + np.diff(ends_m) * self._into_s / self._into_s[-1]
                self._add(total, gain, ranges_m, place_towards(middle_m + offset_m))

    def _add(self, total: NDArray, gain: complex, ranges_m: Floats, where: Floats) -> None:
        """One scatterer, at `ranges_m` (ramps, samples or 1), to (receivers, sweeps, transmitters, samples)."""
        dwell, waveform = self._dwell, self._dwell.waveform
        sent_s, slope = self._into_s - 2 * ranges_m / dwell.speed_m_s, waveform.slope_hz_per_s
        mixer_hz = waveform.frequency_hz + slope * self._into_s / 2 if waveform.dechirped else self._scene.carrier_hz
        echo = _phasors((waveform.frequency_hz + slope * sent_s / 2) * sent_s - mixer_hz * self._into_s)
        if not waveform.gated:
            echo *= (sent_s >= 0) & (sent_s < waveform.sweep_s)
        # Each channel's own delay is short, so it turns the phase by the frequency that is arriving.
        arriving_hz = waveform.frequency_hz + slope * sent_s[dwell.ramps // 2]
        channels = np.complex64(gain) * _phasors(-np.outer(self._manifold.delays_s(where), arriving_hz))
        by_receiver = channels.reshape(dwell.transmitters, dwell.receivers, 1, -1).transpose(1, 2, 0, 3)
        total += by_receiver * echo.reshape(dwell.sweeps, dwell.transmitters, -1)


def _body(target: Target, amplitude: float, random: np.random.Generator) -> _Body:
    count = target.scatterers + target.limbs
    along = np.r_[
        (np.arange(target.scatterers) + random.random(target.scatterers)) / target.scatterers,
        random.random(target.limbs),
    ]
    sizes_m = target.length_m * np.column_stack([along - 0.5, _WIDTH_SHARE * (random.random(count) - 0.5)])
    offsets_m = sizes_m @ direction(place([target.heading_deg, target.heading_deg + 90]))
    below_db = np.r_[random.uniform(*_BODY_DB, target.scatterers), random.uniform(*_LIMB_DB, target.limbs)]
    below_db[target.scatterers // 2] = 0
    phases_rad = target.phase_rad + math.tau * random.random(count) * (below_db > 0)
    return _Body(offsets_m, amplitude * 10 ** (-below_db / 20) * np.exp(1j * phases_rad))


def _phasors(cycles: Floats) -> NDArray[np.complex64]:
    phase_rad = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    phasors = np.empty(cycles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase_rad), np.sin(phase_rad)
    return phasors


def motion(target: Target, time_s: float, step_s: float) -> tuple[float, float, float, float]:
    """The centre's bearing in degrees, and its range, radial velocity and radial acceleration, over three steps."""
    path_m = centre_m(target, time_s + step_s * np.arange(-1.0, 2.0), time_s)
    before, now, after = np.linalg.norm(path_m, axis=1).tolist()
    doa_deg = math.degrees(place_towards(path_m[1])[BEARING])
    return doa_deg, now, (after - before) / (2 * step_s), (after - 2 * now + before) / step_s**2
