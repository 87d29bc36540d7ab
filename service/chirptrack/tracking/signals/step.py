"""One block's work on the table of tracks, as one kernel.

It runs for every block in the main process, which no number of workers can relieve.
"""

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking import life
from chirptrack.tracking.signals import filters, initiation
from chirptrack.tracking.signals.association import allowed_changes, pair
from chirptrack.tracking.signals.detection import grade
from chirptrack.tracking.signals.measurement import measure
from chirptrack.tracking.signals.track import MISSED, age, begin


@kernel
def step(
    table: Table,
    count: int,
    started: int,
    sources: Table,
    detections: Table,
    last_detections: Table,
    block_fit: float,
    elapsed_blocks: float,
    models: Table,
) -> tuple[int, int, int]:
    """The first `count` rows of `table` are the tracks, and `started` is the last one's id.

    Returns those two anew, and how many detections were refused a track for want of room.
    """
    model, tracks, refused = models[0], table[:count], 0
    grade(sources, detections, last_detections, tracks, block_fit, model)
    measurements = measure(detections, model)
    is_near = filters.predict(tracks, elapsed_blocks, measurements, model)
    changes = allowed_changes(tracks, detections, is_near, model.max_change)
    ratios, weights = filters.weigh(tracks, measurements, changes, model)
    pair(tracks, ratios)
    for row, track in enumerate(tracks):
        if track.source != MISSED:
            filters.correct(track, measurements[track.source], weights[row, track.source], model)
            if not track.life.is_confirmed:
                initiation.review(track, detections, tracks, model)
    for track in tracks:
        age(track, elapsed_blocks, detections)
    for index, detection in enumerate(detections):
        verdict = initiation.verdict(index, detections, table[:count], is_near, model)
        if verdict == initiation.NO_TRACK:
            continue
        if count == len(table):
            refused += 1
            continue
        track, count, started = table[count], count + 1, started + 1
        begin(track, started, model.rules, index, detection)
        filters.start(track, measurements[index], model)
        if verdict == initiation.SUSPECT:
            life.suspect(track.life, 1)
    return _drop_ended(table[:count]), started, refused


@kernel
def _drop_ended(tracks: Table) -> int:
    """Close up the rest, and return how many they are."""
    count = 0
    for row, track in enumerate(tracks):
        if not life.has_ended(track.life):
            if count < row:
                tracks[count] = track
            count += 1
    return count
