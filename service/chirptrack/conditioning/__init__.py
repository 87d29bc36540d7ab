"""From frames to blocks: ordering, down-conversion, corrections and windowing (docs/input.md)."""

from chirptrack.conditioning.band import block_snapshots, block_tuning
from chirptrack.conditioning.block import Block, BlockInfo
from chirptrack.conditioning.chain import SUSPECT_REASONS, Chain
from chirptrack.conditioning.counts import BREAK_REASONS, SNAPSHOT_OUTCOMES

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
    from chirptrack.conditioning import kernels

    kernels.compile_kernels()
