import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack.fusion import crossings
from chirptrack.fusion.fuser import Fuser
from chirptrack.fusion.live import Aligner
from chirptrack.tracking.base import radar_fields
from chirptrack_clients import Fixes, Tracks
from tests.support.stations import CHANNEL_HZ, Emitter, Post, fused, is_covered, miss_m, track, triangle

# From the west and east stations, both ghosts of these two lie ahead as well.
TWO = [Emitter(-300 + 1000j), Emitter(400 + 2200j)]
PAIR = "west", "east"


def misses_m(message, emitters):
    """From each fix to the nearest emitter."""
    return [min(abs(miss_m(fix, each.place_m)) for each in emitters) for fix in message.fixes]


def ids_of(messages):
    return {fix.id for message in messages for fix in message.fixes}


def test_two_bearings_at_right_angles_against_a_case_worked_by_hand():
    """Each is 1414 m long and 1 degree wide, so the error is 24.7 m each way."""
    posts = [Post("a", -1000, 30, std_deg=0), Post("b", 1000, 200, std_deg=0)]
    messages = fused(posts, [Emitter(1000j)], 1.5)
    [fix] = messages[-1].fixes
    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx((48 + 1000 / 111_190, 11), abs=1e-6)
    np.testing.assert_allclose(fix.covariance_m2, 24.68**2 * np.eye(2), atol=1)
    assert (fix.stations, fix.frequency_hz) == (("a", "b"), pytest.approx(CHANNEL_HZ, abs=500))
    assert [each.bearings[0].fix for each in messages[-1].stations] == [1, 1] and not messages[2].fixes


@pytest.mark.parametrize("centre", [(48.0, 11.0), (-85.0, 179.9)])
def test_far_stations_allow_for_the_earths_curve(centre):
    posts = [Post(str(place), place, std_deg=0, centre=centre) for place in (-80e3, 80e3, 150e3j)]
    [fix] = fused(posts, [Emitter(20e3 + 60e3j)], 0.6)[-1].fixes
    assert abs(miss_m(fix, 20e3 + 60e3j, centre)) < 10


def test_two_stations_cannot_tell_two_emitters_from_their_ghosts_and_a_third_can():
    messages = fused(triangle(), TWO, 6, is_up=lambda post, time_s: post.name != "north" or time_s >= 4)
    assert not ids_of(messages[:16]) and messages[15].stations[2].state == "silent"
    assert len(misses := misses_m(messages[-1], TWO)) == 2 and max(misses) < 40


@pytest.mark.parametrize(
    "second",
    [
        Emitter(400 + 2200j, CHANNEL_HZ + 12.5e3),
        Emitter(400 + 2200j, is_on=lambda time_s: time_s >= 11),
    ],
    ids=["on the next channel", "after the first is known"],
)
def test_two_stations_fix_two_emitters_that_differ(second):
    messages = fused(triangle(PAIR), [TWO[0], second], 13, 0.5)
    assert len(misses := misses_m(messages[-1], TWO)) == len(ids_of(messages)) == 2 and max(misses) < 60


def test_stations_that_each_hear_their_own_emitter_give_no_fix():
    emitters = [
        Emitter(place, heard_by=[name]) for name, place in zip((*PAIR, "north"), (500j, 2500j, 900), strict=True)
    ]
    assert not ids_of(fused(triangle(), emitters, 3))


def test_the_ellipse_allows_for_a_pairing_that_stays_in_doubt():
    """From the west the two are 3 degrees apart, so either may go with either bearing from the east."""
    emitters = [
        Emitter(-2000 + cmath.rect(2000, math.radians(40))),
        Emitter(-2000 + cmath.rect(3500, math.radians(43))),
    ]
    together = fused(triangle(PAIR), emitters, 12, 0.5)[-1].fixes
    apart = [fused(triangle(PAIR), [each], 2, 0.5)[-1].fixes[0] for each in emitters]
    areas = [sorted(np.linalg.det(fix.covariance_m2) ** 0.5 for fix in fixes) for fixes in (together, apart)]
    assert len(together) == 2 and min(np.divide(*areas)) > 1.5
    assert all(any(is_covered(fix, each.place_m) for fix in together) for each in emitters)


