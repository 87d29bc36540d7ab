"""The dwell estimator's settings, which can be made and pickled without loading the compiler."""

from dataclasses import dataclass

from chirptrack.maths.estimation.options import Method, Refine


@dataclass(frozen=True, slots=True)
class DwellOptions:
    order: int = 1
    """1 fits the velocity, 2 the acceleration too, and 3 the jerk."""
    method: Method = "low-cost"
    refine: Refine = "auto"
    max_sources: int = 256
    """The strongest are reported."""
    false_alarm_rate: float = 1e-3
    elevation: bool | None = None
    """By default, if the virtual array has some height."""
    gains: tuple[complex, ...] | None = None
    """What each channel multiplies an echo by."""
    range_offset_m: float = 0.0
    """What the radar's own cables and filters add to every range."""
