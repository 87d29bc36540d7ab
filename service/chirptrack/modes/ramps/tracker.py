"""Tracks of a transmitter's echoes, each of which is one source."""

import math

import numpy as np

from chirptrack.config.radar import WaveformSettings
from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.detections import Detections, Table
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.ramps.transmitter import Transmitter
from chirptrack.tracking.base import Quantities, TrackFields
from chirptrack.tracking.signals import phase
from chirptrack.tracking.signals.delay import TERMS, Ramp
from chirptrack.tracking.signals.detection import DETECTION
from chirptrack.tracking.signals.kalman import Record
from chirptrack.tracking.signals.model import MODEL
from chirptrack.tracking.signals.report import phase_states
from chirptrack.tracking.signals.track import TRACK
from chirptrack.tracking.signals.tracker import SignalTracker


class RampTracker(SignalTracker):
    completes_detections = True

    def __init__(
        self,
        array: Array,
        order: int,
        rules: TrackingSettings,
        hop: int | None,
        waveform: WaveformSettings,
        conjugate: bool,
    ) -> None:
        super().__init__(array, order, rules, hop)
        self._transmitter, self._conjugate, self._ramp = Transmitter(waveform, array, order), conjugate, Ramp()

    def _follow(self, info: BlockInfo, detections: Detections) -> None:
        sources = detections.sources
        sources["echo_of"] = math.nan  # to a radar, every target is a delayed copy
        super()._follow(info, detections)
        found = self._quantities(self._table[:0], self._detections, self._detections["is_certain"].tolist())
        for name in found[0] if found else ():
            sources[name] = [quantities[name] for quantities in found]

    def _describe(self) -> list[TrackFields]:
        tracks = super()._describe()
        are_real = [track["state"] == "confirmed" for track in tracks]
        found = self._quantities(self._table[: len(tracks)], self._detections[:0], are_real)
        return [track | {"radar": quantities} for track, quantities in zip(tracks, found, strict=True)]

    def _fill_model(self, model: Record, info: BlockInfo) -> None:
        super()._fill_model(model, info)
        model.has_transmitter = model.track_echoes = True
        model.max_change = phase.FAST_DRIFT  # an echo of a known waveform never breaks off
        if (waveform := self._transmitter.waveform).is_sweep:
            model.follows_delay = True
            model.step_blocks = max(1.0, waveform.use_every * waveform.interval_s / model.block_s)
            model.delay_variances, model.process_noise[:TERMS] = self._transmitter.delay_model(model.block_s)

    def _before_step(self, info: BlockInfo, sources: Table) -> None:
        self._ramp, undelayed = self._transmitter.during(info)
        self._models["ramp"], self._models["undelayed"][0, : len(undelayed)] = self._ramp, undelayed
        if self._transmitter.waveform.dechirped:
            self._detections["centre_delay_s"] = self._transmitter.centre_delays_s(sources)

    def _quantities(self, tracks: Table, detections: Table, are_real: list[bool]) -> list[Quantities]:
        """Of the tracks and then the detections. A negative range in what cannot be noise means a wrong setting."""
        moments, found = np.zeros((len(are_real), 2, MAX_ORDER)), []
        phase_states(tracks, detections, self._models, moments)
        for row, (terms, variances) in enumerate(moments.tolist()):
            assert self._latest
            block_s = self._latest.duration_s
            found.append(self._transmitter.quantities(terms, variances, self._ramp, block_s, row < len(tracks)))
            if are_real[row] and self._ramp.slope and found[-1]["range_m"] is None:
                self.warnings = [self._transmitter.negative_range_warning(self._latest, self._conjugate)]
        return found


def load_kernels() -> None:
    phase_states(np.zeros(0, TRACK), np.zeros(0, DETECTION), np.zeros(1, MODEL), np.zeros((0, 2, MAX_ORDER)))
