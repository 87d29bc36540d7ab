"""One block's worth of sources and noise, with known truth."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.array import Array
from chirptrack.maths.model.signal import block_times_s, response

Parameters = NDArray[np.float64]
"""(..., parameters): the bearing in degrees, the baseband phase coefficients in rad/s**k, and any elevation."""


@dataclass(frozen=True)
class Sampling:
    """All that a method may know."""

    array: Array
    sample_rate_hz: float
    carrier_hz: float
    snapshots: int
    order: int
    elevation: bool = False
    """Whether it is a parameter."""

    @property
    def times_s(self) -> NDArray[np.float64]:
        return block_times_s(self.snapshots, self.sample_rate_hz)

    @property
    def duration_s(self) -> float:
        return self.snapshots / self.sample_rate_hz

    def response(self, source: Parameters) -> NDArray[np.complex128]:
        """(sensors, snapshots) for one source of unit amplitude."""
        coefficients, elevation_deg = source[1 : 1 + self.order], source[-1] if self.elevation else 0.0
        return response(self.array, self.times_s, self.carrier_hz, source[0], coefficients, elevation_deg)


@dataclass(frozen=True)
class Scenario:
    receiver: Sampling
    sources: Parameters
    """(sources, parameters)"""
    amplitudes: NDArray[np.complex128]
    """The weakest has magnitude 1."""
    snr_db: float
    """Of the weakest source, per sensor and sample."""

    @property
    def noise_power(self) -> float:
        return 10 ** (-self.snr_db / 10)

    def clean_block(self) -> NDArray[np.complex128]:
        """(sensors, snapshots)"""
        return np.tensordot(self.amplitudes, [self.receiver.response(source) for source in self.sources], 1)

    def noise(self, seed: int, trial: int) -> NDArray[np.complex128]:
        """(sensors, snapshots). A trial's noise is the same for every method, and however the work is shared out."""
        shape = (self.receiver.array.sensors, self.receiver.snapshots, 2)
        parts = np.random.default_rng([seed, trial]).standard_normal(shape)
        return np.sqrt(self.noise_power / 2) * parts.view(np.complex128)[..., 0]

    def pair(self, parameter: int, offset: float) -> "Scenario":
        """The first source and an equal twin in quadrature, apart in one parameter, at the paper's 20 dB."""
        sources = np.repeat(self.sources[:1], 2, axis=0)
        sources[1, parameter] += offset
        return replace(self, sources=sources, amplitudes=np.array([1, 1j]), snr_db=20.0)


def paper_four_sources(sensors: int = 8, snr_db: float = 20.0) -> Scenario:
    """Table 1 of Debre, Fei and Pesavento."""
    offset_rad_s = 2 * np.pi * 16
    sources = [
        (-25, -offset_rad_s, -12, 175, 12),
        (-8, 0, 150, 0, 0),
        (8, 0, -150, 0, 0),
        (25, offset_rad_s, 12, -175, -12),
    ]
    return Scenario(_paper_sonar(sensors, 4), np.array(sources, float), np.array([1, 1j, -1, -1j]), snr_db)


def paper_one_chirp() -> Scenario:
    """The fixed source of the paper's resolution sweeps."""
    return Scenario(_paper_sonar(8, 2), np.array([(8, 2 * np.pi * 16, -150)]), np.ones(1, complex), 20.0)


def _paper_sonar(sensors: int, order: int) -> Sampling:
    return Sampling(Array.uniform_linear(sensors, 1.5, 1500), 100.0, 450.0, 128, order)
