"""The table of detections that `process` can write beside its messages."""

import csv
from typing import Any, TextIO

from chirptrack.config import Settings

Message = dict[str, Any]

_BLOCK_COLUMNS = ("time_s", "time_ns", "sample_index", "epoch")
_SOURCE_COLUMNS = ("doa_deg", "doa_std_deg", "frequency_hz", "chirp_rate_hz_per_s", "amplitude", "phase_rad", "snr_db")
_RADAR_COLUMNS = ("range_m", "range_std_m", "radial_velocity_m_s", "radial_velocity_std_m_s")
_MOTION_COLUMNS = (
    "radial_acceleration_m_s2",
    "radial_acceleration_std_m_s2",
    "radial_jerk_m_s3",
    "radial_jerk_std_m_s3",
)
_PLACE_COLUMNS = ("elevation_deg", "elevation_std_deg", "distance_m", "distance_std_m", "echo_of")


def owners(tracks: Message) -> dict[int, Message]:
    """The track of each source that has one, by the source's index."""
    return {
        index: track
        for track in tracks["tracks"]
        for index in track["sources"] or [track["source"]]
        if index is not None
    }


class DetectionTable:
    """CSV, with one row for each source of each block. A quantity that was not estimated is left empty."""

    def __init__(self, file: TextIO, settings: Settings) -> None:
        self._writer, self._order = csv.writer(file), settings.estimator.order
        radar = () if settings.waveform is None else (*_RADAR_COLUMNS, *_MOTION_COLUMNS)
        self._last_columns = (*radar, *_PLACE_COLUMNS)
        coefficients = [f"phase_coefficient_{power}" for power in range(1, self._order + 1)]
        self._writer.writerow(
            [
                *_BLOCK_COLUMNS,
                "track_id",
                *_SOURCE_COLUMNS,
                "fit_quality",
                *coefficients,
                *self._last_columns,
                "track_state",
            ]
        )

    def add(self, detections: Message, tracks: Message) -> None:
        owner_of = owners(tracks)
        for index, source in enumerate(detections["sources"]):
            fields, coefficients = source | (source["radar"] or {}), source["phase_coefficients"]
            track = owner_of.get(index, {})
            self._writer.writerow(
                [
                    *(detections[key] for key in _BLOCK_COLUMNS),
                    track.get("id"),
                    *(source[key] for key in (*_SOURCE_COLUMNS, "fit_quality")),
                    *coefficients,
                    *[None] * (self._order - len(coefficients)),
                    *map(fields.get, self._last_columns),
                    track.get("state"),
                ]
            )
