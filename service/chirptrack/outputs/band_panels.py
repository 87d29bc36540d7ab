"""A survey's panels in the plot: the spectrum, the waterfall with each emitter boxed, and the compass."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import NDArray

from chirptrack.maths.model.block import BlockInfo

_LINES, _SPAN_DB = 1024, 30
# A box is drawn at least this share of the panel each way, or a tone or a short pulse would not show.
_SMALLEST_BOX = 0.004


class BandPanels:
    """Memory is constant: when the waterfall is full, each two of its lines become one."""

    def __init__(self) -> None:
        self._sums: NDArray[np.float64] | None = None
        self._counts, self._line_s = np.zeros(_LINES), 0.0
        self._tuning = 0.0, 1.0

    def add(self, power: NDArray[np.float64], info: BlockInfo, middle_s: float) -> None:
        """`power` is (frequencies, times). After a retune, the waterfall shows only the new band."""
        if self._sums is None or self._tuning != (info.carrier_hz, info.sample_rate_hz):
            self._sums, self._counts = np.zeros((_LINES, len(power))), np.zeros(_LINES)
            self._tuning, self._line_s = (info.carrier_hz, info.sample_rate_hz), info.duration_s / power.shape[1]
        times_s = middle_s + info.duration_s * ((np.arange(power.shape[1]) + 0.5) / power.shape[1] - 0.5)
        while times_s[-1] >= _LINES * self._line_s:
            self._sums, self._counts, self._line_s = _halved(self._sums), _halved(self._counts), 2 * self._line_s
        lines = (times_s / self._line_s).astype(int).clip(0)
        np.add.at(self._sums, lines, power.T)
        np.add.at(self._counts, lines, 1)

    def draw(self, spectrum: Axes, waterfall: Axes, boxes: NDArray[np.float64], colours: Sequence[Any]) -> None:
        """Each of the `boxes` is a middle time, a length, a middle frequency and a bandwidth."""
        assert self._sums is not None
        (carrier_hz, rate_hz), lines = self._tuning, np.flatnonzero(self._counts)[-1] + 1
        unit_hz, unit = (1e6, "MHz") if carrier_hz >= 1e6 else (1e3, "kHz") if carrier_hz >= 2e3 else (1, "Hz")
        power = self._sums[:lines] / np.where(self._counts[:lines] > 0, self._counts[:lines], np.nan)[:, None]
        level_db = 10 * np.log10((power + 1e-300) / (np.nanquantile(power, 0.3) + 1e-300))
        low, high = (carrier_hz + rate_hz * (edge - 0.5 / power.shape[1]) for edge in (-0.5, 0.5))
        extent = low / unit_hz, high / unit_hz, lines * self._line_s, 0
        waterfall.imshow(level_db, cmap="Greys", vmin=0, vmax=_SPAN_DB, extent=extent, aspect="auto")
        sizes = np.maximum(boxes[:, [3, 1]] / (unit_hz, 1), _SMALLEST_BOX * np.array([rate_hz / unit_hz, extent[2]]))
        corners = (boxes[:, [2, 0]] / (unit_hz, 1))[:, None] + sizes[:, None] * [(-1, -1), (1, -1), (1, 1), (-1, 1)] / 2
        outlines = PolyCollection(list(corners), facecolors="none", edgecolors=colours or None, linewidths=0.8)
        waterfall.add_collection(outlines, autolim=False)
        waterfall.set(xlabel=f"frequency ({unit})", ylabel="time (s)")
        frequencies = np.linspace(*extent[:2], 2 * power.shape[1] + 1)[1::2]
        spectrum.plot(frequencies, np.nanmax(level_db, 0), color="0.7", linewidth=0.8, label="peak")
        spectrum.plot(
            frequencies, 10 * np.log10(np.nanmean(10 ** (level_db / 10), 0)), "k", linewidth=0.8, label="mean"
        )
        spectrum.set(ylabel="dB over the floor", xlim=extent[:2], ylim=(-5, None))
        spectrum.legend(frameon=False, fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))


def draw_compass(axes: Any, bearings_deg: dict[int | None, float], colours: dict[int | None, Any]) -> None:
    """Each track's last bearing, with boresight up."""
    axes.set(theta_offset=np.pi / 2, theta_direction=-1, yticks=[], ylim=(0, 1))
    axes.set_xticks(np.radians(range(0, 360, 45)), [f"{(turn + 179) % 360 - 179}°" for turn in range(0, 360, 45)])
    for track, colour in colours.items():
        axes.plot(np.radians([bearings_deg[track]] * 2), [0, 1], color=colour, linewidth=2)


def _halved(lines: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.concatenate([lines[::2] + lines[1::2], np.zeros_like(lines[::2])])
