"""The paper's four-row picture of how the search finds the points that it fits."""

from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.polynomial import polynomial

from chirptrack.maths.estimation.study import processing_steps
from chirptrack.offline.evaluation.experiments import describe
from chirptrack.offline.evaluation.plots import DPI
from chirptrack.offline.evaluation.scenario import Scenario

_MAX_COLUMNS = 4
_ROWS = ("a) Each sensor's STFT", "b) Each beam's STFT", "c) Local maxima", "d) Above the threshold")
_COLOURS = "viridis"


def draw(path: Path, scenario: Scenario, seed: int) -> None:
    receiver = scenario.receiver
    rate_hz, block = receiver.sample_rate_hz, scenario.clean_block() + scenario.noise(seed, 0)
    steps = processing_steps(receiver.array, rate_hz, receiver.carrier_hz, receiver.order, block)
    # The search has more beams than there is room for, so each column shows the one nearest to a source.
    columns = min(_MAX_COLUMNS, len(scenario.sources))
    shown = scenario.sources[np.argsort(scenario.sources[:columns, 0])]
    apart_deg = np.abs((steps.beam_angles_deg[:, None] - shown[:, 0] + 180) % 360 - 180)
    sensors = np.linspace(0, receiver.array.sensors - 1, columns).round().astype(int)

    figure = Figure((max(6.5, 2.9 * columns + 1.4), 11), layout="constrained")
    figure.suptitle(
        f"From samples to sparse support at {scenario.snr_db:g} dB\n{describe(scenario)}", fontweight="bold"
    )
    grid = figure.subplots(4, columns, sharex=True, sharey=True, squeeze=False)
    scale = Normalize(0, max(steps.beam_spectra.max(), np.quantile(steps.sensor_spectra, 0.995)))
    for column, source in enumerate(shown):
        beam, sensor = int(apart_deg[:, column].argmin()), sensors[column]
        beam_name = f"beam at {steps.beam_angles_deg[beam]:.0f}°"
        for row, spectra, title in (
            (0, steps.sensor_spectra[sensor], f"sensor {sensor}"),
            (1, steps.beam_spectra[beam], beam_name),
        ):
            image = grid[row, column].pcolormesh(
                steps.times_s, steps.frequencies_hz, spectra.T, norm=scale, cmap=_COLOURS
            )
            grid[row, column].set_title(title, fontsize=10)
        frequency_hz = polynomial.polyval(
            receiver.times_s, polynomial.polyder(np.r_[0, source[1 : 1 + receiver.order]])
        ) / (2 * np.pi)
        for row, points in ((2, steps.maxima), (3, steps.support)):
            beams, times_s, frequencies_hz, magnitudes = points[np.argsort(points[:, 3])].T
            near = np.abs(beams - beam) <= 1
            wrapped_hz = (frequencies_hz[near] + rate_hz / 2) % rate_hz - rate_hz / 2
            sizes = 2 + 16 * np.minimum(magnitudes[near], 1)
            grid[row, column].scatter(times_s[near], wrapped_hz, sizes, magnitudes[near], norm=scale, cmap=_COLOURS)
            grid[row, column].set_title(f"{beam_name} and its neighbours", fontsize=10)
        grid[3, column].plot(
            receiver.times_s, frequency_hz, "#D55E00", lw=1, zorder=0, label=f"truth, {source[0]:.0f}°"
        )
        grid[3, column].legend(fontsize=9, handlelength=1)
        grid[3, column].set(xlabel="time (s)", xlim=receiver.times_s[[0, -1]], ylim=(-rate_hz / 2, rate_hz / 2))
    grid[3, 0].locator_params(axis="x", nbins=4)
    for axes, name in zip(grid[:, 0], _ROWS, strict=True):
        axes.set_ylabel(f"{name}\nbaseband frequency (Hz)")
    figure.colorbar(image, ax=grid, label="magnitude (the weakest source's is 1)", shrink=0.5, aspect=30)
    figure.savefig(path, dpi=DPI)
