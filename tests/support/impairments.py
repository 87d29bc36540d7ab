"""What real noise and real arrays do to a block. Each takes (rng, sensors, snapshots)."""

import numpy as np

from tests.support.blocks import coloured_noise, noise, sonar


def _roll_off_db(frequency):
    return np.interp(np.abs(frequency), [0.42, 0.475, 0.5], [0, -6, -20])


NOISES = {
    "roll-off": lambda rng, *shape: coloured_noise(rng, *shape, _roll_off_db),
    "part of the band": lambda rng, *shape: coloured_noise(rng, *shape, lambda f: -60.0 * (np.abs(f) > 0.2)),
    "3 dB slope": lambda rng, *shape: coloured_noise(rng, *shape, lambda f: 3 * f),
    "20 dB slope": lambda rng, *shape: coloured_noise(rng, *shape, lambda f: 20 * f),
    "DC spike": lambda rng, m, n: noise(rng, m, n) + noise(rng, m, 1) * 10 ** rng.uniform(-1.3, 2),
    "common offset": lambda rng, m, n: noise(rng, m, n) + noise(rng, 1, 1) * 10 ** rng.uniform(-1.3, 2),
    "unequal channels": lambda rng, m, n: noise(rng, m, n) * 10 ** (rng.normal(0, 3, (m, 1)) / 20),
    "click": lambda rng, m, n: noise(rng, m, n) + 30 * (np.arange(n) == rng.integers(n)),
}


def _mismatch(rng, sensors, snapshots):
    return 10 ** (rng.normal(0, 1, (sensors, 1)) / 20) * np.exp(1j * np.radians(rng.normal(0, 8, (sensors, 1))))


def _ripple(rng, sensors, snapshots):
    return 1 + rng.uniform(0.1, 0.5) * np.sin(rng.uniform(2, 60) * np.arange(snapshots) / snapshots + rng.uniform(0, 7))


def _pulse(rng, sensors, snapshots):
    length = rng.uniform(0.25, 0.9) * snapshots
    return np.abs(np.arange(snapshots) - rng.uniform(length / 2, snapshots - length / 2)) < length / 2


# Gains to multiply a signal by.
IMPAIRMENTS = {
    "mismatch": _mismatch,
    "ripple": _ripple,
    "pulse": _pulse,
    "taper": lambda rng, sensors, snapshots: np.hanning(snapshots),
    "ripple and mismatch": lambda *shape: _mismatch(*shape) * _ripple(*shape),
    "pulse and mismatch": lambda *shape: _mismatch(*shape) * _pulse(*shape),
}


def arriving(waveform, doa_deg, array=None, sample_rate_hz=100, carrier_hz=450, elevation_deg=0):
    """(sensors, snapshots): the middle third of a waveform as an array, by default the paper's, hears it."""
    delays_s, snapshots = (array or sonar()).delays_s(doa_deg, elevation_deg), len(waveform) // 3
    frequencies_hz = carrier_hz + np.fft.fftfreq(len(waveform), 1 / sample_rate_hz)
    heard = np.fft.ifft(np.fft.fft(waveform) * np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz)))
    return heard[:, snapshots : 2 * snapshots]


def data_signal(rng, snapshots, points=4, symbol=4):
    """Phase-shift keying with this many points, and snapshots for each symbol."""
    return np.repeat(np.exp(2j * np.pi * rng.integers(0, points, snapshots // symbol + 1) / points), symbol)[:snapshots]


def speech_like(rng, snapshots):
    """Noise in two formants, in syllables."""
    (voice,) = coloured_noise(rng, 1, snapshots, lambda f: -np.minimum(100 * abs(f + 0.25), 6 + 100 * abs(f - 0.1)))
    voice *= 0.2 + np.sin(np.arange(snapshots) * 25 / snapshots + rng.uniform(0, 7)) ** 2
    return voice / voice.std()


def ground_clutter(rng, sensors, snapshots, bins):
    """Many slow echoes, within this many Fourier bins of 0 Hz."""
    tones = np.exp(2j * np.pi * np.outer(rng.uniform(-bins, bins, 50), np.arange(snapshots) / snapshots))
    return noise(rng, sensors, 50) @ tones / np.sqrt(50)


def _clicks(rng, sensors, snapshots):
    return noise(rng, sensors, snapshots) * np.isin(np.arange(snapshots), rng.choice(snapshots, 5))


# Of about unit power while they last, on the paper's sonar. An emitter is at -30 degrees.
INTERFERENCE = {
    "noise jammer": lambda rng, m, n: arriving(noise(rng, 3 * n), -30, sonar(m)),
    "QPSK": lambda rng, m, n: arriving(data_signal(rng, 3 * n), -30, sonar(m)),
    "clicks": _clicks,
    "noisy channel": lambda rng, m, n: noise(rng, m, n) * (np.arange(m) == rng.integers(m))[:, None],
}
