"""From frames to blocks: ordering, down-conversion, corrections and windowing (docs/input.md)."""

from chirptrack.realtime.conditioning.band import block_shape, block_snapshots, block_tuning
from chirptrack.realtime.conditioning.chain import Chain

__all__ = ["Chain", "block_shape", "block_snapshots", "block_tuning"]


def compile_kernels() -> None:
    """Imports Numba only when called: it is slow to load, and complex input at its own rate never needs it."""
    from chirptrack.realtime.conditioning import kernels

    kernels.compile_kernels()
