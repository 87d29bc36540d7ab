"""Tracks, and what an echo says of its target (docs/tracking.md). Knows no socket, wall clock or metric."""

from chirptrack.conditioning.block import BlockInfo
from chirptrack.config import Settings
from chirptrack.config.core import ArraySettings
from chirptrack.tracking.tracker import Tracker

__all__ = ["Tracker", "compile_kernels"]


def compile_kernels() -> None:
    """Load the kernels, or compile them if they are not cached. One set serves every configuration."""
    settings = Settings.model_construct(array=ArraySettings(sensors=2, spacing_m=1))
    Tracker(settings).update(BlockInfo(0, None, 1.0, 0.0, settings.window.snapshots, 1.0), [])
