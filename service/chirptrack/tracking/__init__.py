"""Tracks, and what an echo says of its target (docs/tracking.md). Knows no socket, wall clock or metric."""

from chirptrack.conditioning.block import BlockInfo
from chirptrack.config import Settings
from chirptrack.config.core import ArraySettings
from chirptrack.jit import is_cached
from chirptrack.tracking import step
from chirptrack.tracking.tracker import Tracker

__all__ = ["Tracker", "compile_kernels", "kernels_cached"]


def compile_kernels() -> None:
    """Load the kernels, or compile them if they are not cached. One set serves every configuration."""
    settings = Settings.model_construct(array=ArraySettings(sensors=2, spacing_m=1))
    Tracker(settings).update(BlockInfo(0, None, 1.0, 0.0, settings.window.snapshots, 1.0), [])


def kernels_cached() -> bool:
    return is_cached(step.score) and is_cached(step.commit)
