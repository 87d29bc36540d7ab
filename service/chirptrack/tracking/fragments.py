"""A block that holds a flyback, or the edge of a pulse, can give several sources for one transmitter."""

import math
from collections.abc import Sequence
from itertools import combinations

from chirptrack.estimation.result import Source

# A signal that fills only a part of the block fits badly, or else is fitted as two within a few Fourier bins.
_WHOLE_FIT, _PARTIAL_FIT, _SPLIT_BINS = 0.95, 0.75, 3.0
# How far apart bearings may be and count as one: for a good fit, for a partial one, and in error bars on top of those.
_SAME_BEARING_DEG, _PARTIAL_BEARING_DEG, _SAME_BEARING_STDS = 2.0, 6.0, 3.0


def other_fragments(index: int, sources: Sequence[Source], block_s: float) -> set[int]:
    """The other sources on this one's bearing, if the signal there shows signs of having broken up."""
    group = {number: other for number, other in enumerate(sources) if _share_bearing(sources[index], other)}
    is_broken = any(source.fit_quality < _WHOLE_FIT for source in group.values()) or any(
        abs(one.frequency_hz - other.frequency_hz) * block_s < _SPLIT_BINS
        for one, other in combinations(group.values(), 2)
    )
    return set(group) - {index} if is_broken else set()


def are_halves(one: Source, other: Source) -> bool:
    """Whether two fragments are plainly the two sides of a flyback."""
    return max(one.fit_quality, other.fit_quality) < _PARTIAL_FIT


def _share_bearing(one: Source, other: Source) -> bool:
    apart_deg = abs((one.doa_deg - other.doa_deg + 180) % 360 - 180)
    slack_deg = _SAME_BEARING_DEG if one.fit_quality >= _PARTIAL_FIT else _PARTIAL_BEARING_DEG
    return apart_deg < slack_deg + _SAME_BEARING_STDS * math.hypot(one.doa_std_deg, other.doa_std_deg)
