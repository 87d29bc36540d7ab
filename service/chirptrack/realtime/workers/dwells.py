"""The configured dwell estimator, for whatever rate and carrier the stream brings."""

from typing import TYPE_CHECKING, Any

from chirptrack.maths.radar.options import DwellOptions

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.maths.model.dwell import Dwell
    from chirptrack.maths.radar.estimator import DwellEstimator


def dwell_options(settings: "Settings") -> DwellOptions:
    from chirptrack.realtime.conditioning.corrections import Corrections
    from chirptrack.realtime.ingest.channels import ChannelPlan

    given, corrections = settings.estimator, Corrections(settings, ChannelPlan(settings))
    options: dict[str, Any] = given.model_dump(include={"order", "method", "refine", "false_alarm_rate", "elevation"})
    if given.sources != "auto":
        options["max_sources"] = given.sources
    elif "max_sources" in given.model_fields_set:  # a block's default is far too few
        options["max_sources"] = given.max_sources
    offset_m = corrections.calibration.range_offset_m if corrections.calibration else 0.0
    return DwellOptions(**options, gains=tuple(corrections.gains.tolist()), range_offset_m=offset_m)


class Dwells:
    """Until its first use it is small and picklable, and needs neither pydantic nor Numba."""

    def __init__(self, dwell: "Dwell", options: DwellOptions) -> None:
        self._dwell, self._options = dwell, options
        self._latest: tuple[tuple[float, float], DwellEstimator] | None = None

    def estimator(self, sample_rate_hz: float, carrier_hz: float) -> "DwellEstimator":
        from chirptrack.maths.radar.estimator import DwellEstimator

        if self._latest is None or self._latest[0] != (sample_rate_hz, carrier_hz):
            estimator = DwellEstimator(self._dwell, sample_rate_hz, carrier_hz, self._options)
            estimator.prepare()
            self._latest = (sample_rate_hz, carrier_hz), estimator
        return self._latest[1]
