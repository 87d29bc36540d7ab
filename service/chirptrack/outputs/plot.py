"""The picture that `process` can draw of a recording: what its configuration measures, with a colour for each track."""

import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, get_cachedir
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chirptrack.errors import InputError
from chirptrack.maths.model.block import Block, BlockInfo
from chirptrack.modes.base import Mode
from chirptrack.outputs.band_panels import BandPanels, draw_compass
from chirptrack.outputs.fonts import legible
from chirptrack.outputs.sink import Report, Sink, Topic
from chirptrack.thinning import Thinned

# A long recording is thinned evenly, so that memory stays constant. A dwell or a survey holds far more sources.
_PLOTTED_BLOCKS, _PLOTTED_MAPS = 4096, 512
_COLOURS = [colour for number, colour in enumerate(map(colormaps["tab10"], range(10))) if number != 7]
_GREY = (0.62, 0.62, 0.62, 1.0)
_MAP_SPAN_DB = 40
_CURVE_POINTS = 9
_TITLE_CHARACTERS = 58  # of the widest, in a line
# So few detections are drawn larger, or they would be overlooked.
_FEW_DOTS, _FEW_DOTS_PT2 = 100, 30
_RADAR_KEYS = "range_m", "radial_velocity_m_s", "delay_s"


class _Point(NamedTuple):
    """A source or a track at one time. What was not measured is NaN."""

    track: int | None
    time_s: float
    doa_deg: float
    elevation_deg: float
    range_m: float
    velocity_m_s: float
    delay_s: float

    @classmethod
    def of(cls, fields: dict[str, Any], track: int | None, time_s: float) -> "_Point":
        radar = fields["radar"] or {}
        values = fields["doa_deg"], fields["elevation_deg"], *map(radar.get, _RADAR_KEYS)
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
    boxes: list[tuple[float, ...]]
    """For each source, in a survey: its middle time, length, frequency and bandwidth."""
    interferers: list[tuple[float, float]]
    """Time and bearing."""


