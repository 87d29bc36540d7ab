"""One row for each source of each block: as CSV, and as a NumPy table."""

import csv
from collections.abc import Iterable
from dataclasses import asdict
from typing import TextIO

import numpy as np

from chirptrack.maths.detections import FLAGS, MOTION, SOURCE, Table
from chirptrack.modes.base import Mode
from chirptrack.outputs.sink import Report, Sink, Topic
from chirptrack_clients import messages

_RADAR = tuple(messages.Radar.model_fields)
_NUMBERS = tuple(
    name for name in (*messages.Source.model_fields, *_RADAR) if name in (SOURCE.names or ()) and not SOURCE[name].ndim
)
_BLOCK = "time_s", "time_ns", "sample_index", "epoch"
# Programs may count the CSV's columns, so those that a release has had keep their places, and new ones come last.
_FIRST = (
    "doa_deg",
    "doa_std_deg",
    "frequency_hz",
    "chirp_rate_hz_per_s",
    "amplitude",
    "phase_rad",
    "snr_db",
    "fit_quality",
)
_MOTION = tuple(name for pair in MOTION for name in pair)
_PLACE = "elevation_deg", "elevation_std_deg", "distance_m", "distance_std_m", "echo_of"
_ROW = np.dtype(
    [("time_s", float), ("sample_index", int), ("epoch", int), ("track_id", int)]
    + [(name, bool if name in FLAGS else float) for name in _NUMBERS]
)


def as_table(reports: Iterable[Report]) -> Table:
    """The sources of all these reports, as one structured array with a row for each.

    Its fields are the block's `time_s`, `sample_index` and `epoch`, the `track_id`, and each number and flag of a
    source and of its `radar` in the detections message. What is null there is NaN. Ids start at 1, and 0 is no track.
    """
    tables = [np.zeros(0, _ROW)]
    for report in reports:
        tables.append(table := np.zeros(len(report.sources), _ROW))
        for name in ("time_s", "sample_index", "epoch"):
            table[name] = getattr(report.info, name)
        for name in _NUMBERS:
            table[name] = report.sources[name] == 1 if name in FLAGS else report.sources[name]
        for row, track in report.owners().items():
            table["track_id"][row] = track["id"]
    return np.concatenate(tables)


class CsvTable(Sink):
    """A quantity that was not estimated is left empty. A block's interferers follow its sources."""

    def __init__(self, file: TextIO, mode: Mode) -> None:
        self._coefficients = [f"phase_coefficient_{power + 1}" for power in range(mode.settings.estimator.order)]
        columns = [*_BLOCK, "track_id", *_FIRST, *self._coefficients, *_MOTION * mode.is_radar, *_PLACE, "track_state"]
        columns += [name for name in _NUMBERS if name not in columns and (mode.is_radar or name not in _RADAR)]
        self._writer = csv.DictWriter(file, [*columns, "is_interferer"], extrasaction="ignore")
        self._writer.writeheader()

    def publish(self, topic: Topic, report: Report) -> None:
        detections, owners = report.fields["detections"], report.owners()
        for row, source in enumerate(detections["sources"]):
            track = {f"track_{key}": owners[row][key] for key in ("id", "state") if row in owners}
            track["is_interferer"] = False
            coefficients = dict(zip(self._coefficients, source["phase_coefficients"], strict=False))
            self._writer.writerow(detections | source | (source["radar"] or {}) | coefficients | track)
        for interferer in detections["interferers"]:
            self._writer.writerow(
                {key: detections[key] for key in _BLOCK} | asdict(interferer) | {"is_interferer": True}
            )
