"""From each block's sources to tracks (docs/tracking.md)."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from chirptrack.conditioning.block import BlockInfo
from chirptrack.config import Settings
from chirptrack.estimation.result import Source
from chirptrack.tracking import angle, echo, fragments, phase, step
from chirptrack.tracking.life import Life
from chirptrack.tracking.radar import Quantities, Transmitter

MAX_SOURCES = 32
"""Sources tracked in a block; the estimator gives at most half as many."""

# Signal-to-noise ratios over a whole block. Near the first, sources begin to be missed. Noise alone never reaches the
# second, and only a source above it may have jumped.
_FAINT_SNR, _CERTAIN_SNR = 50.0, 100.0
_MIN_TIMEOUT_S = 5.0
# A gap in the stream is no evidence against a track, but after this many steps little is left of the prediction.
_MAX_GAP_STEPS = 100


class Update(NamedTuple):
    tracks: list[dict[str, Any]]
    """As in the tracks message."""
    radar: Sequence[Quantities | None]
    """For each source."""


class Tracker:
    """Give it the blocks in order. Its memory is fixed by `max_tracks`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rules = settings, settings.tracking
        self._array, self._order = settings.array.build(), settings.estimator.order
        waveform = settings.waveform
        self._transmitter = None if waveform is None else Transmitter(waveform, self._array, self._order)
        self._is_sweep = self._transmitter is not None and self._transmitter.is_sweep
        self._hypotheses = phase.SWEEP_HYPOTHESES if self._is_sweep else phase.EMITTER_HYPOTHESES
        # At order 1 a signal has no shape, so a flyback is a jump. An echo does neither.
        self._daring = phase.SMOOTH
        if waveform is None:
            self._daring = phase.ANY if self._rules.follow_jumps else phase.SHAPED if self._order > 1 else phase.SMOOTH

        rows, hypotheses = self._rules.max_tracks, len(self._hypotheses)
        size = echo.DELAY_TERMS if self._is_sweep else self._order
        self._table = step.Table(
            np.zeros((rows, angle.MODES, angle.COLUMNS)),
            np.zeros((rows, 2, 1 + size, size)),
            np.zeros((rows, hypotheses)),
            np.zeros((rows, 3)),
        )
        self._forecast = step.Forecast(
            np.zeros_like(self._table.banks),
            np.zeros((rows, 2, hypotheses, 1 + size, size)),
            np.zeros((rows, MAX_SOURCES, 2, hypotheses)),
            np.zeros((rows, MAX_SOURCES), bool),
        )
        self._angles, self._phases = np.zeros((rows, 3, 2)), np.zeros((rows, 1 + self._order, self._order))
        self._motions = np.zeros((rows + MAX_SOURCES, 2 * echo.DELAY_TERMS))
        self._lives: list[Life] = []
        self._latest: BlockInfo | None = None
        self.started = 0
        self.refused = 0
        """Sources that started no track because there were `max_tracks` already."""
        self.timeout_s = _MIN_TIMEOUT_S
        """The silence that tracks outlive."""

    def clear(self) -> None:
        """End every track."""
        self._lives = []

    def update(self, info: BlockInfo, sources: Sequence[Source]) -> Update:
        """Raises ValueError for sources that are too many, of another order, or not finite."""
        measured = self._gaussians(sources)
        elapsed = self._advance(info)
        ramp = step.Ramp() if self._transmitter is None else self._transmitter.ramp(info)
        known = len(self._lives)
        pairing = self._assign(sources, measured, ramp, elapsed)
        self._raise_suspicions(sources, pairing)
        for life, column in zip(self._lives, pairing, strict=True):
            life.update(elapsed, sources[column].snr_db - self._faint_db if column >= 0 else None)
        alive = [not life.has_ended for life in self._lives]
        for column, source in enumerate(sources):
            if column not in pairing and (is_suspect := self._newcomer(column, sources, pairing)) is not None:
                self.started += 1
                self._lives.append(Life(self.started, self._rules, source.snr_db - self._faint_db))
                if is_suspect:
                    self._lives[-1].suspect(hits=1)
                pairing.append(column)
                alive.append(True)
        columns, outputs = np.array(pairing, np.int64), (self._angles, self._phases, self._motions)
        step.commit(self._table, self._model, ramp, self._forecast, measured, columns, known, *outputs)
        update = self._describe(info, sources, pairing, alive)
        self._keep(alive)
        return update

    def _gaussians(self, sources: Sequence[Source]) -> np.ndarray:
        """(sources, 2 + order, 1 + order)"""
        values: list[float] = []
        for source in sources:
            values += (source.doa_deg, *source.phase_coefficients, *chain.from_iterable(source.covariance))
        if len(sources) > MAX_SOURCES or not math.isfinite(sum(values)):
            raise ValueError(f"the tracker takes at most {MAX_SOURCES} sources a block, all finite")
        return np.array(values, float).reshape(len(sources), 2 + self._order, 1 + self._order)

    def _advance(self, info: BlockInfo) -> float:
        """Blocks since the last one. Ends the tracks that cannot be carried there."""
        latest, self._latest = self._latest, info
        if latest is None or _timebase(info) != _timebase(latest) or info.sample_index <= latest.sample_index:
            self._begin_epoch(info)
            return 0.0
        model = self._model
        elapsed = (info.sample_index - latest.sample_index) / info.input_rate_hz / model.block_s
        if elapsed > _MAX_GAP_STEPS * model.stride and elapsed * model.block_s > self.timeout_s:
            self.clear()
        return elapsed

    def _begin_epoch(self, info: BlockInfo) -> None:
        self.clear()
        block_s, waveform = info.snapshots / info.sample_rate_hz, self._settings.waveform
        hop = (self._settings.window.hop or info.snapshots) / info.snapshots
        if waveform is not None and self._is_sweep:
            hop = waveform.use_every * waveform.build().interval_s / block_s
        stride = max(1.0, hop)
        # Each coefficient's drift moves the frequency about equally far in a step.
        unknown_delay, drift = np.zeros((0, 0)), np.array([stride ** -(2 * k + 1) for k in range(self._order)], float)
        if self._transmitter is not None and self._is_sweep:
            unknown_delay, drift = self._transmitter.delay_model(block_s)
        low_deg, high_deg = self._array.field_of_view_deg
        self._model = step.Model(
            self._hypotheses,
            drift,
            unknown_delay,
            block_s,
            stride,
            band=2 * math.pi * info.snapshots,
            view_deg=high_deg - low_deg,
            doa_floor=self._rules.doa_noise_deg**2,
            speed_m_s=self._array.speed_m_s,
            daring=self._daring,
        )
        self._certain_db = 10 * math.log10(_CERTAIN_SNR / (self._array.sensors * info.snapshots))
        self._faint_db = self._certain_db + 10 * math.log10(_FAINT_SNR / _CERTAIN_SNR)
        coast_s = (self._rules.coast_blocks + 1) * stride * block_s
        self.timeout_s = self._rules.timeout_s or max(_MIN_TIMEOUT_S, coast_s)

    def _assign(self, sources: Sequence[Source], measured: np.ndarray, ramp: step.Ramp, elapsed: float) -> list[int]:
        """Each track's source, or -1."""
        certain = np.array([source.snr_db > self._certain_db for source in sources], bool)
        standings = np.array([2 * life.is_confirmed or 1 - life.is_suspect for life in self._lives], np.int64)
        columns = np.empty_like(standings)
        step.assign(self._table, self._model, ramp, self._forecast, elapsed, standings, measured, certain, columns)
        pairing: list[int] = columns.tolist()
        return pairing

    def _raise_suspicions(self, sources: Sequence[Source], pairing: list[int]) -> None:
        """A tentative track that has moved onto a fragment of a confirmed one is as suspect as one born there."""
        for life, column in zip(self._lives, pairing, strict=True):
            if not (life.is_confirmed or life.is_suspect) and column >= 0:
                held = (taken for other, taken in zip(self._lives, pairing, strict=True) if other.is_confirmed)
                if not self._fellow_fragments(column, sources).isdisjoint(held):
                    life.suspect()

    def _fellow_fragments(self, column: int, sources: Sequence[Source]) -> set[int]:
        # Blocks that are aligned to a known waveform hold no flyback.
        return set() if self._transmitter else fragments.fellows(column, sources, self._model.block_s)

    def _newcomer(self, column: int, sources: Sequence[Source], pairing: list[int]) -> bool | None:
        """Whether the track that a source without one starts is suspect, or None if it starts none."""
        fellows = self._fellow_fragments(column, sources)
        is_suspect = False
        for row, taken in enumerate(pairing):
            if taken < 0 and self._lives[row].is_confirmed and self._forecast.neighbours[row, column]:
                return None  # more likely a bad fit to that track's target than a new one in its place
            if taken in fellows:
                if fragments.are_halves(sources[column], sources[taken]):
                    return None
                is_suspect = True
        if len(self._lives) < self._rules.max_tracks:
            return is_suspect
        self.refused += 1
        return None

    def _describe(self, info: BlockInfo, sources: Sequence[Source], pairing: list[int], alive: list[bool]) -> Update:
        count, transmitter = len(pairing), self._transmitter
        angles, phases = self._angles[:count].tolist(), self._phases[:count].tolist()
        motions = self._motions[: count + len(sources)].tolist() if transmitter else []
        tracks = []
        for row, life in enumerate(self._lives):
            if not alive[row]:
                continue
            (doa_deg, doa_rate), *doa_covariance = angles[row]
            coefficients, *phase_covariance = phases[row]
            tracks.append(
                {
                    "id": life.id,
                    "state": life.state,
                    "existence": life.existence,
                    "doa_deg": self._in_view(doa_deg),
                    "doa_std_deg": math.sqrt(doa_covariance[0][0]),
                    "doa_rate_deg_per_s": doa_rate,
                    "frequency_hz": info.carrier_hz + coefficients[0] / math.tau,
                    "chirp_rate_hz_per_s": coefficients[1] / math.pi if self._order > 1 else 0.0,
                    "phase_coefficients": coefficients,
                    "doa_covariance": doa_covariance,
                    "phase_covariance": phase_covariance,
                    "snr_db": life.margin_db + self._faint_db,
                    "age_s": life.age_blocks * self._model.block_s,
                    "source": pairing[row] if pairing[row] >= 0 else None,
                    "radar": transmitter.of_track(motions[row]) if transmitter else None,
                }
            )
        if transmitter is None:
            return Update(tracks, [None] * len(sources))
        return Update(tracks, [transmitter.of_source(motion) for motion in motions[count:]])

    def _in_view(self, doa_deg: float) -> float:
        low_deg, high_deg = self._array.field_of_view_deg
        if low_deg <= doa_deg < high_deg:
            return doa_deg
        middle_deg = (low_deg + high_deg) / 2
        return min(high_deg, max(low_deg, middle_deg + (doa_deg - middle_deg + 180) % 360 - 180))

    def _keep(self, alive: list[bool]) -> None:
        if not all(alive):
            rows = np.flatnonzero(alive)
            for column in self._table:
                column[: len(rows)] = column[rows]
            self._lives = [self._lives[row] for row in rows]


def _timebase(info: BlockInfo) -> tuple[float, ...]:
    return info.epoch, info.sample_rate_hz, info.carrier_hz, info.snapshots
