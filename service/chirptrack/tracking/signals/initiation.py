"""Which detections deserve a track of their own, and which new tracks are suspect."""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking import life
from chirptrack.tracking.signals.fragments import WHOLE_FIT, are_halves, other_fragments
from chirptrack.tracking.signals.kalman import Flags, Record
from chirptrack.tracking.signals.track import MISSED

NO_TRACK, SUSPECT, TRUSTED = range(3)


@kernel
def verdict(index: int, detections: Table, tracks: Table, is_near: Flags, model: Record) -> int:
    """What a detection earns. `is_near` lacks the rows of the tracks that began in this block, which come last."""
    detection = detections[index]
    if detection.is_ignored or detection.is_ambiguous:
        return NO_TRACK
    for row, track in enumerate(tracks):
        if track.source == index:
            return NO_TRACK
        if life.state(track.life) == life.COASTING and is_near[row, index]:
            return NO_TRACK  # a bad fit to that track's target, rather than a new one in its place
    is_suspect, are_fragments = _is_doubtful(detection, tracks), _fragments(index, detections, model)
    for track in tracks:
        if track.source != MISSED and are_fragments[track.source]:
            if are_halves(detection.source, track.latest):
                return NO_TRACK
            is_suspect = True
    return SUSPECT if is_suspect else TRUSTED


@kernel
def review(track: Record, detections: Table, tracks: Table, model: Record) -> None:
    """A tentative track that moves onto a fragment, or any doubtful source, is as suspect as one born there.

    A suspect that goes on to fill a block, with no fragment beside it, was a target after all.
    """
    detection, are_fragments = detections[track.source], _fragments(track.source, detections, model)
    is_doubtful = _is_doubtful(detection, tracks)
    for other in tracks:
        is_doubtful |= other.life.is_confirmed and other.source != MISSED and are_fragments[other.source]
    if is_doubtful and not track.life.is_suspect:
        life.suspect(track.life, 0)
    elif detection.source.fit_quality >= WHOLE_FIT and not are_fragments.any():
        track.life.is_suspect = False


@kernel
def _fragments(index: int, detections: Table, model: Record) -> Flags:
    """Blocks that are aligned to a known waveform hold no flyback."""
    if model.has_transmitter:
        return np.zeros(len(detections), np.bool_)
    return other_fragments(index, detections, model.block_s)


@kernel
def _is_doubtful(detection: Record, tracks: Table) -> bool:
    """A poor fit is doubted only beside a confirmed track, whose reverberation it may be."""
    has_company = False
    for track in tracks:
        has_company |= track.life.is_confirmed
    return detection.is_doubtful or (detection.is_poor_fit and has_company)
