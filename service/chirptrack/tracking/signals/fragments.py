"""One transmitter can give several sources: at a flyback or a pulse's edge, or if its wavefront is not a plane."""

import math

import numpy as np

from chirptrack.jit import kernel, shared_kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.signals.kalman import Flags, Record

# A signal that fills only a part of the block fits badly, or else is fitted as two within a few Fourier bins.
WHOLE_FIT, _PARTIAL_FIT, _SPLIT_BINS = 0.95, 0.75, 3.0
# How far apart bearings may be and count as one: for a good fit, for a partial one, and in error bars on top of those.
_SAME_BEARING_DEG, _PARTIAL_BEARING_DEG, _SAME_BEARING_STDS = 2.0, 6.0, 3.0
# What a plane wave leaves of a curved or distorted wavefront has its frequency, and less than this of its amplitude.
_SAME_FREQUENCY_BINS, _REMAINDER_RATIO = 0.5, 0.5


@kernel
def other_fragments(index: int, detections: Table, block_s: float) -> Flags:
    """For each detection, whether it may be another part of the same signal as this one."""
    this, are_fragments = detections[index].source, np.empty(len(detections), np.bool_)
    is_broken = _is_broken(this, detections, block_s)
    for number in range(len(detections)):
        other = detections[number].source
        has_frequency = abs(this.frequency_hz - other.frequency_hz) * block_s < _SAME_FREQUENCY_BINS
        is_wavefront = has_frequency and this.amplitude < _REMAINDER_RATIO * other.amplitude
        are_fragments[number] = is_wavefront or (is_broken and number != index and _share_bearing(this, other))
    return are_fragments


@kernel
def _is_broken(this: Record, detections: Table, block_s: float) -> bool:
    """Whether what comes from its bearing fills only a part of the block."""
    for number, one in enumerate(detections):
        if has_phase(one.source) and _share_bearing(this, one.source):
            if one.source.fit_quality < WHOLE_FIT:
                return True
            for other in detections[:number]:
                apart_bins = abs(one.source.frequency_hz - other.source.frequency_hz) * block_s
                if apart_bins < _SPLIT_BINS and has_phase(other.source) and _share_bearing(this, other.source):
                    return True
    return False


@shared_kernel
def has_phase(source: Record) -> bool:
    """Interferers and noise that make up a given count have none, and are no part of any other source."""
    return source.fit_quality > 0


@shared_kernel
def are_halves(one: Record, other: Record) -> bool:
    """Whether two fragments are plainly the two sides of a flyback."""
    return max(one.fit_quality, other.fit_quality) < _PARTIAL_FIT


@kernel
def _share_bearing(one: Record, other: Record) -> bool:
    slack_deg = _SAME_BEARING_DEG if one.fit_quality >= _PARTIAL_FIT else _PARTIAL_BEARING_DEG
    error_deg = math.hypot(one.doa_std_deg, other.doa_std_deg)
    return degrees_apart(one.doa_deg, other.doa_deg) < slack_deg + _SAME_BEARING_STDS * error_deg


@shared_kernel
def degrees_apart(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)
