import numpy as np
from msgspec.structs import replace

from chirptrack.config.tracking import TrackingSettings
from chirptrack.realtime.tracking.association import FORBIDDEN, allowed_changes, best_pairing
from chirptrack.realtime.tracking.detection import Detection
from chirptrack.realtime.tracking.filters import MISSED
from chirptrack.realtime.tracking.life import Life
from chirptrack.realtime.tracking.phase import FAST_DRIFT, FLYBACK, JUMP, SLOW_DRIFT
from chirptrack.realtime.tracking.track import Track
from tests.support.tracking import made_up_source

FAINT = Detection(made_up_source(10, (50, 0)), -1.0, *[False] * 5)
STRONG = replace(FAINT, margin_db=15.0, is_certain=True, may_be_pulse=True)


def track(state):
    life = Life(1, TrackingSettings(), 0.0, may_be_pulse=True)
    for margin_db in {"confirmed": [0.0], "pausing": [None] * 3}.get(state, []):
        life.update(1.0, margin_db)
    if state == "suspect":
        life.suspect()
    return Track(life, 0, FAINT.source)


def test_trust_in_the_track_and_in_the_source_sets_the_change_allowed():
    tracks, far = [track("confirmed"), track("tentative"), track("suspect")], [[False] * 3] * 3
    detections = [FAINT, STRONG, replace(STRONG, is_ignored=True)]
    assert allowed_changes(tracks, detections, far, JUMP).tolist() == [
        [FLYBACK, JUMP, FORBIDDEN],
        [FAST_DRIFT, JUMP, FORBIDDEN],
        [FAST_DRIFT, FAST_DRIFT, FORBIDDEN],
    ]
    assert allowed_changes(tracks, detections, far, FAST_DRIFT).max() == FAST_DRIFT


def test_a_second_pulse_must_be_plain_alike_and_close_by():
    detections = [STRONG, FAINT, replace(STRONG, source=made_up_source(25, (50, 0)))]
    changes = allowed_changes([track("pausing")], detections, [[False] * 3], JUMP)
    assert changes.tolist() == [[FLYBACK, FORBIDDEN, FORBIDDEN]]


def test_a_pulse_at_nearly_the_last_ones_chirp_rate_may_differ_by_more_than_its_error_bars():
    pausing = track("pausing")
    pausing.latest = made_up_source(10, (50, 400))
    detections = [replace(STRONG, source=made_up_source(10, (20, rate))) for rate in (410, 600)]
    assert allowed_changes([pausing], detections, [[False] * 2], JUMP).tolist() == [[JUMP, FLYBACK]]


def test_a_source_near_two_confirmed_tracks_allows_only_a_slow_drift():
    tracks = [track("confirmed"), track("confirmed"), track("tentative")]
    changes = allowed_changes(tracks, [STRONG] * 2, [[True, True], [True, False], [False, True]], JUMP)
    assert changes.tolist() == [[SLOW_DRIFT, JUMP]] * 3


def test_the_pairing_is_global_and_refuses_long_odds():
    ratios = np.array([[1e6, 1e5, 0], [1e5, 1, 0], [0, np.nan, 1e-3]])
    assert best_pairing([track("tentative")] * 3, ratios) == [1, 0, MISSED]


def test_confirmed_tracks_choose_first():
    assert best_pairing([track("tentative"), track("confirmed")], np.array([[1e12], [1.0]])) == [MISSED, 0]