class ResultPlot(Sink):
    def __init__(self, path: Path, title: str, mode: Mode) -> None:
        self._figure = Figure(figsize=(10, 7.5), dpi=110, layout="constrained")
        if path.suffix[1:].lower() not in self._figure.canvas.get_supported_filetypes().keys() - {"pgf"}:  # needs LaTeX
            raise InputError(f"--plot {path}: end the name in .png, .svg or .pdf")
        self._path, self._mode, self._has_map = path, mode, mode.views.has_map
        self._title, self._fonts = legible(title)
        remedy = f"install one, and delete the list of fonts in {get_cachedir()}"
        self.warnings = [f"no font here can draw {title}, so the title has escapes: {remedy}"] * (self._title != title)
        self._band = BandPanels() if mode.views.has_band else None
        self._moments: Thinned[_Moment] = Thinned(_PLOTTED_MAPS if self._has_map or self._band else _PLOTTED_BLOCKS)
        self._last: BlockInfo | None = None
        self._elapsed_s = 0.0
        self._busiest: tuple[float, Block, _Moment] | None = None
        self._colours: dict[int | None, Any] = {}

    def publish(self, topic: Topic, report: Report) -> None:
        assert report.info and report.samples is not None
        info, sources, tracks = report.info, report.fields["detections"]["sources"], report.fields["tracks"]["tracks"]
        block_s = 2 * (self._mode.framing.middle_s or info.duration_s / 2)
        # A restart sets the stream's clock back, so its blocks are drawn straight after those before.
        if self._last is not None and self._last.epoch == info.epoch:
            self._elapsed_s += info.time_s - self._last.time_s
        else:
            self._elapsed_s += block_s / (1 if self._last else 2)
        self._last, now_s = info, self._elapsed_s
        if self._band:
            self._band.add(self._mode.picture(Block(report.samples, info)).power, info, now_s)
        if not self._moments.wants_next():
            return
        ids = {index: track["id"] for index, track in report.owners().items()}
        confirmed = [track for track in tracks if track["state"] == "confirmed"]
        boxes = [_box(source, now_s - info.time_s) for source in sources if self._band]
        times_s = [box[0] for box in boxes] or [now_s] * len(sources)
        moment = _Moment(
            [_Point.of(source, ids.get(index), times_s[index]) for index, source in enumerate(sources)],
            [_Point.of(track, track["id"], now_s) for track in confirmed],
            [_curve(source, info.carrier_hz, now_s, block_s) for source in sources if not (self._has_map or boxes)],
            boxes,
            [(now_s, each.doa_deg) for each in report.fields["detections"]["interferers"]],
        )
        self._moments.items.append(moment)
        tracked = sum(sources[track["source"]]["amplitude"] for track in confirmed if track["source"] is not None)
        if self._has_map and (self._busiest is None or tracked >= self._busiest[0]):
            self._busiest = tracked, Block(report.samples.copy(), info), moment

    def save(self) -> None:
        moments = self._moments.items
        sources, tracks = (
            [point for each in moments for point in each.sources],
            [point for each in moments for point in each.tracks],
        )
        longest = sorted(track for track, _ in Counter(point.track or 0 for point in tracks).most_common(len(_COLOURS)))
        self._colours = dict(zip(longest, _COLOURS, strict=False))
        interferers = [point for each in moments for point in each.interferers]
        if self._band:
            self._draw_band(self._band, sources, tracks)
        else:
            self._draw_histories(sources, tracks, interferers)
        handles = [Line2D([], [], color=colour, label=f"track {track}") for track, colour in self._colours.items()]
        handles.append(Line2D([], [], color=_GREY, marker=".", linestyle="", label="other detections"))
        if interferers and not self._has_map:
            handles.append(Line2D([], [], color="k", marker="x", linestyle="", label="interferers"))
        self._figure.legend(handles=handles, loc="outside lower center", ncols=min(6, len(handles)), frameon=False)
        title = self._title if sources or interferers else f"{self._title}: no detections"
        self._figure.suptitle(textwrap.fill(title, _TITLE_CHARACTERS), parse_math=False, family=self._fonts)
        self._figure.savefig(self._path)

    def _draw_band(self, band: BandPanels, sources: list[_Point], tracks: list[_Point]) -> None:
        panels = self._figure.subplot_mosaic(
            [["spectrum", "compass"], ["waterfall", "bearings"]],
            width_ratios=[5, 2],
            height_ratios=[2, 5],
            per_subplot_kw={"compass": {"projection": "polar"}},
        )
        boxes = np.reshape([box for each in self._moments.items for box in each.boxes], (-1, 4))
        band.draw(panels["spectrum"], panels["waterfall"], boxes, self._colours_of(sources))
        draw_compass(panels["compass"], {point.track: point.doa_deg for point in tracks}, self._colours)
        self._draw(panels["bearings"], sources, [], attrgetter("doa_deg", "time_s"))
        view_deg, times_s = self._mode.array.field_of_view_deg, panels["waterfall"].get_ylim()
        panels["bearings"].set(xlabel="bearing (° clockwise)", xlim=view_deg, ylim=times_s)
        panels["bearings"].grid(alpha=0.3)
        for name in ("spectrum", "waterfall"):
            panels[name].ticklabel_format(useOffset=False, style="plain")

    def _draw_histories(
        self, sources: list[_Point], tracks: list[_Point], interferers: list[tuple[float, float]]
    ) -> None:
        rows = [("doa_deg", "bearing (° clockwise)")]
        for name, label in (
            ("range_m", "range (m)"),
            ("velocity_m_s", "radial velocity (m/s)"),
            ("elevation_deg", "elevation (°)"),
        ):
            if any(not math.isnan(getattr(point, name)) for point in (*sources, *tracks)):
                rows.append((name, label))
        if self._has_map:
            top: list[Any] = ["plan" if self._mode.views.has_bearing else "map", "map"]
            panels = self._figure.subplot_mosaic([top, ["range_m", "velocity_m_s"]], height_ratios=[2, 1])
            if "plan" in panels:
                self._draw_plan(panels["plan"], sources, tracks)
            self._draw_map(panels["map"])
            rows = [("range_m", "range (m)"), ("velocity_m_s", "radial velocity (m/s)")]
        else:
            names = [name for name, _ in rows] + ["frequency"] * self._mode.views.has_frequency
            panels = self._figure.subplot_mosaic([[name] for name in names], sharex=True)
            if "frequency" in panels:
                self._draw_curves(panels["frequency"], sources)
            panels["doa_deg"].plot(*np.reshape(interferers, (-1, 2)).T, "kx", markersize=4, markeredgewidth=0.7)
        for name, label in rows:
            self._draw(panels[name], sources, tracks, attrgetter("time_s", name), wraps=name == "doa_deg")
            panels[name].set(ylabel=label, xlim=(0, 1.03 * self._elapsed_s or 1))
        for name, axes in panels.items():
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.grid(alpha=0.3 * (name != "map"))
            if name not in ("plan", "map") and axes.get_subplotspec().is_last_row():  # type: ignore[union-attr]
                axes.set_xlabel("time (s)")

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
        axes.locator_params("x", nbins=5)

    def _draw_map(self, axes: Axes) -> None:
        assert self._busiest
        _, block, moment = self._busiest
        power, range_m, velocity_m_s = self._mode.picture(block)
        assert range_m and velocity_m_s
        slowest, fastest = velocity_m_s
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
        # The map goes by delay, which for a transmitter elsewhere is not the range from the array.
        ranges_m = [point.delay_s * self._mode.array.speed_m_s / 2 for point in moment.sources]
        colours = self._colours_of(moment.sources)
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
        carrier_hz, rate_hz = self._last.carrier_hz, self._last.sample_rate_hz
        zero_hz = carrier_hz if carrier_hz > 100 * rate_hz else 0.0
        axes.add_collection(
            LineCollection(list(curves - [0, zero_hz]), colors=self._colours_of(sources) or None, linewidths=1.5)
        )
        axes.autoscale_view()
        # A pulse's polynomial goes on through the whole block, far beyond the band in which it was heard.
        low_hz, high_hz = np.clip(
            axes.get_ylim(), carrier_hz - zero_hz - rate_hz / 2, carrier_hz - zero_hz + rate_hz / 2
        )
        if low_hz < high_hz:
            axes.set_ylim(low_hz, high_hz)
        axes.set_ylabel(f"fitted frequency from {zero_hz / 1e6:.10g} MHz (Hz)" if zero_hz else "fitted frequency (Hz)")


def _box(source: dict[str, Any], shift_s: float) -> tuple[float, ...]:
    length_s = source["duration_s"]
    return source["start_s"] + length_s / 2 + shift_s, length_s, source["frequency_hz"], source["bandwidth_hz"]


def _curve(source: dict[str, Any], carrier_hz: float, middle_s: float, block_s: float) -> np.ndarray:
    times_s = np.linspace(-block_s / 2, block_s / 2, _CURVE_POINTS)
    phase = np.polynomial.Polynomial([0, *source["phase_coefficients"]])
    return np.column_stack([middle_s + times_s, carrier_hz + phase.deriv()(times_s) / math.tau])
