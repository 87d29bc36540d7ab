"""What an estimator returns."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Source:
    """One source in one block. Time zero is snapshot ``snapshots // 2``, at the origin of the array's axes."""

    doa_deg: float
    doa_std_deg: float
    phase_coefficients: tuple[float, ...]
    """Entry k - 1 multiplies t**k, in rad/s**k, at baseband."""
    phase_std: tuple[float, ...]
    frequency_hz: float
    """Absolute, at time zero."""
    chirp_rate_hz_per_s: float
    amplitude: float
    phase_rad: float
    snr_db: float
    """Per sensor and sample."""
    fit_quality: float
    """Share, 0 to 1, of the signal along this source's time-frequency track that the model explains."""
    covariance: tuple[tuple[float, ...], ...]
    """Of (doa_deg, *phase_coefficients); its diagonal holds the squares of the error bars."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """The sources in one block, strongest first."""

    sources: tuple[Source, ...]
    noise_power: float
    """Per sensor and sample."""
    method: str
    refined: bool
    """Whether the Algorithm 1 pass ran after ``low-cost``."""
    fit_quality: float
    """Share, 0 to 1, of the block's energy above the noise that the sources explain; 1 for noise alone."""
