"""The mode that is taken when no other is asked for."""

from typing import ClassVar

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.detections import Detections
from chirptrack.maths.estimation.options import MAX_SOURCES, Options
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.base import Mode, WarmUp
from chirptrack.modes.chirps.processor import ChirpProcessor
from chirptrack.modes.processor import Processor
from chirptrack.tracking.base import Tracker

# Two phase polynomials that part by less than this at nine times across a block are one waveform.
_SAME_WAVEFORM_RAD, _TIMES = 1.0, np.linspace(-0.5, 0.5, 9)


def _warm_estimators() -> None:
    from chirptrack.maths.estimation.warm_up import load_kernels

    for method in ("low-cost", "coherent"):
        load_kernels(method)


def _warm_what_follows_a_fit() -> None:
    """`_warm_estimators` comes to these last, and finds them in the cache if another core has had the time."""
    from chirptrack.maths.estimation.warm_up import load_later_kernels

    load_later_kernels()


def _warm_tracker() -> None:
    from chirptrack.tracking.signals.tracker import load_kernels

    load_kernels()


class ChirpMode(Mode):
    name = "chirps"
    warm_ups: ClassVar[tuple[WarmUp, ...]] = _warm_estimators, _warm_what_follows_a_fit, _warm_tracker

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        limit = settings.estimator.source_limit(Options().max_sources, MAX_SOURCES)
        self.options = Options(**settings.estimator.model_dump(exclude={"max_sources"}), max_sources=limit)
        self.ignores_dc |= self.options.sources == "auto" and self.options.reject_dc

    @staticmethod
    def is_asked_for(settings: Settings) -> bool:
        return True

    def processor(self) -> Processor:
        return ChirpProcessor(self.array, self.options, self.settings.window.snapshots)

    def tracker(self) -> Tracker:
        from chirptrack.tracking.signals.tracker import SignalTracker

        return SignalTracker(self.array, self.options.order, self.settings.tracking, self.settings.window.hop)

    def plane_wave_fit(self, info: BlockInfo, detections: Detections) -> float:
        """The share of the sources' ridges that the strongest source of each waveform explains.

        Enough plane waves can make up any pattern of phases, so one emitter on scrambled channels may fit perfectly as
        several sources that differ only in angle. Interferers and fits to noise play no part.
        """
        sources = detections.sources[detections.sources["fit_quality"] > 0]
        terms = np.arange(1, detections.order + 1)
        phases_rad = sources["phase_coefficients"][:, : len(terms)] @ (info.duration_s * _TIMES) ** terms[:, None]
        are_alike = np.abs(phases_rad[:, None] - phases_rad).max(2) <= _SAME_WAVEFORM_RAD
        powers, is_first = sources["amplitude"] ** 2, ~np.tril(are_alike, -1).any(1)
        total = powers @ (sources["duty"] / sources["fit_quality"])
        return float(powers @ is_first / total) if total else 1.0


MODE = ChirpMode