def test_a_track_that_has_long_been_silent_is_not_crossed_with_a_new_one():
    fuser, (west, east) = Fuser(PAIR), triangle(PAIR)
    for time_s in np.arange(0, 6, 0.25).tolist():
        coasting = {"state": "coasting", "source": None} if time_s > 1 else {}
        fuser.feeds[0].take(Tracks(**west.holding([track(1, 45.0, **coasting)], time_s)), time_s)
        fuser.feeds[1].take(Tracks(**east.holding([track(1, -145.0)] * (time_s > 3), time_s)), time_s)
        assert not fuser.fuse(time_s, None)["fixes"]


def test_a_fix_keeps_its_id_while_it_moves_and_stations_vanish_and_restart():
    car, posts = Emitter(lambda time_s: -500 + 1200j + 30 * time_s), triangle()

    def is_up(post, time_s):
        post.run_id = "second" if post.name == "west" and time_s >= 12 else "first"
        return post.name != "north" or not 2 < time_s < 10

    messages = fused(posts, [car], 14, 0.5, is_up)
    assert ids_of(messages) == {1} and {len(each.fixes[0].stations) for each in messages[1:]} == {2, 3}
    assert all(is_covered(each.fixes[0], car.place_m(each.time_s)) for each in messages[1:])


@pytest.mark.parametrize(
    ("keys", "state"),
    [({"stale": True}, "stale"), ({"heading_deg": None}, "unplaced"), ({"latitude_deg": 0}, "unplaced")],
)
def test_a_station_with_no_good_place_is_left_out_and_spoils_nothing(keys, state):
    posts = triangle()
    posts[0].platform = keys
    last = fused(posts, TWO[1:], 1.5)[-1]
    assert last.stations[0].state == state and last.fixes[0].stations == ("east", "north")
    assert misses_m(last, TWO)[0] < 40


ODD = st.sampled_from([0.0, -1.0, 1e-300, 1e6, 9e11, -1e300]) | st.floats(-400, 400)
TRACK_KEYS = "doa_deg", "doa_std_deg", "doa_rate_deg_per_s", "frequency_hz", "bandwidth_hz", "x_m", "y_m", "length_m"


@given(
    st.lists(st.dictionaries(st.sampled_from(TRACK_KEYS), ODD), max_size=3),
    st.lists(st.lists(ODD, min_size=1, max_size=2), min_size=2, max_size=2),
    st.dictionaries(st.sampled_from(["longitude_deg", "heading_deg", "heading_std_deg", "position_std_m"]), ODD),
)
def test_no_numbers_from_one_station_cost_the_others_their_fix(changes, covariance, platform):
    posts, fuser, elsewhere = [*triangle(), Post("odd", 0j, platform=platform)], Fuser("abcd"), Emitter(1000j, 2e9)
    odd = [track(id, 0.0, xy_covariance=covariance) | keys for id, keys in enumerate(changes)]
    for time_s in (0, 0.25):
        for feed, post in zip(fuser.feeds, posts, strict=True):
            message = post.holding(odd, time_s) if post.name == "odd" else post.message([elsewhere], time_s)
            feed.take(Tracks(**message), time_s)
        fixes = Fixes(**fuser.fuse(time_s, None)).fixes
    assert any(abs(miss_m(fix, 1000j)) < 40 for fix in fixes)


def test_bearings_that_hardly_cross_give_no_fix():
    for place_m in (100e3j, 0j, 5000 + 1j):
        assert not ids_of(fused(triangle(PAIR), [Emitter(place_m)], 2))


def test_a_crowded_channel_is_counted_and_costs_the_others_nothing(monkeypatch):
    monkeypatch.setattr(crossings, "MAX_PAIRS", 11)
    fuser, alone = Fuser(["a", "b", "c"]), Emitter(1000j, 440e6)
    for time_s in (0, 0.25):
        for feed, post in zip(fuser.feeds, triangle(), strict=True):
            feed.take(Tracks(**post.message([*TWO, alone], time_s)), time_s)
        message = Fixes(**fuser.fuse(time_s, None))
    assert fuser.crowded == 6 and [round(fix.frequency_hz, -6) for fix in message.fixes] == [440e6]


def test_the_ellipses_cover_the_truth_though_each_compass_is_off():
    random, covered = np.random.default_rng(3), []
    for seed in range(60):
        posts, place_m = triangle(seed=seed), complex(*random.uniform(-1500, 1500, 2)) + 1500j
        for post in posts:
            post.bias_deg = random.normal()
        covered += [is_covered(fix, place_m) for fix in fused(posts, [Emitter(place_m)], 0.5)[-1].fixes]
    assert len(covered) >= 58 and 0.87 <= np.mean(covered) < 1


