"""An experiment's scores as CSV, and as a summary for the terminal."""

import csv
import math
from pathlib import Path

from chirptrack.offline.evaluation.experiments import Experiment, short
from chirptrack.offline.evaluation.methods import METHODS
from chirptrack.offline.evaluation.runner import Scores

VERSION = 1


def write_csv(path: Path, experiment: Experiment, scores: Scores) -> None:
    rows = []
    for method, by_point in scores.items():
        for point, score in by_point.items():
            row = {"version": VERSION, experiment.column: f"{point:.10g}", "method": method}
            row |= {"kind": METHODS[method].kind, "trials": score.trials, "outliers": score.outliers}
            row |= {"short_trials": score.short_trials, "median_time_ms": f"{1000 * score.median_time_s:.4g}"}
            for quantity in ("rmse", "inlier_rmse", "bound"):
                for name, value in zip(experiment.parameters, getattr(score, quantity), strict=True):
                    row[f"{quantity}_{name}"] = "" if math.isnan(value) else f"{value:.6g}"
            rows.append(row)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def summary(experiment: Experiment, scores: Scores) -> str:
    """The outliers at each point, or for the timing experiment the times."""
    timing = experiment.name == "sensors"
    rows = [[experiment.column, "trials", *map(short, experiment.points)]]
    for method, by_point in scores.items():
        cells = [f"{1000 * each.median_time_s:.1f}" if timing else str(each.outliers) for each in by_point.values()]
        name = method + " *" * (METHODS[method].kind == "rival")
        rows.append([name, str(next(iter(by_point.values())).trials), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [experiment.title, "Median milliseconds a block:" if timing else "Outliers (every RMSE includes them):"]
    for name, *cells in rows:
        lines.append(" ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    if any(METHODS[method].kind == "rival" for method in scores):
        lines.append("* a rival: our own NumPy implementation, not its authors' code")
    return "\n".join(lines)
