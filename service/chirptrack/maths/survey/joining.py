"""Emissions that are parts of one: the pieces of a region that was cut, a strong signal's skirts, and harmonics."""

import math

from chirptrack.maths.model.manifold import BEARING
from chirptrack.maths.survey.emissions import Emission

_SAME_PLACE = 3.5, math.radians(1)  # error bars, and slack
_HAZE_SLICES = 2
# Pieces this near, in bins and in slices, touch.
_TOUCHING_BINS, _TOUCHING_SLICES = 3, 2
# What has less than this share of a neighbour's power is its skirt, as far out as so many times its width.
_SKIRT_SHARE, _SKIRT_WIDTHS = 0.03, 3
_SLIGHT_SHARE = 0.01  # of its energy
# Bursts whose starts and stops agree to this share of their length are switched together.
_TOGETHER = 0.2
_MAX_HARMONIC = 16


class Joiner:
    """`zero_bin` is where 0 Hz would lie, and `by_frequency` is a separator's `splits_by_frequency`."""

    def __init__(self, snapshots: int, slice_snapshots: int, zero_bin: float, by_frequency: bool) -> None:
        self._snapshots, self._slice, self._zero_bin = snapshots, slice_snapshots, zero_bin
        self._by_frequency = by_frequency

    def joined(self, emissions: list[Emission]) -> list[Emission]:
        """Strongest first. A piece that joins two others needs a second turn."""
        emissions = [each for each in emissions if not self._is_haze(each, emissions)]
        for _ in range(2):
            kept: list[Emission] = []
            for weaker in sorted(emissions, key=lambda each: -each.energy):
                if not any(self._absorbs(stronger, weaker) for stronger in kept):
                    kept.append(weaker)
            emissions, is_done = kept, len(kept) == len(emissions)
            if is_done:
                break
        return sorted(emissions, key=lambda each: -each.energy)

    def _is_haze(self, one: Emission, emissions: list[Emission]) -> bool:
        """The skirts of many pulses, each too faint to see, add up to what looks like a lasting signal."""
        if one.length < _HAZE_SLICES * self._slice:
            return False
        pulses = (each for each in emissions if each.length < _SKIRT_SHARE * one.length)
        beside = (each for each in pulses if self._is_skirt(each, one) and one.fix.agrees_with(each.fix, *_SAME_PLACE))
        return sum(each.energy for each in beside) > one.energy

    def _absorbs(self, one: Emission, other: Emission) -> bool:
        """If the weaker other is a part of it, it grows as needed."""
        pause = max(one.start, other.start) - min(one.stop, other.stop)
        if pause > _TOUCHING_SLICES * self._slice / 2 or not one.fix.agrees_with(other.fix, *_SAME_PLACE):
            return False
        gap = max(one.low, other.low) - min(one.high, other.high)
        if self._is_skirt(one, other) or (pause < 0 and self._is_harmonic(one, other)):
            return True
        if pause > max(one.length, other.length) / 2:
            return False
        if pause < 0 and self._is_harmonic(other, one):
            one.low, one.high, one.polynomial = other.low, other.high, other.polynomial
            one.start, one.stop = other.start, other.stop
            return True
        if one.polynomial and other.polynomial and gap > 0 and self._by_frequency and not self._together(one, other):
            return False
        touches = gap < (_TOUCHING_BINS if pause < 0 else 0)
        if not (touches or (pause < 0 and not self._by_frequency) or self._together(one, other)):
            return False
        is_inside = one.low - 1 < other.low and other.high < one.high + 1
        is_inside = is_inside and one.start - self._slice < other.start and other.stop < one.stop + self._slice
        if other.energy > _SKIRT_SHARE * one.energy and not is_inside:
            one.start, one.stop = min(one.start, other.start), max(one.stop, other.stop)
            one.low, one.high, one.polynomial = min(one.low, other.low), max(one.high, other.high), None
        one.energy += other.energy
        one.fix = min(one.fix, other.fix, key=lambda fix: fix.variances[BEARING])
        return True

    def _is_skirt(self, one: Emission, other: Emission) -> bool:
        """Whether the other is only its spill into the bins nearby, or the click with which it is switched."""
        is_slight = other.energy < _SLIGHT_SHARE * one.energy
        if is_slight and other.length < 2 * self._slice < one.length:
            return True
        is_faint = is_slight or other.energy / other.length < _SKIRT_SHARE * one.energy / one.length
        gap = max(one.low, other.low) - min(one.high, other.high)
        overlaps = other.start < one.stop and one.start < other.stop
        return is_faint and overlaps and gap < _SKIRT_WIDTHS * (one.high - one.low) + _TOUCHING_BINS

    def _together(self, one: Emission, other: Emission) -> bool:
        is_burst = one.start > self._slice or one.stop < self._snapshots - self._slice
        slack = _TOGETHER * one.length + self._slice / 2 * (one.length < self._slice * 4)
        return is_burst and max(abs(one.start - other.start), abs(one.stop - other.stop)) < min(slack, 4 * self._slice)

    def _is_harmonic(self, fundamental: Emission, other: Emission) -> bool:
        (low, high), middle = (
            (k - self._zero_bin for k in (fundamental.low, fundamental.high)),
            (other.low + other.high) / 2,
        )
        if low <= 0 or high > 1.2 * low:
            return False
        number = round(2 * (middle - self._zero_bin) / (low + high))
        return 2 <= number <= _MAX_HARMONIC and number * low <= middle - self._zero_bin <= number * high
