"""From frames to blocks: ordering, down-conversion, corrections and windowing (docs/input.md)."""

from chirptrack.realtime.conditioning.band import block_snapshots, block_tuning
from chirptrack.realtime.conditioning.block import Block, BlockInfo
from chirptrack.realtime.conditioning.chain import SUSPECT_REASONS, Chain
from chirptrack.realtime.conditioning.counts import BREAK_REASONS, SNAPSHOT_OUTCOMES

__all__ = [
    "BREAK_REASONS",
    "SNAPSHOT_OUTCOMES",
    "SUSPECT_REASONS",
    "Block",
    "BlockInfo",
    "Chain",
    "block_snapshots",
    "block_tuning",
    "compile_kernels",
]


def compile_kernels() -> None:
    """Imports Numba only when called: it is slow to load, and complex input at its own rate never needs it."""
    from chirptrack.realtime.conditioning import kernels

    kernels.compile_kernels()
