"""The numerical part of tracking one block, compiled, since it runs a thousand times a second beside the workers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel
from chirptrack.tracking import angle, echo, phase
from chirptrack.tracking.assignment import best_pairing
from chirptrack.tracking.kalman import Floats, copy_into

SUSPECT, TENTATIVE, CONFIRMED = range(3)
# The columns of Table.clocks: blocks since each of the two signals was measured, and detections since a break.
_CURRENT, _FORMER, _RUN = range(3)
# Detections in a row after which a track forgets what it sent before a break.
_SETTLED_RUN = 2
# The odds that a track is detected (9 to 1), over the new sources and false alarms expected in a block (0.1).
_TRACK_ODDS = 90.0
# No error bar on the phase counts as finer than 0.1 mrad, which keeps the filters well conditioned.
_MIN_PHASE_VARIANCE = 1e-8
# Confirmed tracks choose first. Otherwise the second half of a block that holds a flyback would start a track, which
# would fit the next block better than the old track and take over.
_CONFIRMED_WEIGHT = 1e6
_NEIGHBOUR_DEG, _NEIGHBOUR_BINS = 8.0, 8.0


class Table(NamedTuple):
    """The tracks' filters, one row each."""

    banks: Floats
    """(tracks, angle.MODES, angle.COLUMNS)"""
    signals: Floats
    """(tracks, 2, 1 + n, n): the current signal, and the one before a break, which may have been a stray source."""
    habits: Floats
    """(tracks, hypotheses): how often each has held lately."""
    clocks: Floats
    """(tracks, 3)"""


class Model(NamedTuple):
    """What holds for a whole epoch."""

    hypotheses: Floats
    drift: Floats
    """(n,) process noise of the signal's state."""
    unknown_delay: Floats
    """The Gaussian of a new echo's delay."""
    block_s: float
    stride: float
    """Blocks in a step: the hop, but at least 1."""
    band: float
    view_deg: float
    doa_floor: float
    """A variance added to each angle."""
    speed_m_s: float
    daring: int
    """The most that a hypothesis may dare."""


class Ramp(NamedTuple):
    """The transmitter during one block, in blocks and radians; all 0 without one."""

    pitch: float = 0.0
    slope: float = 0.0
    first: float = 0.0
    second: float = 0.0
    """The transmitter's own part of the first two coefficients."""
    centre_x: float = 0.0
    centre_y: float = 0.0
    """Dechirped beats belong to the array's centre: this is its place, in blocks of travel, times the slope."""


class Forecast(NamedTuple):
    """What `assign` leaves for `commit`."""

    banks: Floats
    signals: Floats
    """(tracks, 2, hypotheses, 1 + n, n)"""
    weights: Floats
    """(tracks, sources, 2, hypotheses)"""
    neighbours: NDArray[np.bool_]
    """(tracks, sources): whether the source is so near the track that the estimator may have confused the two."""


@kernel
def _measured(source: Floats, model: Model, ramp: Ramp, overlap: float) -> Floats:
    """The phase part of a source's Gaussian, in blocks, less the transmitter's part."""
    order = source.shape[1] - 1
    measured = np.zeros((1 + order, order))
    row_unit = 1.0
    for i in range(order):
        row_unit *= model.block_s
        measured[0, i] = source[0, 1 + i] * row_unit
        unit = row_unit * overlap
        for j in range(order):
            unit *= model.block_s
            measured[1 + i, j] = source[2 + i, 1 + j] * unit
        measured[1 + i, i] += _MIN_PHASE_VARIANCE
    doa_rad = math.radians(source[0, 0])
    measured[0, 0] += ramp.centre_y * math.sin(doa_rad) - ramp.centre_x * math.cos(doa_rad) - ramp.first
    if order > 1:
        measured[0, 1] -= ramp.second
    return measured


@kernel
def _overlap(table: Table, row: int) -> float:
    """Blocks that share samples share noise, so each tells only a part of what its error bars claim."""
    return 1 / min(1.0, table.clocks[row, _CURRENT])


