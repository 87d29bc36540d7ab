"""The whole of a faint signal, from the fragment that its energy showed. A beam at it is more sensitive than that."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.survey import kernels
from chirptrack.maths.survey.regions import Region
from chirptrack.maths.survey.spectrogram import Box

# A region may be a fragment if its cells have less than the first power, or less than the second and it has neighbours.
_FAINT_POWER, _MODEST_POWER = 3.5, 7.0
# A pulse that stays this short keeps its outline, which may be a sweep's and so much smaller than its box.
_PULSE_SLICES = 8
_TURNS, _SWEEPS = 3, 2
_MARGIN_SLICES, _MARGIN_BINS = 24, 6


def may_be_fragment(region: Region, power: float) -> bool:
    """`power` is the mean of its cells, over the floor."""
    return power < _FAINT_POWER or (power < _MODEST_POWER and bool(region.foreign.any()))


def grown(region: Region, beam_power: Callable[[Box], NDArray[np.float32]], taken: NDArray[np.bool_]) -> Region:
    """The box that best holds it. `beam_power` is one in noise, and `taken` are the cells of stronger signals."""
    held = [np.flatnonzero(region.own.any(1 - axis)) + span.start for axis, span in enumerate(region.box)]
    box = Box(*(slice(int(each[0]), int(each[-1]) + 1) for each in held))
    found_slices = box.slices.stop - box.slices.start
    for _ in range(_TURNS):
        slices, bins = (span.stop - span.start for span in box)
        around = box.padded(_MARGIN_SLICES + 3 * slices, _MARGIN_BINS + bins // 2, taken.shape)
        excess = np.where(taken[around], 0.0, beam_power(around) - 1.0).astype(float)
        times, band = _within(box, around)
        for _ in range(_SWEEPS):
            times = _run(excess[:, band].mean(1), times)
            band = _run(excess[times].mean(0), band)
        starts = around.slices.start, around.bins.start
        box = Box(
            *(slice(first + span.start, first + span.stop) for first, span in zip(starts, (times, band), strict=True))
        )
        if _holds(around, box.padded(_MARGIN_SLICES // 2, _MARGIN_BINS // 2, taken.shape)):
            break
    if found_slices < _PULSE_SLICES and box.slices.stop - box.slices.start < 2 * _PULSE_SLICES:
        return region
    around = box.padded(2 + (box.slices.stop - box.slices.start) // 4, 2, taken.shape)
    own = np.zeros(taken[around].shape, bool)
    own[_within(box, around)] = True
    own &= ~taken[around]
    return Region(around, own, taken[around].copy()) if own.any() else region


def _run(excess: NDArray[np.float64], known: slice) -> slice:
    """Over which it has a third of the excess of the known part, which was chosen for being high."""
    return slice(*kernels.best_run(excess - excess[known].mean() / 3))


def _within(box: Box, around: Box) -> Box:
    pairs = zip(box, around, strict=True)
    return Box(*(slice(span.start - outer.start, span.stop - outer.start) for span, outer in pairs))


def _holds(around: Box, box: Box) -> bool:
    return all(outer.start <= span.start and span.stop <= outer.stop for span, outer in zip(box, around, strict=True))
