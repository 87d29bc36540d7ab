"""What is kept of a track beside its filters, and how it is published."""

import math
from collections.abc import Sequence
from typing import Any

from chirptrack.maths.estimation.result import Source
from chirptrack.realtime.tracking.angle import Moments
from chirptrack.realtime.tracking.detection import Detection
from chirptrack.realtime.tracking.filters import MISSED, Estimates
from chirptrack.realtime.tracking.fragments import WHOLE_FIT
from chirptrack.realtime.tracking.life import Life
from chirptrack.realtime.tracking.measurement import MeasurementModel
from chirptrack_clients import messages

# Every key of a track's message, in order. Those after `radar` are for the objects in dwells.
_UNKNOWN = dict.fromkeys(messages.Track.model_fields)
# The weight that a detection keeps, with each later one, in a track's steady error: a memory of about ten.
_MEMORY = 0.9


class Track:
    index: int | None
    """Of its source in this block."""
    latest: Source

    def __init__(self, life: Life, index: int, source: Source) -> None:
        self.life = life
        self._misfit_shares = self._information = 0.0
        self._take(index, source)

    def update(self, elapsed_blocks: float, index: int, detections: Sequence[Detection]) -> None:
        """`index` is that of its detection, or MISSED."""
        if index == MISSED:
            self.life.update(elapsed_blocks, None)
            self.index = None
        else:
            self.life.update(elapsed_blocks, detections[index].margin_db, detections[index].may_be_pulse)
            self._take(index, detections[index].source)

    def _take(self, index: int, source: Source) -> None:
        self.index, self.latest = index, source
        if variance := source.doa_std_deg**2:
            self._misfit_shares = _MEMORY * self._misfit_shares + source.doa_misfit_std_deg**2 / variance
            self._information = _MEMORY * self._information + 1 / variance

    @property
    def steady_std_deg(self) -> float:
        """The error that misfit, such as multipath, gives its bearings. It may never change, so it cannot average out.

        Each detection counts as much here as in the filter.
        """
        return math.sqrt(self._misfit_shares / self._information) if self._information else 0.0


def describe(
    tracks: Sequence[Track], estimates: Estimates, model: MeasurementModel, carrier_hz: float, view_deg: Sequence[float]
) -> list[dict[str, Any]]:
    """As in the tracks message, but for the radar quantities."""
    described = []
    rows = zip(tracks, estimates.place.tolist(), *model.coefficients(estimates), strict=True)
    for track, (bearing, elevation, log_distance), coefficients, phase_covariance in rows:
        life, (doa_deg, rate, doa_variance, covariance, rate_variance) = track.life, bearing
        if track.index is None and life.awaits_pulse and track.latest.fit_quality < WHOLE_FIT:
            # The pulse ended within its block, and its polynomial would run on far out of the band.
            coefficients = list(track.latest.phase_coefficients)
            phase_covariance = [list(row[1:]) for row in track.latest.covariance[1:]]
        doa_variance = max(doa_variance, track.steady_std_deg**2)
        covariance, rate_variance = covariance / model.step_s, rate_variance / model.step_s**2
        described.append(
            _UNKNOWN
            | {
                "id": life.id,
                "state": life.state,
                "existence": life.existence,
                "doa_deg": _in_view(doa_deg, *view_deg),
                "doa_std_deg": math.sqrt(doa_variance),
                "doa_rate_deg_per_s": rate / model.step_s,
                "frequency_hz": carrier_hz + coefficients[0] / math.tau,
                "chirp_rate_hz_per_s": coefficients[1] / math.pi if len(coefficients) > 1 else 0.0,
                "phase_coefficients": coefficients,
                "doa_covariance": [[doa_variance, covariance], [covariance, rate_variance]],
                "phase_covariance": phase_covariance,
                "snr_db": track.latest.snr_db,
                "age_s": life.age_blocks * model.block_s,
                "source": track.index,
            }
        )
        if not math.isnan(elevation[0]):
            described[-1] |= _elevation(Moments(*elevation), track.latest)
        if not math.isnan(log_distance[0]):
            described[-1] |= _distance(Moments(*log_distance), track.latest)
    return described


def _steady_std(latest: Source, std: float | None) -> float:
    """Misfit takes the same share of each of a source's error bars."""
    return std * latest.doa_misfit_std_deg / latest.doa_std_deg if std and latest.doa_misfit_std_deg else 0.0


def _elevation(moments: Moments, latest: Source) -> dict[str, float | None]:
    std_deg = max(math.sqrt(moments.angle_variance), _steady_std(latest, latest.elevation_std_deg))
    return {"elevation_deg": min(90.0, max(-90.0, moments.angle)), "elevation_std_deg": std_deg}


def _distance(moments: Moments, latest: Source) -> dict[str, float | None]:
    """A track that coasts for long enough no longer knows its distance even to within that distance."""
    relative_std = math.radians(math.sqrt(moments.angle_variance))
    if not relative_std < 1:
        return {}
    distance_m = math.exp(math.radians(moments.angle))
    std_m = max(distance_m * relative_std, _steady_std(latest, latest.distance_std_m))
    return {"distance_m": distance_m, "distance_std_m": std_m}


def _in_view(doa_deg: float, low_deg: float, high_deg: float) -> float:
    if low_deg <= doa_deg < high_deg:
        return doa_deg
    middle_deg = (low_deg + high_deg) / 2
    return min(high_deg, max(low_deg, middle_deg + math.remainder(doa_deg - middle_deg, 360)))
