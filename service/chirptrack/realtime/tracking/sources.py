"""A block's sources as a table, which is how the tracker's kernels read them."""

import math
import struct
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter

import numpy as np

from chirptrack.maths.estimation.result import Source
from chirptrack.realtime.tracking.kalman import MAX_SIZE, Table

_NUMBERS = (
    *("doa_deg", "doa_std_deg", "doa_misfit_std_deg", "frequency_hz", "chirp_rate_hz_per_s"),
    *("amplitude", "snr_db", "fit_quality", "duty"),
)
_OPTIONAL = "elevation_deg", "elevation_std_deg", "distance_m", "distance_std_m", "echo_of"
_numbers, _optional = attrgetter(*_NUMBERS), attrgetter(*_OPTIONAL)
_NONE_GIVEN, _NANS = (None,) * len(_OPTIONAL), (math.nan,) * len(_OPTIONAL)

DETECTION = np.dtype(
    [
        # As in a `Source`, with NaN for None. Of each array, only as much is filled as the order needs.
        *((name, float) for name in _NUMBERS + _OPTIONAL),
        ("phase_coefficients", float, MAX_SIZE),
        ("covariance", float, (1 + MAX_SIZE) ** 2),
        # What the tracker adds.
        ("centre_delay_s", float),  # how much later than the origin the array's centre hears it; for beats alone
        ("chirp_rate_std_hz_per_s", float),
        ("margin_db", float),  # its SNR, over that at which sources begin to be missed
        ("reverberation", float),  # the amplitude that a fit to its block's reverberation can have
        ("is_certain", bool),  # too strong to be noise
        ("is_poor_fit", bool),
        ("may_be_pulse", bool),  # so plainly a signal of its own that it is worth waiting for the next
        ("is_doubtful", bool),  # it may be a part of an interferer, or the echo of a signal that has just ended
        ("is_ignored", bool),  # an echo, which is to have no track
    ],
    align=True,
)


class Tabulator:
    """For sources of one order."""

    def __init__(self, order: int) -> None:
        filled = f"{len(_NUMBERS + _OPTIONAL) + order}d {8 * (MAX_SIZE - order)}x {(1 + order) ** 2}d"
        self._pack = struct.Struct(f"{filled} {DETECTION.itemsize - struct.calcsize(filled)}x").pack

    def table(self, sources: Sequence[Source]) -> Table:
        """A row of DETECTION for each, with zeros for what the tracker adds."""
        return np.frombuffer(bytearray().join(map(self._row, sources)), DETECTION)

    def _row(self, source: Source) -> bytes:
        given = _optional(source)
        optional = _NANS if given == _NONE_GIVEN else [math.nan if each is None else each for each in given]
        return self._pack(*_numbers(source), *optional, *source.phase_coefficients, *chain(*source.covariance))
