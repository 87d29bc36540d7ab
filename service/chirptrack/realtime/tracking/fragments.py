"""One transmitter can give several sources: at a flyback or a pulse's edge, or if its wavefront is not a plane."""

import math
from collections.abc import Sequence
from itertools import combinations

from chirptrack.maths.estimation.result import Source

# A signal that fills only a part of the block fits badly, or else is fitted as two within a few Fourier bins.
WHOLE_FIT, _PARTIAL_FIT, _SPLIT_BINS = 0.95, 0.75, 3.0
# How far apart bearings may be and count as one: for a good fit, for a partial one, and in error bars on top of those.
_SAME_BEARING_DEG, _PARTIAL_BEARING_DEG, _SAME_BEARING_STDS = 2.0, 6.0, 3.0
# What a plane wave leaves of a curved or distorted wavefront has its frequency, and less than this of its amplitude.
_SAME_FREQUENCY_BINS, _REMAINDER_RATIO = 0.5, 0.5


def other_fragments(index: int, sources: Sequence[Source], block_s: float) -> set[int]:
    """The other sources that may be parts of the same signal as this one."""
    this = sources[index]

    def bins_apart(one: Source, other: Source) -> float:
        return abs(one.frequency_hz - other.frequency_hz) * block_s

    on_bearing = {number: other for number, other in enumerate(sources) if _share_bearing(this, other)}
    is_broken = any(source.fit_quality < WHOLE_FIT for source in on_bearing.values()) or any(
        bins_apart(*pair) < _SPLIT_BINS for pair in combinations(on_bearing.values(), 2)
    )
    wavefronts = {
        number
        for number, other in enumerate(sources)
        if bins_apart(this, other) < _SAME_FREQUENCY_BINS and this.amplitude < _REMAINDER_RATIO * other.amplitude
    }
    return wavefronts | (set(on_bearing) - {index} if is_broken else set())


def are_halves(one: Source, other: Source) -> bool:
    """Whether two fragments are plainly the two sides of a flyback."""
    return max(one.fit_quality, other.fit_quality) < _PARTIAL_FIT


def _share_bearing(one: Source, other: Source) -> bool:
    apart_deg = abs(math.remainder(one.doa_deg - other.doa_deg, 360))
    slack_deg = _SAME_BEARING_DEG if one.fit_quality >= _PARTIAL_FIT else _PARTIAL_BEARING_DEG
    return apart_deg < slack_deg + _SAME_BEARING_STDS * math.hypot(one.doa_std_deg, other.doa_std_deg)
