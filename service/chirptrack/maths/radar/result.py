"""What the dwell estimator returns."""

from dataclasses import dataclass

from chirptrack.maths.estimation.result import Estimate, Source


@dataclass(frozen=True, kw_only=True)
class Echo(Source):
    """A source in a dwell. Its phase coefficients are those along the sweeps: the Doppler shift and its changes."""

    motion: tuple[float, ...]
    """Range, then as many of velocity, acceleration and jerk as were fitted, in metres and seconds."""
    motion_std: tuple[float, ...]
    margin_db: float
    """Its energy over the detection threshold."""
    wavefront_fit: float
    """The share of its energy above the noise that plane waves explain across the virtual array."""


@dataclass(frozen=True, kw_only=True)
class DwellEstimate(Estimate):
    sources: tuple[Echo, ...]
    wavefront_fit: float = 1.0
    """The echoes' mean `wavefront_fit`, by power. It shows the antennas' faults, and not the targets' shapes."""
