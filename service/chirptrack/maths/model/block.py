"""A block of samples, and where it lies in the stream."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class BlockGrid(NamedTuple):
    """Block k starts at the down-converter's output ``(offset + k * step) // scale``."""

    offset: int
    step: int
    scale: int = 1


class BlockInfo(NamedTuple):
    """Where a block stands in the stream. Time zero is its snapshot ``snapshots // 2``."""

    sample_index: int
    """The input snapshot at time zero, exactly: filter delays are whole snapshots, and are taken out."""
    time_ns: int | None
    sample_rate_hz: float
    carrier_hz: float
    """What 0 Hz in the block stands for."""
    snapshots: int
    input_rate_hz: float
    epoch: int = 0
    """Changes at a restart, a retune or a jump of the index, but not at a gap. Only times of one epoch compare."""
    arrival_s: float = 0.0
    """When the last frame that the block needed came in, on the monotonic clock."""
    dc_hz: float | None = 0.0
    """Where a constant in the input lies in the block, at baseband; None if it was filtered out."""
    idle_s: float = 0.0
    """What the sample index does not show of the time before time zero: a gated stream holds no idle time."""

    @property
    def duration_s(self) -> float:
        """Of its samples."""
        return self.snapshots / self.sample_rate_hz

    @property
    def time_s(self) -> float:
        """Time zero on the stream's own clock. For differences, subtract sample indices first."""
        return self.sample_index / self.input_rate_hz + self.idle_s


@dataclass(slots=True)
class Block:
    samples: NDArray[np.complex64]
    """(sensors, snapshots), finite, C-contiguous and the block's own."""
    info: BlockInfo
