"""Emitters on a radio's band and sounds in the air, made without the simulator, and a survey of them."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

import chirptrack


def circle_m(sensors, radius_m):
    return chirptrack.Array.uniform_circular(sensors, radius_m).positions_m


class Surveyed(NamedTuple):
    sources: np.ndarray
    tracks: list
    """Those that are not tentative at the end, by rising bearing."""
    warnings: list
    reports: list

    def of(self, track):
        return self.sources[self.sources["track_id"] == track.id]

    @property
    def bearings_deg(self):
        return [track.doa_deg for track in self.tracks]


class Air:
    """Noise of unit power, to which waves are added. With no carrier the samples are real."""

    def __init__(self, positions_m, speed_m_s, rate_hz, carrier_hz, seconds, seed):
        self.array, self.rate_hz, self.carrier_hz = chirptrack.Array(positions_m, speed_m_s), rate_hz, carrier_hz
        self.rng, self.times_s = np.random.default_rng(seed), np.arange(round(seconds * rate_hz)) / rate_hz
        noise = self.rng.standard_normal((len(positions_m), 2 * len(self.times_s)), np.float32)
        self.samples = noise.view(np.complex64) * np.float32(0.5**0.5) if carrier_hz else noise[:, ::2].copy()

    def noise(self, width_hz):
        """Complex, of unit power, about 0 Hz."""
        is_kept = np.abs(fft.fftfreq(len(self.times_s), 1 / self.rate_hz)) < width_hz / 2
        values = fft.ifft(self.rng.standard_normal(2 * len(is_kept)).view(complex) * is_kept)
        return values / values.std()

    def pulses(self, length_s, interval_s, first_s=0.003, sweep_hz=0.0):
        into_s = (self.times_s - first_s) % interval_s
        return (into_s < length_s) * np.exp(1j * np.pi * sweep_hz / length_s * (into_s - length_s / 2) ** 2)

    def survey(self, **sections):
        source = {"sample_rate_hz": self.rate_hz, "carrier_hz": self.carrier_hz}
        source["datatype"] = "cf32_le" if self.carrier_hz else "rf32_le"
        array = {"positions_m": self.array.positions_m.tolist(), "speed_m_s": self.array.speed_m_s}
        warnings = []
        stream = chirptrack.Stream({"array": array, "input": source, "survey": {}} | sections, warn=warnings.append)
        reports = stream.feed(self.samples)
        tracks = [track for track in reports[-1].tracks.tracks if track.state != "tentative"]
        return Surveyed(chirptrack.as_table(reports), sorted(tracks, key=lambda each: each.doa_deg), warnings, reports)


class RadioBand(Air):
    """By default five antennas in a circle at 433 MHz, and six blocks."""

    def __init__(self, positions_m=None, rate_hz=80e3, seconds=2.0, seed=0):
        positions_m = circle_m(5, 0.25) if positions_m is None else positions_m
        super().__init__(positions_m, 299_792_458.0, rate_hz, 433e6, seconds, seed)

    def voice(self, width_hz):
        return np.exp(2j * np.pi * np.cumsum(0.28 * width_hz * self.noise(width_hz / 2).real) / self.rate_hz)

    def add(self, wave, offset_hz, snr_db, *place):
        """`snr_db` is that of a sample while it is on."""
        steering = np.exp(-2j * np.pi * (self.carrier_hz + offset_hz) * self.array.delays_s(*place))
        wave = wave * 10 ** (snr_db / 20) * np.exp(2j * np.pi * offset_hz * self.times_s)
        self.samples += np.outer(steering.astype(np.complex64), wave.astype(np.complex64))
        return self


class OpenAir(Air):
    """By default six microphones in a circle of 9 cm."""

    def __init__(self, positions_m=None, seconds=2.2, seed=0):
        super().__init__(circle_m(6, 0.045) if positions_m is None else positions_m, 343.0, 16e3, 0.0, seconds, seed)

    def hum(self, pitch_hz, harmonics=8):
        wave = sum(np.sin(2 * np.pi * k * pitch_hz * self.times_s + k * k) / k for k in range(1, harmonics + 1))
        return wave / wave.std()

    def speech(self, pitch_hz):
        """Syllables at random: a gliding pitch with many harmonics, and now and then a hiss."""
        wave, start = np.zeros(len(self.times_s)), 0
        while (start := start + round(self.rng.uniform(0.02, 0.15) * self.rate_hz)) < len(wave):
            into = np.arange(min(round(self.rng.uniform(0.08, 0.2) * self.rate_hz), len(wave) - start))
            cycles = pitch_hz * self.rng.uniform(0.8, 1.2) * into / self.rate_hz * (1 - into / self.rate_hz / 2)
            voiced = sum(np.sin(2 * np.pi * k * cycles + k * k) / k for k in range(1, round(3500 / pitch_hz)))
            hiss = 0.3 * np.diff(self.rng.standard_normal(len(into) + 1))
            wave[start + into] = (hiss if self.rng.random() < 0.3 else voiced) * np.sin(np.pi * into / len(into)) ** 0.5
            start += len(into)
        return wave / wave.std()

    def knocks(self, interval_s, first_s):
        """Each has an energy of about one."""
        wave = np.zeros(len(self.times_s))
        wave[np.rint(np.arange(first_s, self.times_s[-1], interval_s) * self.rate_hz).astype(int)] = 1
        return signal.sosfilt(signal.butter(3, [300, 6000], "band", fs=self.rate_hz, output="sos"), wave)

    def add(self, wave, level_db, *place):
        turns = np.outer(self.array.delays_s(*place), fft.rfftfreq(len(wave), 1 / self.rate_hz))
        self.samples += 10 ** (level_db / 20) * fft.irfft(fft.rfft(wave) * np.exp(-2j * np.pi * turns), len(wave))
        return self

    def add_echoes(self, wave, level_db, reverberation_s, paths=40):
        """From all round, later and fainter, with this much power in all."""
        delays_s = self.rng.uniform(0.005, reverberation_s / 2, paths)
        powers = 10 ** (-6 * delays_s / reverberation_s)
        for delay_s, share in zip(delays_s, powers / powers.sum(), strict=True):
            place = self.rng.uniform(-180, 180), np.degrees(np.arcsin(self.rng.uniform(-1, 1)))
            self.add(np.roll(wave, round(delay_s * self.rate_hz)), level_db + 10 * np.log10(share), *place)
        return self
