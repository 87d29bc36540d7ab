"""The tracker alone, on made-up detections."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from tests.support.tracking import (
    BLOCK_S,
    block_at,
    established,
    made_up_source,
    sonar_settings,
    tracker_for,
    tracks_after,
)


def chirp_at(blocks, random=None, doa_deg=10.0, rate=0.5, series=(-100, 2), **keys):
    """A target that moves `rate` degrees a second along one phase polynomial."""
    time_s = blocks * BLOCK_S
    coefficients = Polynomial([0, *series])(Polynomial([time_s, 1])).coef[1:]
    return made_up_source(doa_deg + rate * time_s, coefficients, random, **keys)


def follow(blocks, sources_at, order=2, **sections):
    """The tracks after each of these blocks."""
    tracker = tracker_for(sonar_settings(order, **sections))
    return [tracks_after(tracker, block_at(block), sources_at(block)) for block in blocks]


def states(history):
    return [" ".join(f"{track['id']}{track['state'][:3]}" for track in tracks) for tracks in history]


def ids(history):
    return {track["id"] for tracks in history for track in established(tracks)}


def seen_in(*blocks):
    return lambda block: [chirp_at(block)] if block in blocks else []


def test_confirmation_coasting_and_deletion():
    history = follow(range(10), seen_in(0, 1, 2, 4, 9), tracking={"coast_blocks": 2})
    assert states(history) == ["1ten", "1con", "1con", "1coa", "1con", "1coa", "1coa", "", "", "2ten"]
    assert [tracks[0]["source"] for tracks in history[2:5]] == [0, None, 0]


def test_m_of_n():
    rules = {"confirm_hits": 3, "confirm_blocks": 5}
    assert states(follow(range(5), seen_in(0, 2, 4), tracking=rules)) == ["1ten"] * 4 + ["1con"]
    assert states(follow(range(5), seen_in(0, 2), tracking=rules)) == ["1ten"] * 4 + [""]


def test_existence_follows_strength_and_record():
    def existences(snr_db, *blocks):
        history = follow(range(14), lambda block: [chirp_at(block, snr_db=snr_db)] if block in blocks else [])
        return [tracks[0]["existence"] for tracks in history]

    strong, faint = existences(0, *range(12)), existences(-16, 0, 1, 3, 4, 6, 9, 11)
    assert faint[0] < 0.5 < strong[0] < strong[11] == faint[11] == 1
    assert 0 < strong[13] < strong[12] < 0.5 < faint[13] < faint[12] < 1


def test_a_coasting_track_follows_its_polynomial():
    series = (-100, 3, -0.2, 0.004)
    (track,) = follow(range(24), lambda block: [chirp_at(block, series=series)] if block < 20 else [], order=4)[-1]
    truth = chirp_at(23, series=series)
    assert track["state"] == "coasting"
    assert track["phase_coefficients"] == pytest.approx(truth.phase_coefficients, abs=0.01)
    assert (track["doa_deg"], track["doa_rate_deg_per_s"]) == pytest.approx((truth.doa_deg, 0.5), abs=0.01)
    assert track["age_s"] == pytest.approx(23 * BLOCK_S)


def test_covariances_cover_the_errors_and_beat_one_block():
    doa_errors, doa_scores, phase_scores = [], [], []
    for seed in range(100):
        random = np.random.default_rng(seed)
        (track,) = follow(range(20), lambda block, random=random: [chirp_at(block, random)])[-1]
        off = np.array([track["doa_deg"] - chirp_at(19).doa_deg, track["doa_rate_deg_per_s"] - 0.5])
        doa_scores.append(off @ np.linalg.solve(track["doa_covariance"], off))
        doa_errors.append(off[0])
        off = np.subtract(track["phase_coefficients"], chirp_at(19).phase_coefficients)
        phase_scores.append(off @ np.linalg.solve(track["phase_covariance"], off))
    # Two degrees of freedom each; a steady target sits below that, since the filters allow for manoeuvres.
    assert 0.5 < np.mean(doa_scores) < 2.4
    assert 0.5 < np.mean(phase_scores) < 2.4
    assert np.std(doa_errors) < 0.6 * 0.2


def test_shed_blocks_are_not_misses():
    random = np.random.default_rng(0)
    history = follow([0, 1, 2, 3, 12, 13, 40, 47, 48], lambda block: [chirp_at(block, random)])
    assert states(history)[1:] == ["1con"] * 8


def test_a_track_holds_when_the_hop_skips_a_thousand_blocks():
    random = np.random.default_rng(1)
    history = follow(
        range(0, 40_000, 1000),
        lambda block: [made_up_source(block / 1000, (50, 0, 0, 0), random)],
        order=4,
        window={"hop": 128_000},
    )
    assert states(history)[1:] == ["1con"] * 39


def test_overlapping_blocks_count_once():
    eighths = np.arange(30) / 8
    burst = follow(eighths, lambda block: [chirp_at(block)] if block < 0.9 else [], window={"hop": 16})
    assert not ids(burst)
    steady = follow(eighths, lambda block: [chirp_at(block)], window={"hop": 16})
    assert states(steady) == ["1ten"] * 8 + ["1con"] * 22


@pytest.mark.parametrize("view_deg", [(-180, 180), (0, 360)])
def test_angles_wrap_on_a_circle(view_deg):
    array = {"sensors": 5, "radius_m": 1, "speed_m_s": 1500, "field_of_view_deg": view_deg}
    random, low_deg = np.random.default_rng(2), view_deg[0]

    def true_deg(block):
        return (4 * block - 20 - low_deg) % 360 + low_deg

    history = follow(range(200), lambda block: [made_up_source(true_deg(block), (50, 0), random)], array=array)
    assert states(history)[1:] == ["1con"] * 199
    for block, (track,) in enumerate(history):
        assert view_deg[0] <= track["doa_deg"] <= view_deg[1]
        assert abs((track["doa_deg"] - true_deg(block) + 180) % 360 - 180) < 1


def test_a_track_coasts_no_further_than_the_field_of_view():
    history = follow(range(9), lambda block: [chirp_at(block, doa_deg=70, rate=3)] if block < 5 else [])
    assert history[-1][0]["doa_deg"] == 90


def test_bearings_that_scatter_far_beyond_their_error_bars():
    random = np.random.default_rng(3)
    history = follow(range(60), lambda block: [chirp_at(block, doa_deg=random.normal(10, 8), rate=0)])
    assert ids(history) == {1}
    (track,) = history[-1]
    assert abs(track["doa_deg"] - 10) < 3 * track["doa_std_deg"]
    assert 1 < track["doa_std_deg"] < 8


def test_elevation_and_distance_are_filtered_and_cover_the_truth():
    def sources(block):
        place = {"elevation_deg": random.normal(20 + block, 0.5), "distance_m": random.normal(3 - 0.05 * block, 0.06)}
        return [chirp_at(block, random, elevation_std_deg=0.5, distance_std_m=0.06, **place)]

    random = np.random.default_rng(4)
    tracks = [follow(range(21), sources)[-1][0] for _ in range(40)]
    for name, unit, truth, std in (("elevation", "deg", 40, 0.5), ("distance", "m", 2, 0.06)):
        errors, bars = np.array([(track[f"{name}_{unit}"] - truth, track[f"{name}_std_{unit}"]) for track in tracks]).T
        assert np.mean(np.abs(errors) < 2 * bars) >= 0.9
        assert bars.mean() < 0.8 * std


def test_a_track_has_a_distance_only_while_its_sources_do():
    near = {"distance_m": 5.0, "distance_std_m": 1.0}
    history = follow(range(4), lambda block: [chirp_at(block, **(near if block in (1, 2) else {}))])
    assert [track["distance_m"] for (track,) in history] == [None, pytest.approx(5), pytest.approx(5), None]
    assert history[-1][0]["elevation_deg"] is None


def test_one_waveform_on_one_bearing_is_told_apart_by_elevation():
    def sources(block):
        return [chirp_at(block, elevation_deg=each, elevation_std_deg=0.5) for each in (10.0, 50.0)[:: (-1) ** block]]

    assert [round(track["elevation_deg"]) for track in established(follow(range(8), sources)[-1])] == [10, 50]


@pytest.mark.parametrize(("misfit_deg", "low_deg", "high_deg"), [(0, 0, 2.5), (5.9, 5.8, 6)])
def test_noise_averages_out_and_misfit_does_not(misfit_deg, low_deg, high_deg):
    fields = {"doa_std_deg": 6, "doa_misfit_std_deg": misfit_deg, "elevation_deg": 9.0, "elevation_std_deg": 6.0}
    (track,) = follow(range(60), lambda block: [chirp_at(block, rate=0, **fields)])[-1]
    assert low_deg < track["doa_std_deg"] < high_deg
    assert low_deg < track["elevation_std_deg"] < high_deg
    assert track["doa_covariance"][0][0] == pytest.approx(track["doa_std_deg"] ** 2)


@pytest.mark.parametrize(("track_echoes", "expected"), [(False, [10]), (True, [40, 10])])
def test_an_echo_has_a_track_only_if_asked(track_echoes, expected):
    def sources(block):
        return [chirp_at(block, doa_deg=40, rate=0, series=(-104, 2), echo_of=1), chirp_at(block, rate=0)]

    tracks = follow(range(5), sources, tracking={"track_echoes": track_echoes})[-1]
    assert [round(track["doa_deg"]) for track in tracks] == expected


def test_a_track_that_began_on_an_echo_gives_way_to_the_first_arrival():
    def sources(block):
        echo = chirp_at(block, doa_deg=40, rate=0, series=(-104, 2), echo_of=None if block < 4 else 1)
        return [echo] if block < 4 else [echo, chirp_at(block, rate=0)]

    assert states(follow(range(11), sources))[3:] == ["1con", "1coa 2ten", *["1coa 2con"] * 4, "2con", "2con"]


def test_a_poor_fit_beside_a_confirmed_track_needs_four_hits_in_a_row():
    def sources(block):
        return [chirp_at(block)] + [chirp_at(block, doa_deg=-40, series=(90, 5), fit_quality=0.3)] * (block in seen)

    seen = (3, 4, 5, 7, 8, 9, 10)
    assert states(follow(range(11), sources))[5:] == ["1con 2ten", "1con", *["1con 3ten"] * 3, "1con 3con"]


def test_a_target_that_appears_in_mid_block_on_anothers_bearing_is_confirmed_by_its_first_whole_block():
    def sources(block):
        return [chirp_at(block)] + [chirp_at(block, series=(90, 5), fit_quality=0.6 if block == 3 else 1)] * (block > 2)

    assert states(follow(range(5), sources))[3:] == ["1con 2ten", "1con 2con"]


def test_between_pulses_a_track_keeps_the_last_ones_frequency():
    ping = made_up_source(10, (50, 400), fit_quality=0.3, duty=0.3)
    (track,) = follow(range(4), lambda block: [ping] * (block == 0))[-1]
    assert track["frequency_hz"] == pytest.approx(ping.frequency_hz)


def test_two_pingers_with_one_waveform_keep_a_track_each():
    def sources(block):
        return (
            [made_up_source({0: -10, 3: 10}[block % 7], (random.uniform(-200, 200), 80))] if block % 7 in (0, 3) else []
        )

    random = np.random.default_rng(5)
    history = follow(range(50), sources)
    assert ids(history) == {1, 2}
    assert [track["doa_deg"] for track in history[-1]] == pytest.approx([-10, 10], abs=0.5)


def test_the_assignment_is_global():
    """Greedy pairing would give the first track the nearer source, and leave the second a poor one."""
    angles = [(0, 1.0)] * 8 + [(0.6, 1.7)]
    history = follow(range(9), lambda block: [made_up_source(doa_deg, (50, 0)) for doa_deg in angles[block]])
    assert [(track["id"], track["source"]) for track in history[-1]] == [(1, 0), (2, 1)]


@pytest.mark.parametrize(("follow_jumps", "tracks"), [(True, 1), (False, 2)])
def test_a_new_waveform_on_the_same_bearing(follow_jumps, tracks):
    def sources(block):
        return [chirp_at(block, series=(-100, 2) if block < 6 else (900, -40))]

    assert len(ids(follow(range(14), sources, tracking={"follow_jumps": follow_jumps}))) == tracks


def test_flybacks_during_a_crossing_do_not_swap_tracks():
    def sources(block):
        ramp = block % 5
        rising, falling = (-200 + 60 * BLOCK_S * ramp, 30), (200 - 50 * BLOCK_S * ramp, -25)
        return [made_up_source(0.3 * (block - 10), rising), made_up_source(0.3 * (10 - block), falling)]

    history = follow(range(20), sources)
    assert all([(track["id"], track["source"]) for track in tracks] == [(1, 0), (2, 1)] for tracks in history)


@pytest.mark.parametrize(("other", "confirmed_at"), [((100, 2), 1), ((-97, 2), 3)])
def test_two_signals_on_one_bearing_get_a_track_each(other, confirmed_at):
    """The second takes longer if it is so near the first that the two could be one, split."""
    history = follow(range(6), lambda block: [chirp_at(block), chirp_at(block, series=other)])
    assert states(history).index("1con 2con") == confirmed_at


@pytest.mark.parametrize("change", [{"epoch": 1}, {"carrier_hz": 460.0}, {"sample_index": 0}, {"sample_index": 10**9}])
def test_tracks_end_where_the_clock_breaks(change):
    tracker = tracker_for(sonar_settings())
    for block in range(3):
        tracks_after(tracker, block_at(block), [chirp_at(block)])
    assert states([tracks_after(tracker, block_at(3, **change), [chirp_at(3)])]) == ["2ten"]


def test_a_huge_sample_index_costs_no_precision():
    def last(offset):
        tracker = tracker_for(sonar_settings())
        infos = [block_at(block, sample_index=offset + 128 * block) for block in range(5)]
        return [tracks_after(tracker, info, [chirp_at(block)]) for block, info in enumerate(infos)][-1]

    assert last(2**62) == last(0)


def test_the_number_of_tracks_is_bounded():
    tracker = tracker_for(sonar_settings(tracking={"max_tracks": 3}))
    for block in range(4):
        tracks = tracks_after(tracker, block_at(block), [chirp_at(block, doa_deg=20 * k - 40) for k in range(5)])
    assert (len(tracks), tracker.started, tracker.refused) == (3, 3, 8)


ANY_SOURCE = st.tuples(st.sampled_from([0, 1, 89]), st.sampled_from([0, 5, -300, 1e6]), st.sampled_from([0, 0.2, 100]))


@given(st.integers(1, 4), st.lists(st.tuples(st.sampled_from([1 / 128, 1, 90]), st.lists(ANY_SOURCE, max_size=4))))
def test_any_sources_give_finite_tracks_with_one_source_each(order, blocks):
    tracker, now = tracker_for(sonar_settings(order)), 0
    for elapsed, found in blocks:
        now += elapsed
        sources = [made_up_source(doa_deg, [size] * order, doa_std_deg=std) for doa_deg, size, std in found]
        tracks = tracks_after(tracker, block_at(now), sources)
        json.dumps(tracks, allow_nan=False)
        taken = [track["source"] for track in tracks if track["source"] is not None]
        assert len(taken) == len(set(taken))
        assert all(np.diag(track["phase_covariance"]).min() > 0 for track in tracks)
