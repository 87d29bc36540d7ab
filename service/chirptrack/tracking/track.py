"""What is kept of a track beside its filters, and how it is published."""

import math
from collections.abc import Sequence
from typing import Any

from chirptrack.estimation.result import Source
from chirptrack.tracking.angle import Moments
from chirptrack.tracking.filters import Estimates
from chirptrack.tracking.life import Life
from chirptrack.tracking.measurement import MeasurementModel

# Only the objects in dwells have these.
_OBJECT_FIELDS = dict.fromkeys(("sources", "x_m", "y_m", "vx_m_s", "vy_m_s", "xy_covariance"))


class Track:
    def __init__(self, life: Life, index: int, source: Source) -> None:
        self.life = life
        self.index: int | None = index
        """Of its source in this block."""
        self.latest = source

    def hit(self, elapsed_blocks: float, index: int, source: Source, margin_db: float) -> None:
        self.life.update(elapsed_blocks, margin_db)
        self.index, self.latest = index, source

    def miss(self, elapsed_blocks: float) -> None:
        self.life.update(elapsed_blocks, None)
        self.index = None


def describe(
    tracks: Sequence[Track], estimates: Estimates, model: MeasurementModel, carrier_hz: float, view_deg: Sequence[float]
) -> list[dict[str, Any]]:
    """As in the tracks message, but for the radar quantities."""
    described = []
    rows = zip(tracks, estimates.place.tolist(), *model.coefficients(estimates), strict=True)
    for track, (bearing, elevation, log_distance), coefficients, phase_covariance in rows:
        life, doa = track.life, Moments(*bearing)
        covariance, rate_variance = doa.covariance / model.step_s, doa.rate_variance / model.step_s**2
        described.append(
            {
                "id": life.id,
                "state": life.state,
                "existence": life.existence,
                "doa_deg": _in_view(doa.angle, *view_deg),
                "doa_std_deg": math.sqrt(doa.angle_variance),
                "doa_rate_deg_per_s": doa.rate / model.step_s,
                **_elevation(Moments(*elevation)),
                **_distance(Moments(*log_distance)),
                "frequency_hz": carrier_hz + coefficients[0] / math.tau,
                "chirp_rate_hz_per_s": coefficients[1] / math.pi if len(coefficients) > 1 else 0.0,
                "phase_coefficients": coefficients,
                "doa_covariance": [[doa.angle_variance, covariance], [covariance, rate_variance]],
                "phase_covariance": phase_covariance,
                "snr_db": track.latest.snr_db,
                "age_s": life.age_blocks * model.block_s,
                "source": track.index,
                "radar": None,
                **_OBJECT_FIELDS,
            }
        )
    return described


def _elevation(moments: Moments) -> dict[str, float | None]:
    if math.isnan(moments.angle):
        return {"elevation_deg": None, "elevation_std_deg": None}
    return {
        "elevation_deg": min(90.0, max(-90.0, moments.angle)),
        "elevation_std_deg": math.sqrt(moments.angle_variance),
    }


def _distance(moments: Moments) -> dict[str, float | None]:
    """A track that coasts for long enough no longer knows its distance even to within that distance."""
    relative_std = math.radians(math.sqrt(moments.angle_variance))
    if not relative_std < 1:
        return {"distance_m": None, "distance_std_m": None}
    distance_m = math.exp(math.radians(moments.angle))
    return {"distance_m": distance_m, "distance_std_m": distance_m * relative_std}


def _in_view(doa_deg: float, low_deg: float, high_deg: float) -> float:
    if low_deg <= doa_deg < high_deg:
        return doa_deg
    middle_deg = (low_deg + high_deg) / 2
    return min(high_deg, max(low_deg, middle_deg + math.remainder(doa_deg - middle_deg, 360)))