@kernel
def _predict(table: Table, model: Model, ramp: Ramp, forecast: Forecast, row: int, elapsed: float) -> None:
    clock = table.clocks[row]
    clock[_CURRENT] += elapsed
    clock[_FORMER] += elapsed
    angle.predict(table.banks[row], clock[_CURRENT] / model.stride, forecast.banks[row])
    for which in range(1 if clock[_RUN] >= _SETTLED_RUN else 2):
        state, ahead = table.signals[row, which], forecast.signals[row, which]
        phase.predict(state, clock[which], model.hypotheses, model.drift, model.band, ramp.slope, ahead)


@kernel
def _mark_neighbours(table: Table, model: Model, ramp: Ramp, forecast: Forecast, row: int, sources: Floats) -> None:
    doa_deg = angle.combined(forecast.banks[row])[0]
    signal = forecast.signals[row, _CURRENT, phase.usual(model.hypotheses, table.habits[row])]
    if ramp.slope:
        signal = echo.linearised(signal, signal, ramp.pitch, ramp.slope, 1)[0]
    for column in range(len(sources)):
        apart_bins = (sources[column, 0, 1] * model.block_s - ramp.first - signal[0, 0]) / (2 * math.pi)
        apart_deg = angle.turn_deg(doa_deg, sources[column, 0, 0])
        forecast.neighbours[row, column] = abs(apart_bins) < _NEIGHBOUR_BINS and abs(apart_deg) < _NEIGHBOUR_DEG


@kernel
def assign(
    table: Table,
    model: Model,
    ramp: Ramp,
    forecast: Forecast,
    elapsed: float,
    standings: NDArray[np.int64],
    sources: Floats,
    certain: NDArray[np.bool_],
    pairing: NDArray[np.int64],
) -> None:
    """Move the tracks on, and fill `pairing` with each one's source, or -1, in the likeliest pairing of them all.

    `sources` holds the Gaussians of (doa_deg, *phase_coefficients); `certain` marks those too strong to be noise.
    """
    for row in range(len(standings)):
        _predict(table, model, ramp, forecast, row, elapsed)
        _mark_neighbours(table, model, ramp, forecast, row, sources)
    gains = np.zeros((len(standings), len(sources)))
    for column in range(len(sources)):
        source, crowd = sources[column], 0
        for row in range(len(standings)):
            crowd += standings[row] == CONFIRMED and forecast.neighbours[row, column]
        for row in range(len(standings)):
            overlap = _overlap(table, row)
            density = angle.density(forecast.banks[row], source[0, 0], source[1, 0] * overlap + model.doa_floor)
            if density == 0:
                continue
            # Targets that meet can blur into a source like neither, and a track that followed it would lose its own.
            daring = phase.CALM if crowd > 1 else phase.ANY if certain[column] else phase.SHAPED
            is_trusted = standings[row] == CONFIRMED or (standings[row] == TENTATIVE and certain[column])
            daring = min(daring, model.daring if is_trusted else phase.SMOOTH)
            measured, odds = _measured(source, model, ramp, overlap), 0.0
            signals = 1 if table.clocks[row, _RUN] >= _SETTLED_RUN else 2
            for which in range(signals):
                odds += phase.weigh(
                    forecast.signals[row, which],
                    measured,
                    model.hypotheses,
                    table.habits[row],
                    daring,
                    model.band,
                    ramp.pitch,
                    ramp.slope,
                    forecast.weights[row, column, which],
                )
            odds *= _TRACK_ODDS * density * model.view_deg / signals
            if 1 < odds < math.inf:
                gains[row, column] = math.log(odds) * (_CONFIRMED_WEIGHT if standings[row] == CONFIRMED else 1.0)
    best_pairing(gains, pairing)


@kernel
def _update(table: Table, model: Model, ramp: Ramp, forecast: Forecast, row: int, column: int, source: Floats) -> None:
    overlap, clock, weights = _overlap(table, row), table.clocks[row], forecast.weights[row, column]
    angle.correct(forecast.banks[row], source[0, 0], source[1, 0] * overlap + model.doa_floor, table.banks[row])
    lead = 0.0
    if clock[_RUN] < _SETTLED_RUN:
        for number in range(len(model.hypotheses)):
            lead += weights[_FORMER, number] - weights[_CURRENT, number]
    which = _FORMER if lead > 0 else _CURRENT
    state = np.zeros(table.signals.shape[2:])
    measured, ahead = _measured(source, model, ramp, overlap), forecast.signals[row, which]
    broke = phase.correct(
        ahead, measured, model.hypotheses, weights[which], ramp.pitch, ramp.slope, table.habits[row], state
    )
    if which == _FORMER or (broke and clock[_RUN] > 0):
        copy_into(table.signals[row, _FORMER], table.signals[row, _CURRENT])
        clock[_FORMER] = clock[_CURRENT]
    clock[_RUN] = 0 if broke else 1 if which == _FORMER else clock[_RUN] + 1 / overlap
    clock[_CURRENT] = 0.0
    copy_into(table.signals[row, _CURRENT], state)


