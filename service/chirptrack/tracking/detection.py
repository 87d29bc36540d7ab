"""How far the tracker believes each of a block's sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from chirptrack.estimation.result import Source

# Signal-to-noise ratios over a whole block. Near the first, sources begin to be missed. Noise alone never reaches the
# second.
_FAINT_SNR_DB, _CERTAIN_SNR_DB = 10 * math.log10(50), 20.0
# The share of its ridge that a source explains while it is on. A fit to reverberation stays below the first; the direct
# sound of a sweep is mostly above it, and that of a pulse, whose echoes fall behind it, is above the second.
_POOR_FIT, _GOOD_FIT = 0.5, 0.75
# In a block that its sources explain less of than this, and in the next, those that are this much weaker than the
# strongest may be its reverberation.
_EXPLAINED, _REVERBERATION_RATIO = 0.9, 0.5


class Detection(NamedTuple):
    source: Source
    margin_db: float
    """Its SNR, over that at which sources begin to be missed."""
    is_certain: bool
    """Too strong to be noise."""
    is_poor_fit: bool
    may_be_pulse: bool
    """So plainly a signal of its own that it is worth waiting for the next."""
    is_ignored: bool
    """An echo, which the user wants no track of."""


class Grader:
    """For the blocks of one epoch, in order, each with this many samples over all sensors."""

    def __init__(self, samples: int, track_echoes: bool) -> None:
        self._gain_db, self._track_echoes = 10 * math.log10(samples), track_echoes
        self._last_reverberation = 0.0

    def detections(self, sources: Sequence[Source], fit_quality: float) -> list[Detection]:
        """`fit_quality` is the block's."""
        strongest = max([source.amplitude for source in sources], default=0.0)
        reverberation = _REVERBERATION_RATIO * strongest if fit_quality < _EXPLAINED else 0.0
        floor, self._last_reverberation = max(reverberation, self._last_reverberation), reverberation
        detections = []
        for source in sources:
            snr_db, fit = source.snr_db + self._gain_db, source.fit_quality / source.duty
            detections.append(
                Detection(
                    source,
                    margin_db=snr_db - _FAINT_SNR_DB,
                    is_certain=snr_db > _CERTAIN_SNR_DB,
                    is_poor_fit=fit < _POOR_FIT,
                    may_be_pulse=snr_db > _FAINT_SNR_DB and fit > _GOOD_FIT and source.amplitude > floor,
                    is_ignored=source.echo_of is not None and not self._track_echoes,
                )
            )
        return detections
