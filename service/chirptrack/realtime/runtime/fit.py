"""Noticing a lasting poor fit, which is how wrong channel phases show."""

import statistics
from collections import deque
from operator import sub

import numpy as np

from chirptrack.maths.estimation.table import SOURCE
from chirptrack.realtime.digest import Digest

_BLOCKS = 15
# The median is about 0.95 with random phase errors of 15 degrees, 0.93 on real recordings, and 0.86 if half of a line's
# channels drift by 90 degrees, which a change of bearing mimics better than any other such drift.
_POOR, _GOOD = 0.9, 0.92
# Radar boards are mostly used uncalibrated, and then fit 0.67 to 0.97. Eight channels in the wrong order fit about 0.4.
_DWELL_POOR, _DWELL_GOOD = 0.55, 0.6
_LASTING_S = 2.0
# Two phase polynomials that part by less than this over a block are one waveform.
_SAME_WAVEFORM_RAD = 1.0


def plane_wave_fit(digest: Digest, block_s: float) -> float:
    """The share of the sources' ridges that the strongest source of each waveform explains. Interferers play no part.

    Enough plane waves can make up any pattern of phases, so one emitter on scrambled channels may fit perfectly as
    several sources that differ only in angle.
    """
    if digest.wavefront_fit is not None:
        return digest.wavefront_fit
    table = np.frombuffer(digest.table, SOURCE)
    columns = [table[name].tolist() for name in ("amplitude", "duty", "fit_quality", "phase_coefficients")]
    distinct: list[list[float]] = []
    explained = total = 0.0
    for amplitude, duty, fit_quality, coefficients in zip(*columns, strict=True):
        total += amplitude**2 * duty / fit_quality
        if all(_do_part(coefficients, stronger, block_s) for stronger in distinct):
            distinct.append(coefficients)
            explained += amplitude**2
    return explained / total if total else 1.0


def _do_part(one: list[float], other: list[float], block_s: float) -> bool:
    """Whether their phases differ at any of nine times across the block. Most do at the first."""
    differences = list(map(sub, one, other))
    for eighth in range(-4, 5):
        time_s, parting_rad = block_s * eighth / 8, 0.0
        for difference in reversed(differences):
            parting_rad = (parting_rad + difference) * time_s
        if abs(parting_rad) > _SAME_WAVEFORM_RAD:
            return True
    return False


class FitWatch:
    """Follows the median fit of the latest blocks that held sources; empty blocks say nothing about the array."""

    def __init__(self) -> None:
        self.quality = 1.0
        self.complaint: str | None = None
        self._latest: deque[tuple[Digest, float]] = deque(maxlen=_BLOCKS)
        self._poor_since_s: float | None = None

    def add(self, digest: Digest, block_s: float) -> None:
        if digest.count:
            self._latest.append((digest, block_s))

    def review(self, now_s: float) -> None:
        """Call this about once a second."""
        self.quality = statistics.median([plane_wave_fit(*block) for block in self._latest] or [1.0])
        is_dwell = any(digest.wavefront_fit is not None for digest, _ in self._latest)
        poor, good = (_DWELL_POOR, _DWELL_GOOD) if is_dwell else (_POOR, _GOOD)
        if len(self._latest) < _BLOCKS or self.quality >= (good if self.complaint else poor):
            self.complaint = self._poor_since_s = None
        elif self._poor_since_s is None:
            self._poor_since_s = now_s
        elif now_s - self._poor_since_s >= _LASTING_S:
            self.complaint = (
                "the signal keeps fitting poorly: check the channel order and [array], then run `chirptrack calibrate` "
                "(strong multipath, or a signal that is no chirp, looks the same)"
            )
