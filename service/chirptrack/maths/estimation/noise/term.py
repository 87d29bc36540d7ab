"""One kind of interference that is learned from the residual. A new kind is a subclass, listed in model.py."""

from abc import ABC, abstractmethod
from typing import Self

from chirptrack.maths.estimation.arrays import ComplexSingles
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Components


class Term(ABC):
    excess_energy = 0.0
    """What it removed that might have been a source, which lowers the block's `fit_quality`."""
    is_directional = False
    """Whether it always makes the sensors' covariance uneven, so that a block whose covariance is even can skip it."""

    @classmethod
    @abstractmethod
    def learn(cls, model: BlockModel, residual: ComplexSingles, sources: Components) -> Self | None:
        """From what these sources and the earlier terms leave (sensors, snapshots); None if that holds none of it."""

    @abstractmethod
    def whiten(self, samples: ComplexSingles) -> ComplexSingles:
        """A linear map of (..., sensors, snapshots) that brings it down to the noise and leaves the rest alone."""

    def mute(self, whitened: ComplexSingles, wholly: bool) -> ComplexSingles:
        """Take out what is left of it after whitening, so that a search does not come upon it again."""
        return whitened
