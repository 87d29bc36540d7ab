import numpy as np

from chirptrack.config.tracking import TrackingSettings
from chirptrack.tracking.association import allowed_changes, best_pairing
from chirptrack.tracking.filters import MISSED
from chirptrack.tracking.life import Life
from chirptrack.tracking.phase import FAST_DRIFT, FLYBACK, JUMP, SLOW_DRIFT


def life(state):
    result = Life(1, TrackingSettings(), 0.0)
    if state == "confirmed":
        result.update(1.0, 0.0)
    if state == "suspect":
        result.suspect()
    return result


def test_trust_in_the_track_and_in_the_source_sets_the_change_allowed():
    lives, far = [life("confirmed"), life("tentative"), life("suspect")], [[False, False]] * 3
    assert allowed_changes(lives, [False, True], far, JUMP).tolist() == [
        [FLYBACK, JUMP],
        [FAST_DRIFT, JUMP],
        [FAST_DRIFT, FAST_DRIFT],
    ]
    assert allowed_changes(lives, [False, True], far, FAST_DRIFT).max() == FAST_DRIFT


def test_a_source_near_two_confirmed_tracks_allows_only_a_slow_drift():
    lives = [life("confirmed"), life("confirmed"), life("tentative")]
    changes = allowed_changes(lives, [True, True], [[True, True], [True, False], [False, True]], JUMP)
    assert changes.tolist() == [[SLOW_DRIFT, JUMP]] * 3


def test_the_pairing_is_global_and_refuses_long_odds():
    ratios = np.array([[1e6, 1e5, 0], [1e5, 1, 0], [0, np.nan, 1e-3]])
    assert best_pairing([life("tentative")] * 3, ratios) == [1, 0, MISSED]


def test_confirmed_tracks_choose_first():
    assert best_pairing([life("tentative"), life("confirmed")], np.array([[1e12], [1.0]])) == [MISSED, 0]
