"""A survey of sounds, from samples to tracks."""

import numpy as np
from pytest import approx

from tests.support.emitters import OpenAir, circle_m


def test_three_talkers_in_a_room_each_get_a_track():
    air = OpenAir(circle_m(4, 0.032), seconds=3)
    for doa_deg, elevation_deg, pitch_hz in ((-50, 10, 110), (0, 40, 160), (55, 25, 210)):
        air.add(speech := air.speech(pitch_hz), 25, doa_deg, elevation_deg).add_echoes(speech, 20, 0.3, paths=15)
    found = air.survey()
    assert found.bearings_deg == approx([-50, 0, 55], abs=4) and found.warnings == []
    assert {track.elevation_deg for track in found.tracks} == {None}


def test_harmonics_are_one_source_and_two_hums_are_two():
    air = OpenAir(seconds=1.4)
    found = air.add(air.hum(220), 20, 30).add(air.hum(310), 20, -100).survey()
    assert found.bearings_deg == approx([-100, 30], abs=1) and len(found.sources) == 2 * len(found.reports)
    assert found.sources["snr_db"] == approx(20, abs=2)


def test_digital_silence_does_not_become_the_floor():
    air = OpenAir(seconds=0.6)
    air.add(air.knocks(1, 0.35), 40, 30).samples[:, :4000] = 0
    [report] = air.survey().reports
    assert [(each.start_s, each.doa_deg) for each in report.detections.sources] == [approx((0.35, 30), rel=0.05)]
    assert report.detections.noise_power == approx(2, rel=0.3)  # a real sample's noise counts twice in a complex one


def test_two_lasting_noises_leave_no_ghost_between_them():
    air = OpenAir(seconds=1.4)
    first, second = air.rng.standard_normal((2, len(air.times_s)))
    assert air.add(first, 30, 30).add(second, 27, 100).survey().bearings_deg == approx([30, 100], abs=1.5)


def test_noise_from_all_round_is_no_source():
    air = OpenAir([[0, 0.04 * m] for m in range(4)])
    for _ in range(60):
        place = air.rng.uniform(-180, 180), np.degrees(np.arcsin(air.rng.uniform(-1, 1)))
        air.add(air.rng.standard_normal(len(air.times_s)), 5, *place)
    assert len(air.survey().sources) == 0


def test_knocks_on_a_sparse_array_have_a_time_and_a_place():
    air = OpenAir(np.random.default_rng(1).uniform(-1, 1, (6, 3)))
    found = air.add(air.knocks(0.4, 0.2), 50, 30, 20, 3.0).survey(estimator={"near_field": True})
    [track] = found.tracks
    assert np.sort(found.sources["start_s"]) == approx(0.2 + 0.4 * np.arange(4), abs=1e-3)
    assert (track.doa_deg, track.elevation_deg, track.distance_m) == approx((30, 20, 3), abs=0.1)
    assert track.interval_s == approx(0.4, rel=1e-3)


def test_two_stray_knocks_far_apart_confirm_no_track():
    air = OpenAir(circle_m(6, 0.05), seconds=4.2)
    found = air.add(air.knocks(9, 0.2), 40, 14).add(air.knocks(9, 3.8), 40, 33).survey()
    assert found.sources["doa_deg"] == approx([14, 33], abs=2) and not found.tracks


def test_a_ping_has_its_sweep_and_a_tone_with_grating_lobes_says_so():
    air = OpenAir(circle_m(6, 0.05))
    into_s = air.times_s % 0.7
    air.add((into_s < 0.08) * np.sin(2 * np.pi * (1000 * into_s + 1e4 * into_s**2)), 30, 30)
    sources = air.add(np.sin(2 * np.pi * 5000 * air.times_s), 10, -70).survey().sources
    pings, tones = sources[sources["frequency_hz"] < 3000], sources[sources["frequency_hz"] > 3000]
    assert np.median(pings["chirp_rate_hz_per_s"]) == approx(2e4, rel=0.01) and pings["doa_deg"] == approx(30, abs=1)
    assert len(tones) and tones["doa_ambiguous"].all() and not pings["doa_ambiguous"].any()
