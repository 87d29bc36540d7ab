"""The picture that `process` can draw of a recording: what its configuration measures, with a colour for each track."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.radar.picture import range_doppler
from chirptrack.offline.recordings.results import Message, owners
from chirptrack.offline.recordings.thinning import Thinned
from chirptrack.realtime.conditioning import Block

# A long recording is thinned evenly, so that memory stays constant. Dwells hold far more sources than blocks do.
_PLOTTED_BLOCKS, _PLOTTED_DWELLS = 4096, 512
_COLOURS = [colour for number, colour in enumerate(map(colormaps["tab10"], range(10))) if number != 7]
_GREY = (0.62, 0.62, 0.62, 1.0)
_MAP_SPAN_DB = 40
_CURVE_POINTS = 9
# So few detections are drawn larger, or they would be overlooked.
_FEW_DOTS, _FEW_DOTS_PT2 = 100, 30


class _Point(NamedTuple):
    """A source or a track at one time. What was not measured is NaN."""

    track: int | None
    time_s: float
    doa_deg: float
    elevation_deg: float
    range_m: float
    velocity_m_s: float

    @classmethod
    def of(cls, fields: Message, track: int | None, time_s: float) -> "_Point":
        radar = fields["radar"] or {}
        values = fields["doa_deg"], fields["elevation_deg"], radar.get("range_m"), radar.get("radial_velocity_m_s")
        return cls(track, time_s, *(math.nan if value is None else value for value in values))

    @property
    def plan_m(self) -> tuple[float, float]:
        """To the right, and ahead."""
        level_m = self.range_m * (1 if math.isnan(self.elevation_deg) else math.cos(math.radians(self.elevation_deg)))
        return level_m * math.sin(math.radians(self.doa_deg)), level_m * math.cos(math.radians(self.doa_deg))


class _Moment(NamedTuple):
    sources: list[_Point]
    tracks: list[_Point]
    curves: list[np.ndarray]
    """For each source, (points, 2): time and frequency."""


class ResultPlot:
    def __init__(self, path: Path, title: str, settings: Settings) -> None:
        self._figure = Figure(figsize=(10, 7.5), dpi=110, layout="constrained")
        if path.suffix[1:].lower() not in self._figure.canvas.get_supported_filetypes():
            raise InputError(f"--plot {path}: end the name in .png, .svg or .pdf")
        self._path, self._title, self._settings, self._dwell = path, title, settings, settings.build_dwell()
        self._moments: Thinned[_Moment] = Thinned(_PLOTTED_DWELLS if self._dwell else _PLOTTED_BLOCKS)
        self._last: Message | None = None
        self._elapsed_s = 0.0
        self._busiest: tuple[float, Block, _Moment] | None = None
        self._colours: dict[int | None, Any] = {}

    def add(self, block: Block, detections: Message, tracks: Message) -> None:
        block_s = self._dwell.duration_s if self._dwell else detections["snapshots"] / detections["sample_rate_hz"]
        # A restart sets the stream's clock back, so its blocks are drawn straight after those before.
        if self._last is not None and self._last["epoch"] == detections["epoch"]:
            self._elapsed_s += detections["time_s"] - self._last["time_s"]
        else:
            self._elapsed_s += block_s / (1 if self._last else 2)
        self._last, now_s = detections, self._elapsed_s
        if not self._moments.wants_next():
            return
        sources, ids = detections["sources"], {index: track["id"] for index, track in owners(tracks).items()}
        confirmed = [track for track in tracks["tracks"] if track["state"] == "confirmed"]
        moment = _Moment(
            [_Point.of(source, ids.get(index), now_s) for index, source in enumerate(sources)],
            [_Point.of(track, track["id"], now_s) for track in confirmed],
            [] if self._dwell else [_curve(source, detections["carrier_hz"], now_s, block_s) for source in sources],
        )
        self._moments.items.append(moment)
        tracked = sum(sources[track["source"]]["amplitude"] for track in confirmed if track["source"] is not None)
        if self._dwell and (self._busiest is None or tracked >= self._busiest[0]):
            self._busiest = tracked, block, moment

    def save(self) -> None:
        moments = self._moments.items
        sources, tracks = (
            [point for each in moments for point in each.sources],
            [point for each in moments for point in each.tracks],
        )
        longest = sorted(track for track, _ in Counter(point.track or 0 for point in tracks).most_common(len(_COLOURS)))
        self._colours = dict(zip(longest, _COLOURS, strict=False))
        rows = [("doa_deg", "bearing (° clockwise)")]
        for name, label in (
            ("range_m", "range (m)"),
            ("velocity_m_s", "radial velocity (m/s)"),
            ("elevation_deg", "elevation (°)"),
        ):
            if any(not math.isnan(getattr(point, name)) for point in (*sources, *tracks)):
                rows.append((name, label))
        if self._dwell:
            panels = self._figure.subplot_mosaic([["plan", "map"], ["range_m", "velocity_m_s"]], height_ratios=[2, 1])
            self._draw_plan(panels["plan"], sources, tracks)
            self._draw_map(panels["map"])
            rows = [("range_m", "range (m)"), ("velocity_m_s", "radial velocity (m/s)")]
        else:
            names = [name for name, _ in rows] + ["frequency"] * (self._settings.waveform is None)
            panels = self._figure.subplot_mosaic([[name] for name in names], sharex=True)
            if "frequency" in panels:
                self._draw_curves(panels["frequency"], sources)
        for name, label in rows:
            self._draw(panels[name], sources, tracks, attrgetter("time_s", name), wraps=name == "doa_deg")
            panels[name].set(ylabel=label, xlim=(0, 1.03 * self._elapsed_s or 1))
        for name, axes in panels.items():
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.grid(alpha=0.3 * (name != "map"))
            if name not in ("plan", "map") and axes.get_subplotspec().is_last_row():  # type: ignore[union-attr]
                axes.set_xlabel("time (s)")
        handles = [Line2D([], [], color=colour, label=f"track {track}") for track, colour in self._colours.items()]
        handles.append(Line2D([], [], color=_GREY, marker=".", linestyle="", label="other detections"))
        self._figure.legend(handles=handles, loc="outside lower center", ncols=min(5, len(handles)), frameon=False)
        self._figure.suptitle(self._title if sources else f"{self._title}: no detections", parse_math=False)
        self._figure.savefig(self._path)

    def _colours_of(self, points: list[_Point]) -> list[Any]:
        return [self._colours.get(point.track, _GREY) for point in points]

    def _draw(
        self,
        axes: Axes,
        sources: list[_Point],
        tracks: list[_Point],
        place: Callable[[_Point], tuple[float, float]],
        wraps: bool = False,
    ) -> None:
        """Detections as dots, and tracks as lines."""
        x, y = np.reshape([place(point) for point in sources], (-1, 2)).T
        axes.scatter(
            x, y, c=self._colours_of(sources), s=_FEW_DOTS_PT2 if len(x) < _FEW_DOTS else 7, alpha=0.6, linewidths=0
        )
        paths: dict[int | None, list[tuple[float, float]]] = defaultdict(list)
        for point in tracks:
            path, here = paths[point.track], place(point)
            if wraps and path and abs(here[1] - path[-1][1]) > 180:  # lift the pen where the circle closes
                path.append((math.nan, math.nan))
            path.append(here)
        for track, path in paths.items():
            axes.plot(
                *np.transpose(path),
                color=self._colours.get(track, _GREY),
                linewidth=1.5,
                marker="o",
                markevery=[-1],
                markersize=5,
            )

    def _draw_plan(self, axes: Axes, sources: list[_Point], tracks: list[_Point]) -> None:
        self._draw(axes, sources, tracks, attrgetter("plan_m"))
        axes.plot(0, 0, "k^")
        axes.set(title="From above (▲ is the radar)", xlabel="to the right (m)", ylabel="ahead (m)")
        axes.set_aspect("equal", "datalim")

    def _draw_map(self, axes: Axes) -> None:
        assert self._dwell and self._busiest
        _, block, moment = self._busiest
        power, range_m, (slowest, fastest) = range_doppler(
            block.samples, self._dwell, block.info.sample_rate_hz, block.info.carrier_hz
        )
        level_db = 10 * np.log10((power + 1e-300) / (np.median(power) + 1e-300))
        top_db = max(float(level_db.max()), 10.0)
        extent = slowest, fastest, *range_m
        image = axes.imshow(
            level_db,
            cmap="Greys",
            vmin=max(0, top_db - _MAP_SPAN_DB),
            vmax=top_db,
            origin="lower",
            extent=extent,
            aspect="auto",
        )
        self._figure.colorbar(image, ax=axes, label="dB over the floor")
        folded = [
            slowest + (np.nan_to_num(point.velocity_m_s) - slowest) % (fastest - slowest) for point in moment.sources
        ]
        ranges_m, colours = [point.range_m for point in moment.sources], self._colours_of(moment.sources)
        axes.scatter(folded, ranges_m, s=28, facecolors="none", edgecolors=colours, linewidths=0.8)
        axes.set(
            title=f"The dwell at {block.info.time_s:.2f} s, with its echoes",
            xlabel="radial velocity (m/s)",
            ylabel="range (m)",
        )

    def _draw_curves(self, axes: Axes, sources: list[_Point]) -> None:
        """Frequencies are from the carrier where its own digits would hide them."""
        curves = np.reshape([curve for each in self._moments.items for curve in each.curves], (-1, _CURVE_POINTS, 2))
        assert self._last
        carrier_hz, rate_hz = self._last["carrier_hz"], self._last["sample_rate_hz"]
        zero_hz = carrier_hz if carrier_hz > 100 * rate_hz else 0.0
        axes.add_collection(
            LineCollection(list(curves - [0, zero_hz]), colors=self._colours_of(sources) or None, linewidths=1.5)
        )
        axes.autoscale_view()
        # A pulse's polynomial goes on through the whole block, far beyond the band in which it was heard.
        low_hz, high_hz = np.clip(axes.get_ylim(), *(carrier_hz - zero_hz + side * rate_hz / 2 for side in (-1, 1)))
        if low_hz < high_hz:
            axes.set_ylim(low_hz, high_hz)
        axes.set_ylabel(f"fitted frequency from {zero_hz / 1e6:.10g} MHz (Hz)" if zero_hz else "fitted frequency (Hz)")


def _curve(source: Message, carrier_hz: float, middle_s: float, block_s: float) -> np.ndarray:
    times_s = np.linspace(-block_s / 2, block_s / 2, _CURVE_POINTS)
    phase = np.polynomial.Polynomial([0, *source["phase_coefficients"]])
    return np.column_stack([middle_s + times_s, carrier_hz + phase.deriv()(times_s) / math.tau])
