"""What a radar hears in a dwell: objects of many scatterers, their reflections in walls, and clutter."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import BEARING, Floats, Manifold, direction, place, place_towards
from chirptrack.simulation import geometry
from chirptrack.simulation.scene import DirectPath, Scene
from chirptrack.simulation.target import Target

# An object's other scatterers, and its limbs, are fainter than its strongest by this range of decibels.
_BODY_DB, _LIMB_DB = (2.0, 14.0), (12.0, 20.0)
_WIDTH_SHARE = 0.4
_CLUTTER_REACH, _CLUTTER_VIEW_DEG = (0.05, 0.95), 70.0
# A platform's way is kept clear of clutter for this share of the reach to each side.
_WAY_SHARE = 0.12


class _Body(NamedTuple):
    """One row for each scatterer, with the limbs last."""

    offsets_m: Floats
    """(scatterers, 3), from the object's centre."""
    gains: NDArray[np.complex128]


class DwellEchoes:
    """`amplitudes` has one for each target, and `noise_rms` is what the clutter's levels refer to."""

    def __init__(self, scene: Scene, dwell: Dwell, amplitudes: list[float], noise_rms: float) -> None:
        self._scene, self._dwell, self._codes = scene, dwell, dwell.codes.astype(np.complex64)
        self._senders, self._receivers = (
            Manifold(each, dwell.speed_m_s) for each in (dwell.transmitters_m, dwell.receivers_m)
        )
        self._into_s = np.arange(dwell.ramp_snapshots(scene.sample_rate_hz)) / scene.sample_rate_hz
        self._ends_s = dwell.ramp_starts_s[:, None] + self._into_s[[0, -1]]
        """(ramps, 2). Within one ramp a range changes steadily."""
        self.reach_m = dwell.reach_m(scene.sample_rate_hz, scene.is_real)
        self._transmitter_m = np.array(dwell.far_transmitter_m or (0.0, 0.0, 0.0))
        random = np.random.default_rng([scene.seed, 1])
        self._bodies = [_body(*each, random) for each in zip(scene.targets, amplitudes, strict=True)]
        self._clutter = np.zeros((dwell.receivers, dwell.sweeps, dwell.slots, len(self._into_s)), np.complex64)
        self._passing: list[tuple[complex, Floats]] = []  # the clutter of a platform that moves
        for _ in range(scene.clutter.scatterers if scene.clutter else 0):
            assert scene.clutter
            level_db = random.uniform(min(scene.clutter.snr_db), max(scene.clutter.snr_db))
            gain = noise_rms * 10 ** (level_db / 20) * np.exp(2j * np.pi * random.random())
            if scene.platform:
                aside = random.choice([-1, 1]) * random.uniform(_WAY_SHARE, 1)
                self._passing.append((gain, self.reach_m * np.array([random.uniform(-1, 1), aside, 0])))
                continue
            where_m = direction(place(random.uniform(-_CLUTTER_VIEW_DEG, _CLUTTER_VIEW_DEG)))
            self._add_still(gain, where_m * random.uniform(*_CLUTTER_REACH) * self.reach_m)
        if transmitter := scene.transmitter or (DirectPath() if scene.has_reference else None):
            gain = noise_rms * 10 ** (transmitter.snr_db / 20) * np.exp(2j * np.pi * random.random())
            self._add_still(gain, self._transmitter_m)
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
            self._add_passing_clutter(total, start_s)
            for target, body in zip(self._scene.targets, self._bodies, strict=True):
                if geometry.is_alive(target, start_s + dwell.middle_s):
                    self._add_object(total, target, body, start_s, random)
            self._latest = number, total.reshape(dwell.receivers, -1)
        return self._latest[1]

    def _add_still(self, gain: complex, place_m: Floats) -> None:
        path_m = np.tile(place_m, (self._dwell.ramps, 2, 1))
        self._add(self._clutter, gain, path_m, path_m)

    def _excess_m(self, places_m: Floats) -> Floats:
        """How much farther they are from the transmitter than the array is."""
        return np.asarray(np.linalg.norm(places_m - self._transmitter_m, axis=-1) - np.linalg.norm(self._transmitter_m))

    def _delays_s(self, out_m: Floats, back_m: Floats) -> Floats | None:
        """(ramps, samples), for the legs that `_add` takes. None beyond the reach, which the receiver stops."""
        ends_m = (self._excess_m(out_m) + np.linalg.norm(back_m, axis=2)) / 2
        if ends_m.max() >= self.reach_m:
            return None
        return np.asarray(
            2 * (ends_m[:, :1] + np.diff(ends_m) * self._into_s / self._into_s[-1]) / self._dwell.speed_m_s
        )

    def _add_passing_clutter(self, total: NDArray, start_s: float) -> None:
        """It repeats in both directions, so that the platform never leaves it."""
        platform, ends_s = self._scene.platform, start_s + self._ends_s
        for gain, place_m in self._passing:
            copies_m = place_m + 2 * self.reach_m * np.rint(
                (geometry.way_m(platform, start_s) - place_m) / (2 * self.reach_m)
            )
            path_m = geometry.seen_from(platform, copies_m, ends_s)
            if abs(place_towards(path_m[0, 0])[BEARING]) < math.radians(_CLUTTER_VIEW_DEG):
                self._add(total, gain, path_m, path_m)

    def _add_object(
        self, total: NDArray, target: Target, body: _Body, start_s: float, random: np.random.Generator
    ) -> None:
        scene, middle_s = self._scene, start_s + self._dwell.middle_s
        # An echo met its target half a delay before it arrives.
        delay_s = (
            np.linalg.norm(geometry.centre_m(target, scene.platform, np.array([middle_s]), middle_s))
            / self._dwell.speed_m_s
        )
        times_s = geometry.lap_times_s(target, np.r_[middle_s, start_s + self._ends_s.ravel() - delay_s], middle_s)
        ground_m, ends_s = geometry.ground_m(target, times_s), times_s[1:].reshape(self._ends_s.shape)
        middle_m, travel_m = ground_m[0], (ground_m[1:] - ground_m[0]).reshape(*ends_s.shape, 3)
        shares = np.r_[np.ones(target.scatterers), random.uniform(0, 2, target.limbs)]
        for offset_m, gain, share in zip(*body, shares, strict=True):
            path_m = geometry.seen_from(scene.platform, middle_m + offset_m + share * travel_m, ends_s)
            self._add(total, gain, path_m, path_m)
            for wall in scene.walls:
                if (image_m := geometry.image_m(wall, scene.platform, path_m, ends_s)) is not None:
                    bounce = 10 ** (-wall.loss_db / 20) * float(
                        np.linalg.norm(path_m[0, 0]) / np.linalg.norm(image_m[0, 0])
                    )
                    self._add(total, gain * bounce, path_m, image_m)
                    self._add(total, gain * bounce, image_m, path_m)
                    self._add(total, gain * bounce**2, image_m, image_m)

    def _add(self, total: NDArray, gain: complex, out_m: Floats, back_m: Floats) -> None:
        """One path, to (receivers, sweeps, slots, samples).

        `out_m` and `back_m` are (ramps, 2, 3): where the scatterer seems to be on each leg, at the ends of each ramp.
        """
        dwell, waveform = self._dwell, self._dwell.waveform
        if (round_trips_s := self._delays_s(out_m, back_m)) is None:
            return
        sent_s, slope = self._into_s - round_trips_s, waveform.slope_hz_per_s
        mixer_hz = waveform.frequency_hz + slope * self._into_s / 2 if waveform.dechirped else self._scene.carrier_hz
        echo = phasors((waveform.frequency_hz + slope * sent_s / 2) * sent_s - mixer_hz * self._into_s)
        if not waveform.gated:
            echo *= (sent_s >= 0) & (sent_s < waveform.sweep_s)
        # Each element's own delay is short, so it turns the phase by the frequency that is arriving.
        middle_s = sent_s[dwell.ramps // 2]
        arriving_hz = (waveform.frequency_hz + slope * middle_s) * np.ptp(middle_s) / self._into_s[-1]
        out, back = (place_towards(each.mean((0, 1))) for each in (out_m, back_m))
        delays_s = self._senders.delays_s(out)[:, None] + self._receivers.delays_s(back)
        elements = np.complex64(gain) * phasors(-np.outer(delays_s, arriving_hz))
        channels = self._codes @ elements.reshape(dwell.transmitters, -1)
        by_receiver = channels.reshape(dwell.slots, dwell.receivers, 1, -1).transpose(1, 2, 0, 3)
        total += by_receiver * echo.reshape(dwell.sweeps, dwell.slots, -1)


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


def phasors(cycles: Floats) -> NDArray[np.complex64]:
    phase_rad = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    phasors = np.empty(cycles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase_rad), np.sin(phase_rad)
    return phasors
