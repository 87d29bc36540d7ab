"""Clipped values are missing ones, and the rest of the dwell says what they were.

Clipping mixes the echoes, and each product passes for one more target. But a dwell's power lies in few cells of range
and Doppler, so the missing values are those that leave the least in the quiet cells. That is the best interpolation
for a Gaussian signal of the dwell's own spectrum, which grows cleaner with each pass.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Samples = NDArray[np.complex64]

# Values are clipped if at least so many lie within this share of the span from an end, and are this many times as
# dense as those just inside. A sine dwells at its peaks too, but only 2.4 times as densely.
_MIN_CLIPPED, _LIMIT_SHARE, _PILE_RATIO = 8, 3e-4, 4
# With more than this share gone, too little is left to go by.
_MAX_CLIPPED_SHARE = 0.4
# The passes end once one changes the missing values by less than this share of the quiet cells' power.
_MAX_PASSES, _SETTLED = 30, 0.003
_TIME_AXES = 1, 3


def unclipped(samples: Samples, ends: tuple[float, float]) -> Samples:
    """`samples` is (receivers, sweeps, slots, samples), and `ends` are its lowest and highest values."""
    sides = _clipped_sides(samples.view(np.float32), ends)
    if sides is None or np.count_nonzero(sides) > _MAX_CLIPPED_SHARE * sides.size:
        return samples
    whole, missing = samples / np.float32(max(ends[1], -ends[0])), np.flatnonzero(sides)
    values, sides = whole.view(np.float32).ravel(), sides.ravel()[missing]
    limits, step = values[missing], np.zeros_like(whole)
    for _ in range(_MAX_PASSES):
        spectra = fft.fftn(whole, axes=_TIME_AXES, norm="ortho")
        power = (spectra.real**2 + spectra.imag**2).mean((0, 2), keepdims=True)
        floor = float(np.median(power)) + 1e-14
        weights = 1 / np.maximum(power, floor)
        slope = fft.ifftn(spectra * weights, axes=_TIME_AXES, norm="ortho").view(np.float32).ravel()[missing]
        step.view(np.float32).ravel()[missing] = slope
        curvature = float((np.abs(fft.fftn(step, axes=_TIME_AXES, norm="ortho")) ** 2 * weights).sum())
        change = slope * (float(slope @ slope) / curvature if curvature else 0.0)
        values[missing] = sides * np.maximum(sides * (values[missing] - change), sides * limits)
        if np.mean(change**2) < _SETTLED * floor:
            break
    return whole * np.float32(max(ends[1], -ends[0]))


def _clipped_sides(values: NDArray[np.float32], ends: tuple[float, float]) -> NDArray[np.int8] | None:
    """-1 or 1 for each value that is clipped at that end; None if there are none."""
    sides, near = None, _LIMIT_SHARE * (ends[1] - ends[0])  # a conjugate's limits differ by one step
    for end, side in zip(ends, (-1, 1), strict=True):
        is_at_end = values >= end - near if side > 0 else values <= end + near
        if end and _MIN_CLIPPED <= (count := np.count_nonzero(is_at_end)) < values.size:
            inside = side * (end - values[~is_at_end])
            if count > _PILE_RATIO * np.count_nonzero(inside <= inside.min() + near):
                sides = np.zeros(values.shape, np.int8) if sides is None else sides
                sides[is_at_end] = side
    return sides
