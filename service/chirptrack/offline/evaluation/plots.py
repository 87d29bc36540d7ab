"""An experiment's curves. Only this module and picture.py need Matplotlib."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from chirptrack.offline.evaluation.experiments import Experiment, short
from chirptrack.offline.evaluation.methods import METHODS
from chirptrack.offline.evaluation.runner import Scores
from chirptrack.offline.evaluation.scoring import OUTLIER_STDS, Score

DPI = 100
_LINES: dict[str, dict[str, Any]] = {
    "method": {"linestyle": "-", "linewidth": 1.6, "zorder": 4},
    "ablation": {"linestyle": "--", "linewidth": 1.1, "markerfacecolor": "white", "zorder": 3},
    "rival": {"linestyle": ":", "linewidth": 1.4, "zorder": 2},
}
_HEADINGS = {"method": "chirptrack", "ablation": "Ablations", "rival": "Rivals, our own NumPy versions"}
_BOUND_LINE: dict[str, Any] = {"color": "black", "alpha": 0.25, "linewidth": 7, "zorder": 1}
_POWERS = ("", "", "²", "³", "⁴", "⁵", "⁶")
_SUBSCRIPTS = "₀₁₂₃₄₅₆"
_MEANINGS = {1: " (frequency)", 2: " (chirp rate)"}


def plot(path: Path, experiment: Experiment, scores: Scores) -> None:
    bounds = np.array([score.bound for score in next(iter(scores.values())).values()])
    panels = 2 if experiment.name == "sensors" else bounds.shape[1] + 1
    columns = 2 if panels in (2, 4) else 3
    rows = math.ceil(panels / columns)
    figure = Figure((13 if columns == 3 else 12, height_in := 3.6 * rows + 1.9))
    figure.suptitle(experiment.title, fontweight="bold", y=1 - 0.1 / height_in)
    # A layout engine, or labels set as mathematics, would each double the time that this takes.
    margins: dict[str, Any] = {"left": 0.07, "right": 0.98, "top": 1 - 0.7 / height_in, "bottom": 0.0}
    grid = figure.add_gridspec(
        rows + 1, columns, height_ratios=[2.8] * rows + [1.25], wspace=0.27, hspace=0.4, **margins
    )
    first, *others = (figure.add_subplot(grid[divmod(number, columns)]) for number in range(panels))

    if experiment.name == "sensors":
        first, others = others[0], [first]
    _curves(first, experiment, scores, lambda score: 100 * (1 - score.outliers / score.trials))
    first.set(
        title=f"Trials on the bound (every error < {OUTLIER_STDS}\N{GREEK SMALL LETTER SIGMA})",
        ylabel="%",
        ylim=(-4, 104),
    )
    if experiment.name == "sensors":
        _curves(others[0], experiment, scores, lambda score: 1000 * score.median_time_s)
        others[0].set(title="Median processor time a block", ylabel="ms")
        _make_logarithmic(others[0])
    else:
        for k, axes in enumerate(others):
            _curves(axes, experiment, scores, lambda score, k=k: score.rmse[k])  # type: ignore[misc]
            axes.plot(list(experiment.points), bounds[:, k], **_BOUND_LINE)
            angle = {"doa_deg": "angle", "elevation_deg": "elevation"}.get(experiment.parameters[k])
            name = angle or f"φ{_SUBSCRIPTS[k]}{_MEANINGS.get(k, '')}"
            axes.set(title=f"RMSE of {name}, outliers included", ylabel="deg" if angle else f"rad/s{_POWERS[k]}")
            _make_logarithmic(axes)
    _legend(figure.add_subplot(grid[rows, :]), scores, with_bound=experiment.name != "sensors")
    figure.savefig(path, dpi=DPI)


def _curves(axes: Axes, experiment: Experiment, scores: Scores, value: Callable[[Score], float]) -> None:
    points = list(experiment.points)
    for method, by_point in scores.items():
        axes.plot(points, [value(score) for score in by_point.values()], **_style(method))
    if experiment.name != "snr":
        # Close separations are where the methods differ.
        axes.set_xscale("log")
        ticks = points if len(points) < 8 else [points[0] * each for each in (1, 2, 5, 10, 20, 50, 100)]
        ticks = [tick for tick in ticks if tick <= 1.001 * points[-1]]
        axes.set_xticks(ticks, [short(tick) for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(experiment.axis)
    axes.grid(alpha=0.3)


def _make_logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def _style(name: str) -> dict[str, Any]:
    method = METHODS[name]
    # Curves on the bound coincide, so those drawn first get the larger markers.
    size = {"coherent": 8, "sequential": 5.5, "low-cost": 4}.get(name, 4 if method.kind == "method" else 5)
    return {"color": method.colour, "marker": method.marker, "markersize": size, **_LINES[method.kind]}


def _legend(axes: Axes, scores: Scores, with_bound: bool) -> None:
    axes.set_axis_off()
    for (kind, heading), left in zip(_HEADINGS.items(), (0.0, 0.33, 0.62), strict=True):
        names = [name for name in scores if METHODS[name].kind == kind]
        lines = [Line2D([], [], label=METHODS[name].label, **_style(name)) for name in names]
        if kind == "method" and with_bound:
            lines.append(Line2D([], [], label="Cramér-Rao bound", **_BOUND_LINE))
        if names:
            trials = next(iter(scores[names[0]].values())).trials
            heading += f" ({trials} trial{'s' * (trials > 1)})"
        if lines:
            legend = axes.legend(
                handles=lines,
                title=heading,
                title_fontproperties={"weight": "bold"},
                alignment="left",
                loc="upper left",
                bbox_to_anchor=(left, 1.05),
                frameon=False,
                handlelength=3,
                labelspacing=0.25,
            )
            legend.set_in_layout(False)
            axes.add_artist(legend)
            legend.set_clip_on(False)
            axes.legend_ = None
