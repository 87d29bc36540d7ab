"""Tracks, and what an echo says of its target (docs/tracking.md). Knows no socket, wall clock or metric."""

from chirptrack.config import Settings
from chirptrack.config.core import ArraySettings, EstimatorSettings
from chirptrack.config.radar import WaveformSettings
from chirptrack.maths.estimation.result import Estimate, Source
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.digest.making import digest_of
from chirptrack.realtime.tracking.tracker import Tracker

__all__ = ["Tracker", "compile_kernels"]


def compile_kernels() -> None:
    """Load the kernels, or compile them if they are not cached. One echo of a sweep reaches them all."""
    settings = Settings.model_construct(
        array=ArraySettings(sensors=2, spacing_m=1),
        estimator=EstimatorSettings(order=1),
        waveform=WaveformSettings(kind="sawtooth", frequency_hz=1, bandwidth_hz=1, sweep_s=1, dechirped=True),
    )
    source = Source(0.0, 1.0, (0.0,), (1.0,), 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, ((1.0, 0.0), (0.0, 1.0)))
    tracker = Tracker(settings)
    tracker.update(BlockInfo(0, None, 128.0, 0.0, 128, 128.0), digest_of(Estimate((source,), 1.0, "", False, 1.0)))
    tracker.tracks()
