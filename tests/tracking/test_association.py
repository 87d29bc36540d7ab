import numpy as np
from scipy.optimize import linear_sum_assignment

from chirptrack.tracking.signals.assignment import FREE, cheapest_assignment
from chirptrack.tracking.signals.association import FORBIDDEN, allowed_changes, pair
from chirptrack.tracking.signals.phase import FAST_DRIFT, FLYBACK, JUMP, SLOW_DRIFT
from chirptrack.tracking.signals.track import MISSED
from tests.support.tracking import graded, made_up_source, track_table

FAINT, STRONG = made_up_source(10, (50, 0), snr_db=-14.0), made_up_source(10, (50, 0))


def changes(tracks, sources, is_near=False, max_change=JUMP):
    is_near = np.full((len(tracks), len(sources)), is_near)
    return allowed_changes(tracks, graded(sources), is_near, max_change).tolist()


def pairing(states, likelihood_ratios):
    tracks = track_table(*states)
    pair(tracks, np.array(likelihood_ratios, float))
    return tracks["source"].tolist()


def test_trust_in_the_track_and_in_the_source_sets_the_change_allowed():
    tracks = track_table("confirmed", "tentative", "suspect")
    sources = [FAINT, STRONG, made_up_source(10, (50, 0), echo_of=1)]
    assert changes(tracks, sources) == [
        [FLYBACK, JUMP, FORBIDDEN],
        [FAST_DRIFT, JUMP, FORBIDDEN],
        [FAST_DRIFT, FAST_DRIFT, FORBIDDEN],
    ]
    assert np.max(changes(tracks, sources, max_change=FAST_DRIFT)) == FAST_DRIFT


def test_a_second_pulse_must_be_plain_alike_and_close_by():
    sources = [STRONG, FAINT, made_up_source(25, (50, 0))]
    assert changes(track_table("pausing"), sources) == [[FLYBACK, FORBIDDEN, FORBIDDEN]]


def test_a_pulse_at_nearly_the_last_ones_chirp_rate_may_differ_by_more_than_its_error_bars():
    pausing = track_table("pausing", latest=made_up_source(10, (50, 400)))
    assert changes(pausing, [made_up_source(10, (20, rate)) for rate in (410, 600)]) == [[JUMP, FLYBACK]]


def test_a_source_near_two_confirmed_tracks_allows_only_a_slow_drift():
    tracks = track_table("confirmed", "confirmed", "tentative")
    assert changes(tracks, [STRONG] * 2, [[True, True], [True, False], [False, True]]) == [[SLOW_DRIFT, JUMP]] * 3


def test_the_pairing_is_global_and_refuses_long_odds():
    assert pairing(["tentative"] * 3, [[1e6, 1e5, 0], [1e5, 1, 0], [0, np.nan, 1e-3]]) == [1, 0, MISSED]


def test_confirmed_tracks_choose_first():
    assert pairing(["tentative", "confirmed"], [[1e12], [1.0]]) == [MISSED, 0]


def test_sources_may_outnumber_tracks_and_be_infinitely_likely():
    assert pairing(["confirmed"] * 2, [[1.0, np.inf, 5.0], [2.0, np.inf, 0.0]]) == [2, 1]


def test_the_assignment_is_as_cheap_as_scipys():
    random = np.random.default_rng(0)
    for _ in range(500):
        rows, spare = random.integers(0, 9, 2)
        # Whole numbers tie, and most pairs in a tracker cost nothing.
        costs = -1.0 * random.integers(9, size=(rows, rows + spare)) * (random.random((rows, rows + spare)) < 0.6)
        owners = cheapest_assignment(costs)
        taken = np.flatnonzero(owners != FREE)
        assert sorted(owners[taken]) == list(range(rows))
        assert costs[owners[taken], taken].sum() == costs[linear_sum_assignment(costs)].sum()
