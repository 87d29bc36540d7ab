"""What a worker does to a block."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Detections
from chirptrack.maths.model.block import BlockInfo


class Processor(ABC):
    """Until its first use it is small and picklable, and needs neither pydantic nor Numba.

    Any worker may get any block, so a result depends only on the block and the settings.
    """

    @abstractmethod
    def prepare(self, tuning: tuple[float, float] | None) -> None:
        """Check the limits, load the kernels and make the plans, for the blocks' (sample rate, carrier) if known."""

    @abstractmethod
    def process(self, samples: NDArray[np.complex64], info: BlockInfo, allow_refine: bool = True) -> Detections:
        """`samples` is (sensors, snapshots). Under backlog, `allow_refine` rules out the work that can be spared."""
