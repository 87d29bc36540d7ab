"""What an estimator returns."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from chirptrack.maths.detections import Detections, Interferer

Result = TypeVar("Result")


@dataclass(frozen=True)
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
    """RMS over the whole block. While it is on, a pulse has this over the square root of its `duty`."""
    phase_rad: float
    snr_db: float
    """Per sensor and sample, averaged over the whole block."""
    fit_quality: float
    """Its `duty`, times the share of the signal along its ridge that the model explains."""
    covariance: tuple[tuple[float, ...], ...]
    """Of (doa_deg, *phase_coefficients); its diagonal holds the squares of the error bars."""
    elevation_deg: float | None = None
    """Above the x-y plane; None where it is not estimated."""
    elevation_std_deg: float | None = None
    distance_m: float | None = None
    """From the origin, by the wavefront's curvature; None where it is not estimated, or the source is too far."""
    distance_std_m: float | None = None
    echo_of: int | None = None
    """Index of the source that this one is a delayed copy of."""
    duty: float = 1.0
    """Share, 0 to 1, of the block that it fills: below 1 for a pulse or a fading source."""
    doa_misfit_std_deg: float = 0.0
    """The part of `doa_std_deg` that misfit causes, and not noise; it may be the same in every block."""
    doa_ambiguous: bool = False
    """Whether a grating lobe in the field of view fits as well. `doa_std_deg` then spans the lobes."""


@dataclass(frozen=True)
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
    interferers: tuple[Interferer, ...] = ()
    """Strongest first."""
    interference_db: float = 0.0
    """How far clicks, clutter, noisy channels and interferers together raise the power over the noise; 0 if clean."""
    blanked_fraction: float = 0.0
    """Share, 0 to 1, of the snapshots that were left out as clicks."""
    cut_short: bool = False
    """Whether the search reached its limit of work, so that sources may be missing or poorly fitted."""


_SOURCE_FIELDS = tuple(field.name for field in fields(Source))


def estimate_of(detections: Detections) -> Estimate:
    sources = tuple([_filled(Source, row) for row in detections.rows(_SOURCE_FIELDS)])
    return _filled(Estimate, {"sources": sources, **detections.figures()})


def _filled(kind: type[Result], values: dict[str, Any]) -> Result:
    """`kind(**values)`, with every field given, in a quarter of the time that a frozen dataclass takes over it."""
    result = object.__new__(kind)
    object.__setattr__(result, "__dict__", values)
    return result
