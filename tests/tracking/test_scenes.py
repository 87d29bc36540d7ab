"""The tracker behind the real estimator. The first few are quick versions of tests/qualification/track_*.py."""

from datetime import datetime

import numpy as np
import pytest
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from chirptrack.simulation import load_scene
from tests.qualification import track_crossing, track_gospa, track_noise, track_recordings
from tests.support.blocks import noise
from tests.support.impairments import arriving
from tests.support.outside import shared
from tests.support.tracking import (
    BLOCK_S,
    established,
    established_ids,
    estimates,
    reports,
    run_scene,
    scene_frames,
    sonar_scene,
    sonar_settings,
)


@pytest.mark.parametrize("kind", track_crossing.KINDS)
def test_crossing_targets_keep_their_identities(kind):
    assert [seed for seed in range(8) if not track_crossing.keeps_identities(kind, seed)] == []


@pytest.mark.parametrize("hop", [128, 16])
def test_false_alarms_confirm_no_track(hop):
    alarms, tracks = track_noise.alarms_and_tracks(1500, 0.1, hop)
    assert alarms > 5
    assert tracks == 0


@pytest.mark.parametrize("count", [1, 3])
def test_noise_that_makes_up_a_given_count_starts_no_track(count):
    settings = sonar_settings(2, {"sources": count, "false_alarm_rate": 1e-5})
    reported = run_scene(sonar_scene([]), settings, 50 * BLOCK_S)
    assert all(len(detections["sources"]) == count and not message["tracks"] for detections, message in reported)


def test_a_count_that_is_too_high_gives_the_tracks_of_the_target_and_of_the_interferer():
    rng, settings = np.random.default_rng(0), sonar_settings(2, {"sources": 4})
    (frame,) = scene_frames(sonar_scene([{"doa_deg": -30, "frequency_hz": 460, "snr_db": 0}]), 12 * BLOCK_S)
    frame.samples[:] += 10 * frame.samples.std() * arriving(noise(rng, 3 * frame.samples.shape[1]), 22)
    reported = reports(estimates([frame], settings), settings)
    assert sorted(track["doa_deg"] for track in reported[-1][1]["tracks"]) == pytest.approx([-30, 22], abs=1)
    assert len(established_ids(reported)) == 2


@pytest.mark.parametrize("mount", ["000", "040", "340"])
def test_one_track_covers_a_real_sweep(mount):
    path = shared(f"recordings/uwa_sweep/Pi4sweepTest_2_{mount}_500_3000_5.2_trimmed.wav")
    share, tracks = track_recordings.coverage(path)
    assert share >= track_recordings.TARGET_SHARE
    assert tracks == 1


@pytest.mark.slow
def test_gospa_is_lower_than_stone_soups():
    runs = [track_gospa.detect(seed) for seed in range(4)]
    rival = track_gospa.scores(track_gospa.stone_soup, runs, track_gospa.STONE_SOUP_TUNED).mean()
    assert track_gospa.scores(track_gospa.ours, runs, {"counted": "existence above 0.5"}).mean() < rival


def test_our_gospa_is_the_usual_one():
    truths, points = [(0, 450), (10, 460), (30, 440)], [(0.5, 450.2), (10, 470), (29, 441), (-20, 450)]
    sets = ([State(np.array(point, float), datetime(2000, 1, 1)) for point in each] for each in (points, truths))
    metric, _ = GOSPAMetric(p=1, c=track_gospa.CUTOFF).compute_gospa_metric(*sets)
    assert track_gospa.gospa(truths, points) == pytest.approx(metric.value["distance"])


@pytest.mark.parametrize("hop", [128, 64, 300])
@pytest.mark.parametrize(("repeat_s", "snr_db"), [(3.3, 20), (5.0, 0)])
def test_a_repeating_sweep_keeps_one_track(hop, repeat_s, snr_db):
    sweep = {"frequency_hz": 415, "chirp_rate_hz_per_s": 70 / repeat_s, "repeat_s": repeat_s}
    scene = sonar_scene([{"doa_deg": 10, "doa_rate_deg_per_s": 0.2, "snr_db": snr_db, **sweep}])
    reported = run_scene(scene, sonar_settings(window={"hop": hop}), 30)
    assert len(established_ids(reported)) == 1
    assert all(established(message["tracks"]) for _, message in reported[3:])


def test_the_papers_targets_keep_four_tracks():
    reported = run_scene(load_scene("paper"), sonar_settings(4), 20 * BLOCK_S)
    tracks = sorted(established(reported[-1][1]["tracks"]), key=lambda track: track["doa_deg"])
    assert len(established_ids(reported)) == 4
    assert [track["doa_deg"] for track in tracks] == pytest.approx([-25, -8, 8, 25], abs=0.3)
    assert [track["phase_coefficients"][2] for track in tracks] == pytest.approx([175, 0, 0, -175], abs=1)


@pytest.mark.parametrize(("period_blocks", "hop"), [(3, 128), (4.3, 128), (7.6, 128), (12, 128), (6.4, 32)])
def test_a_ping_every_few_blocks_keeps_one_track(period_blocks, hop):
    period_s, ping = period_blocks * BLOCK_S, {"doa_deg": 20, "snr_db": 5, "chirp_rate_hz_per_s": 60}
    starts_s = 0.3 + period_s * np.arange(6)
    pings = [ping | {"start_s": at_s, "stop_s": at_s + 0.6, "frequency_hz": 430} for at_s in starts_s]
    reported = run_scene(sonar_scene(pings), sonar_settings(window={"hop": hop}), 6 * period_s)
    assert len(established_ids(reported)) == 1
    assert all(established(message["tracks"]) for _, message in reported if message["time_s"] > starts_s[1] + 2)


def test_the_first_arrival_keeps_the_track_from_a_stronger_echo():
    sweep = {"frequency_hz": 410, "chirp_rate_hz_per_s": 16, "repeat_s": 5.12}
    scene = sonar_scene([sweep | {"doa_deg": 10, "snr_db": 5}, sweep | {"doa_deg": -35, "snr_db": 9, "start_s": 0.15}])
    reported = run_scene(scene, sonar_settings(), 12 * BLOCK_S)
    detections, message = reported[-2]
    assert [(round(source["doa_deg"]), source["echo_of"]) for source in detections["sources"]] == [(-35, 1), (10, None)]
    assert [round(track["doa_deg"]) for track in message["tracks"]] == [10]
    assert len(established_ids(reported)) == 1
