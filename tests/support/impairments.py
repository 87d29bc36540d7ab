"""What real noise and real arrays do to a block. Each takes (rng, sensors, snapshots)."""

import numpy as np

from tests.support.blocks import coloured_noise, noise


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