def car(route=lambda time_s: -900 + 15 * time_s):
    return [Post("car", route, 90, bias_deg=1, std_deg=1, platform={"position_std_m": 3})]


def test_one_moving_station_fixes_still_emitters_by_itself():
    messages = fused(car(), TWO, 120, 2)
    assert not messages[5].fixes and ids_of(messages) == {1, 2} and max(misses_m(messages[-1], TWO)) < 150
    assert all(any(is_covered(fix, each.place_m) for each in TWO) for message in messages for fix in message.fixes)


def test_it_joins_a_beacons_transmissions_but_not_those_of_two_that_take_turns():
    def beacon(place_m, period_s, start_s=0):
        return Emitter(place_m, is_on=lambda time_s: (time_s - start_s) % period_s < 4)

    messages = fused(car(), [beacon(1000j, 20)], 124, 2)
    assert ids_of(messages) == {1} and is_covered(messages[-1].fixes[0], 1000j)
    two = [beacon(TWO[0].place_m, 40), beacon(TWO[1].place_m, 40, 20)]
    assert all(miss < 300 for message in fused(car(), two, 124, 2) for miss in misses_m(message, TWO))


def test_a_station_that_stands_fixes_nothing_however_its_position_wanders():
    jitter = np.random.default_rng(0).normal(0, 3, (100, 2)) @ [1, 1j]
    passing = Emitter(lambda time_s: 300j + 10 * (time_s - 50))
    assert not ids_of(fused(car(lambda time_s: jitter[round(time_s)]), [passing, TWO[0]], 100, 1))


def test_radars_tracks_of_one_object_merge_and_those_of_two_do_not():
    """The radars face each other across 20 m. Both see two people a metre apart, and one sees a third."""
    people = [10 + 0.5j, 10 - 0.5j, 3 + 4j]
    posts, fuser = [Post("a", 0j, 90), Post("b", 20 + 0j, 270)], Fuser(["a", "b"])
    for time_s in (0, 0.25):
        for feed, post, seen in zip(fuser.feeds, posts, (people, people[1::-1]), strict=True):
            ahead = cmath.rect(1, math.radians(90 - post.heading_deg))
            offsets = [(place_m - post.place_m) / ahead - 0.15 for place_m in seen]  # each sees the near side
            keys = {"radar": radar_fields([1.0], [0.1]), "xy_covariance": [[0.01, 0], [0, 0.01]]}
            tracks = [track(id, 0.0, x_m=each.real, y_m=each.imag, **keys) for id, each in enumerate(offsets, 1)]
            feed.take(Tracks(**post.holding(tracks, time_s)), time_s)
        fixes = Fixes(**fuser.fuse(time_s, None)).fixes
    assert [(fix.stations, fix.frequency_hz) for fix in fixes] == [(("a", "b"), None)] * 2 + [(("a",), None)]
    assert [abs(miss_m(*each)) for each in zip(fixes, people, strict=True)] == pytest.approx([0, 0, 0.15], abs=0.01)


def test_a_late_station_is_waited_for_so_that_a_fast_emitter_is_fixed_where_it_was():
    plane, posts, start_s = Emitter(lambda time_s: -1000 + 1500j + 100 * time_s), triangle(), 1.7e9
    aligner, fixes = Aligner(Fuser([post.name for post in posts])), []
    for now_s in np.arange(0, 20, 0.25).tolist():
        for number, (post, delay_s) in enumerate(zip(posts, (0.1, 0.5, 4.0), strict=True)):
            if now_s >= delay_s and (number < 2 or now_s < 12):
                message = post.message([plane], now_s - delay_s, round(1e9 * (start_s + now_s - delay_s)))
                aligner.take(number, Tracks(**message), start_s + now_s)
        if fields := aligner.fuse(start_s + now_s):
            fixes += [(fix, fields["time_ns"] / 1e9 - start_s) for fix in Fixes(**fields).fixes]
    assert all(is_covered(fix, plane.place_m(time_s)) for fix, time_s in fixes)
    counts = [len(fix.stations) for fix, _ in fixes]
    assert counts.count(3) > 15 and counts[-1] == 2 and fixes[-1][1] > 18 and aligner.late[2] > 0
