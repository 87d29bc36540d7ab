"""The files that `process` can write beside its messages: a table of detections and a plot."""

import csv
from pathlib import Path
from typing import Any, TextIO

from chirptrack.errors import InputError
from chirptrack.recordings.thinning import Thinned

Message = dict[str, Any]

_BLOCK_COLUMNS = ("time_s", "time_ns", "sample_index", "epoch")
_SOURCE_COLUMNS = ("doa_deg", "doa_std_deg", "frequency_hz", "chirp_rate_hz_per_s", "amplitude", "phase_rad", "snr_db")
_RADAR_COLUMNS = ("range_m", "range_std_m", "radial_velocity_m_s", "radial_velocity_std_m_s")
_PLOTTED_BLOCKS = 4096
_LABELLED_TRACKS = 10


class DetectionTable:
    """CSV, with one row for each source of each block."""

    def __init__(self, file: TextIO, order: int, has_radar: bool) -> None:
        self._writer = csv.writer(file)
        self._radar_columns = _RADAR_COLUMNS if has_radar else ()
        coefficients = [f"phase_coefficient_{power}" for power in range(1, order + 1)]
        self._writer.writerow(
            [*_BLOCK_COLUMNS, "track_id", *_SOURCE_COLUMNS, "fit_quality", *coefficients, *self._radar_columns]
        )

    def add(self, detections: Message, tracks: Message) -> None:
        track_ids = {track["source"]: track["id"] for track in tracks["tracks"]}
        for number, source in enumerate(detections["sources"]):
            self._writer.writerow(
                [
                    *(detections[key] for key in _BLOCK_COLUMNS),
                    track_ids.get(number),
                    *(source[key] for key in _SOURCE_COLUMNS),
                    source["fit_quality"],
                    *source["phase_coefficients"],
                    *((source["radar"] or {}).get(key) for key in self._radar_columns),
                ]
            )


class DetectionPlot:
    """Bearing and frequency against time. A long recording is thinned evenly, so that memory stays constant."""

    def __init__(self, path: Path, title: str, field_of_view_deg: tuple[float, float]) -> None:
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise InputError("--plot needs matplotlib: pip install matplotlib") from None
        self._figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
        if path.suffix[1:].lower() not in self._figure.canvas.get_supported_filetypes():
            raise InputError(f"--plot {path}: end the name in .png, .svg or .pdf")
        self._path, self._title, self._view_deg = path, title, field_of_view_deg
        self._blocks: Thinned[tuple[float, list[tuple[float, float, float]], dict[int, float]]]
        self._blocks = Thinned(_PLOTTED_BLOCKS)
        self._last: Message | None = None
        self._elapsed_s = 0.0

    def add(self, detections: Message, tracks: Message) -> None:
        # A restart sets the stream's clock back, so its blocks are drawn straight after those before.
        if self._last is not None and self._last["epoch"] == detections["epoch"]:
            self._elapsed_s += detections["time_s"] - self._last["time_s"]
        else:
            self._elapsed_s += detections["snapshots"] / detections["sample_rate_hz"] / (1 if self._last else 2)
        self._last = detections
        if self._blocks.wants_next():
            sources = [(each["doa_deg"], each["frequency_hz"], each["snr_db"]) for each in detections["sources"]]
            confirmed = [each for each in tracks["tracks"] if each["state"] == "confirmed"]
            places = {each["id"]: each["doa_deg"] for each in confirmed}
            self._blocks.items.append((self._elapsed_s, sources, places))

    def save(self) -> None:
        bearing, frequency = self._figure.subplots(2, sharex=True)
        points = [(time_s, *source) for time_s, sources, _ in self._blocks.items for source in sources]
        if points:
            times_s, doas_deg, frequencies_hz, snrs_db = zip(*points, strict=True)
            bearing.scatter(times_s, doas_deg, c=snrs_db, s=14)
            dots = frequency.scatter(times_s, frequencies_hz, c=snrs_db, s=14)
            self._figure.colorbar(dots, ax=[bearing, frequency], label="SNR (dB)", aspect=40)
        else:
            bearing.text(0.5, 0.5, "no detections", ha="center", transform=bearing.transAxes)
        self._draw_tracks(bearing)
        bearing.set_title(self._title, parse_math=False)
        bearing.set(ylabel="bearing (degrees clockwise)", ylim=self._view_deg)
        frequency.set(xlabel="time (s)", ylabel="frequency (Hz)")
        frequency.set_xlim(0, 1.03 * self._elapsed_s or 1)
        for axes in (bearing, frequency):
            axes.grid(alpha=0.3)
        self._figure.savefig(self._path)

    def _draw_tracks(self, axes: Any) -> None:
        paths: dict[int, list[tuple[float, float]]] = {}
        for time_s, _, places in self._blocks.items:
            for track_id, doa_deg in places.items():
                path = paths.setdefault(track_id, [])
                if path and abs(doa_deg - path[-1][1]) > 180:  # lift the pen where the circle wraps
                    path.append((time_s, float("nan")))
                path.append((time_s, doa_deg))
        for rank, (track_id, path) in enumerate(sorted(paths.items(), key=lambda item: -len(item[1]))):
            axes.plot(*zip(*path, strict=True), color="tab:red", linewidth=1)
            if rank < _LABELLED_TRACKS:
                style = {"xytext": (0, 7), "textcoords": "offset points", "color": "tab:red", "fontsize": 8}
                axes.annotate(f"track {track_id}", path[0], **style)
