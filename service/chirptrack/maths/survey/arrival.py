"""What a way of separating waves gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.survey.floor import Floor
from chirptrack.maths.survey.places import Fix, Places
from chirptrack.maths.survey.spectrogram import Box


class Arrival(NamedTuple):
    """One wave in one part of the spectrogram."""

    fix: Fix
    box: Box
    beam: NDArray[np.complex64]
    """(slices, bins) of the box: the wave without the others, in noise of unit power."""
    noise: NDArray[np.float32]
    """(bins,) of the box: the power at one sensor that a unit of the beam's stands for."""


class Separator(ABC):
    places: Places
    splits_by_frequency: bool
    """Whether what comes from one place at one time may be several emitters, as from a mast."""

    @abstractmethod
    def arrivals(self, floor: Floor, ours: slice) -> Iterator[Arrival | None]:
        """The clearest first. None stands for work that found nothing, so that the caller can bound it.

        What lies wholly outside these slices belongs to a neighbouring block, and may be left out.
        """