@kernel
def _first_signal(source: Floats, model: Model, ramp: Ramp) -> Floats:
    measured = _measured(source, model, ramp, 1.0)
    return echo.corrected_delay(model.unknown_delay, measured, 0.0, ramp.pitch, ramp.slope) if ramp.slope else measured


@kernel
def _motion(signal: Floats, model: Model, ramp: Ramp, result: Floats) -> None:
    delay = signal
    if not ramp.slope:  # a continuous wave's phase is its delay, less an unknown constant
        delay = np.zeros((1 + echo.DELAY_TERMS, echo.DELAY_TERMS))
        for k in range(1, min(echo.DELAY_TERMS, 1 + signal.shape[1])):
            delay[0, k] = -signal[0, k - 1] / ramp.pitch
            delay[1 + k, k] = signal[k, k - 1] / (ramp.pitch * ramp.pitch)
    echo.motion(delay, model.block_s, model.speed_m_s, result)


@kernel
def commit(
    table: Table,
    model: Model,
    ramp: Ramp,
    forecast: Forecast,
    sources: Floats,
    pairing: NDArray[np.int64],
    known: int,
    angles: Floats,
    phases: Floats,
    motions: Floats,
) -> None:
    """Update each track by the source that `pairing` gives it (-1: none); rows from `known` on are new tracks.

    Fills `angles`, (tracks, 3, 2), and `phases`, (tracks, 1 + order, order), with Gaussians in the messages' units,
    and with a transmitter, `motions`, (tracks + sources, 8).
    """
    order = phases.shape[2]
    for row in range(len(pairing)):
        column = pairing[row]
        bank, signal = table.banks[row], table.signals[row, _CURRENT]
        if row >= known:
            angle.start(bank, sources[column, 0, 0], sources[column, 1, 0] + model.doa_floor)
            copy_into(signal, _first_signal(sources[column], model, ramp))
            table.clocks[row, _CURRENT], table.clocks[row, _RUN] = 0.0, _SETTLED_RUN
            for number in range(len(model.hypotheses)):
                table.habits[row, number] = model.hypotheses[number, phase.PRIOR]
        elif column >= 0:
            _update(table, model, ramp, forecast, row, column, sources[column])
        else:
            bank = forecast.banks[row]
            signal = forecast.signals[row, _CURRENT, phase.usual(model.hypotheses, table.habits[row])]

        per_s = 1 / (model.stride * model.block_s)
        doa_deg, rate, doa_variance, covariance, rate_variance = angle.combined(bank)
        angles[row, 0, 0], angles[row, 0, 1] = doa_deg, rate * per_s
        angles[row, 1, 0], angles[row, 1, 1] = doa_variance, covariance * per_s
        angles[row, 2, 0], angles[row, 2, 1] = covariance * per_s, rate_variance * per_s * per_s

        if ramp.pitch:
            _motion(signal, model, ramp, motions[row])
        if ramp.slope:
            signal = echo.linearised(signal, signal, ramp.pitch, ramp.slope, order)[0]
        row_unit = 1.0
        for i in range(order):
            row_unit /= model.block_s
            phases[row, 0, i] = (signal[0, i] + ramp.first * (i == 0) + ramp.second * (i == 1)) * row_unit
            unit = row_unit
            for j in range(order):
                unit /= model.block_s
                phases[row, 1 + i, j] = signal[1 + i, j] * unit
    if ramp.pitch:
        for column in range(len(sources)):
            _motion(_first_signal(sources[column], model, ramp), model, ramp, motions[len(pairing) + column])
