"""What a survey covers, and how long its blocks and slices are. It loads no kernel."""

import math
from dataclasses import dataclass

import numpy as np

from chirptrack.maths.estimation.options import Options
from chirptrack.maths.model.array import Array

METHOD = "survey"
OVERLAP = 4
"""Each block shares one part in this many with the next, so that a burst up to that long is whole in one of them."""

# No sound is this fast, and no radio wave this slow.
_SOUND_M_S = 1e5
# About two syllables. At a radio's rates the limits on size come first.
_BLOCK_S = 0.4
_MIN_SNAPSHOTS, _MAX_SNAPSHOTS, _MAX_SAMPLES = 1 << 11, 1 << 18, 1 << 21
# A slice is this many times as long as a wave takes to cross the array, so that every sensor's holds the same sound.
_CROSSINGS = 4
_MIN_SLICE_LENGTHS = 32


@dataclass(frozen=True)
class Scope:
    """What is surveyed, whatever the tuning."""

    options: Options
    max_sources: int
    band_hz: tuple[float, float] | None


def is_sound(array: Array) -> bool:
    return array.speed_m_s < _SOUND_M_S


def block_snapshots(array: Array, sample_rate_hz: float) -> int:
    """A power of two."""
    wanted = max(
        2 ** round(math.log2(_BLOCK_S * sample_rate_hz)), _MIN_SLICE_LENGTHS * _crossings(array, sample_rate_hz)
    )
    return max(_MIN_SNAPSHOTS, min(wanted, _MAX_SNAPSHOTS, 2 ** int(math.log2(_MAX_SAMPLES / array.sensors))))


def slice_snapshots(array: Array, sample_rate_hz: float, snapshots: int) -> int:
    """The length of the spectrogram's window: about twice as many bins as slices, unless the array needs more."""
    balanced = 2 ** ((snapshots.bit_length() + 2) // 2)
    return min(max(balanced, _crossings(array, sample_rate_hz)), snapshots // _MIN_SLICE_LENGTHS)


def extent_m(array: Array) -> float:
    """The greatest distance between two sensors."""
    return float(np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=2).max())


def _crossings(array: Array, sample_rate_hz: float) -> int:
    return int(2 ** math.ceil(math.log2(max(1.0, _CROSSINGS * extent_m(array) / array.speed_m_s * sample_rate_hz))))
