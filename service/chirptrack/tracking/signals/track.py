"""What is kept of a track."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import SOURCE, Table
from chirptrack.tracking import life
from chirptrack.tracking.signals import angle, phase
from chirptrack.tracking.signals.kalman import Record

# A target's distance, as degrees(log(metres)), changes at the same rates as its angles do, so one filter serves all.
COORDINATES = BEARING, ELEVATION, LOG_DISTANCE = range(3)
MISSED = -1

TRACK = np.dtype(
    [
        ("life", life.LIFE),
        ("source", int),  # the index of its detection in this block, or MISSED
        ("latest", SOURCE),
        ("misfit_shares", float),
        ("information", float),
        ("place", angle.FILTER, len(COORDINATES)),
        ("phase", phase.FILTER),
    ],
    align=True,
)

# The weight that a detection keeps, with each later one, in a track's steady error: a memory of about ten.
_MEMORY = 0.9


@kernel
def begin(track: Record, id: int, rules: Record, index: int, detection: Record) -> None:
    """All but its filters."""
    life.begin(track.life, id, rules, detection.margin_db, detection.may_be_pulse)
    track.source, track.misfit_shares, track.information = index, 0.0, 0.0
    _take(track, detection.source)


@kernel
def age(track: Record, elapsed_blocks: float, detections: Table) -> None:
    """Take note of a block, once the track's `source` is set."""
    if track.source == MISSED:
        life.miss(track.life, elapsed_blocks)
    else:
        detection = detections[track.source]
        life.hit(track.life, elapsed_blocks, detection.margin_db, detection.may_be_pulse)
        _take(track, detection.source)


@kernel
def _take(track: Record, source: Record) -> None:
    track.latest, variance = source, source.doa_std_deg**2
    if variance:
        track.misfit_shares = _MEMORY * track.misfit_shares + source.doa_misfit_std_deg**2 / variance
        track.information = _MEMORY * track.information + 1 / variance


@kernel
def steady_std_deg(track: Record) -> float:
    """The error that misfit, such as multipath, gives its bearings. It may never change, so it cannot average out.

    Each detection counts as much here as in the filter.
    """
    return math.sqrt(track.misfit_shares / track.information) if track.information else 0.0
