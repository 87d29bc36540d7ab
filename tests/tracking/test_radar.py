"""Radar quantities, from echoes that the simulator delays by the way to a moving target and back."""

import numpy as np
import pytest
from pydantic import ValidationError

from chirptrack.config import Settings
from chirptrack.config.radar import WaveformSettings
from chirptrack.config.tracking import TrackingSettings
from chirptrack.errors import InputError
from chirptrack.simulation import Scene, Simulator, load_scene
from tests.qualification import track_radar
from tests.support.tracking import Recorder, established, established_ids, estimates, reports, run_scene, scene_frames

SWEEP = {"kind": "sawtooth", "frequency_hz": 9750, "bandwidth_hz": 500, "sweep_s": 0.5}
ARRAY = {"sensors": 8, "spacing_m": 0.07, "speed_m_s": 1500}


@pytest.mark.parametrize("case", track_radar.CASES)
def test_errors_lie_within_their_bars(case):
    for seed in range(3):
        errors = track_radar.errors(case, seed)
        assert errors, "the target was not tracked"
        assert all(abs(error) < 4 * bar for error, bar in errors.values()), errors


@pytest.mark.parametrize("case", ["sonar triangle", "radar triangle"])
def test_a_triangle_tells_range_from_velocity(case):
    errors = track_radar.errors(case, 0)
    assert errors["track", "range_m"][1] < 0.05 < errors["detection", "range_m"][1]
    assert errors["track", "radial_velocity_m_s"][1] < 0.1


def test_a_continuous_wave_gives_velocity_acceleration_and_jerk():
    motion = {"radial_velocity_m_s": -12, "radial_acceleration_m_s2": 2, "radial_jerk_m_s3": 1.5}
    scene = Scene(
        sample_rate_hz=1000,
        carrier_hz=10e3,
        array=ARRAY,
        waveform={"kind": "cw", "frequency_hz": 10.05e3},
        targets=[{"doa_deg": 20, "snr_db": 30, "range_m": 300, **motion}],
    )
    settings = Settings(array=ARRAY, waveform=scene.waveform, window={"snapshots": 512}, estimator={"order": 3})
    ((detections, _),) = run_scene(scene, settings, 0.512)
    radar = detections["sources"][0]["radar"]
    # The wave met the target 0.2 s before time zero, at 0.256 s.
    assert radar["radial_velocity_m_s"] == pytest.approx(-12 + 2 * 0.056 + 0.75 * 0.056**2, abs=0.003)
    assert radar["radial_acceleration_m_s2"] == pytest.approx(2 + 1.5 * 0.056, abs=0.005)
    assert radar["radial_jerk_m_s3"] == pytest.approx(1.5, abs=0.05)
    assert radar["range_m"] is None


def test_range_from_direct_samples_joined_late_with_rests_between_falling_sweeps():
    timing = {"frequency_hz": 10250, "bandwidth_hz": -500, "interval_s": 0.6107, "start_sample": 1234}
    waveform = SWEEP | timing | {"max_speed_m_s": 0.001}
    targets = [{"doa_deg": -15, "range_m": 40}, {"doa_deg": 30, "range_m": 95}]
    scene = Scene(sample_rate_hz=48000, datatype="rf32_le", array=ARRAY, waveform=waveform, targets=targets)
    downconvert = {"center_hz": 10e3, "decimation": 48}
    settings = Settings(array=ARRAY, waveform=waveform, downconvert=downconvert, window={"snapshots": 256})
    reported = reports(estimates(list(scene_frames(scene, 3))[9:], settings), settings)
    assert len(reported) >= 3
    for detections, _ in reported:
        assert sorted(each["radar"]["range_m"] for each in detections["sources"]) == pytest.approx([40, 95], abs=0.05)


def test_the_radar_scene_is_tracked():
    scene = load_scene("radar")
    reported = run_scene(scene, Settings(array=scene.array, waveform=scene.waveform, window={"snapshots": 256}), 1)
    tracks = sorted(established(reported[-1][1]["tracks"]), key=lambda track: track["doa_deg"])
    found = [(track["radar"]["range_m"], track["radar"]["radial_velocity_m_s"]) for track in tracks]
    truths = Simulator(scene).truth(reported[-1][1]["time_s"])
    assert len(established_ids(reported)) == 3
    np.testing.assert_allclose(found, [(truth.range_m, truth.radial_velocity_m_s) for truth in truths], atol=0.03)


@pytest.mark.parametrize(
    ("name", "wrong", "setting"),
    [
        ("radar", {"conditioning": {"conjugate": True}}, "conditioning.conjugate = false"),
        # Much later, and a block holds the next ramp too: samples that a target at 320 m would rightly give.
        ("sonar", {"waveform": SWEEP | {"start_sample": 40, "max_speed_m_s": 0.01}}, "waveform.start_sample"),
    ],
)
def test_a_negative_range_is_withheld_and_its_setting_named(name, wrong, setting):
    sonar = {"sample_rate_hz": 1000, "carrier_hz": 10e3, "array": ARRAY, "waveform": SWEEP}
    scene = load_scene("radar") if name == "radar" else Scene(**sonar, targets=[{"doa_deg": 10, "range_m": 20}])
    right = {"array": scene.array, "waveform": scene.waveform, "window": {"snapshots": 256}}
    frames = list(scene_frames(scene, 4 * scene.waveform.use_every * scene.waveform.sweep_s))
    for settings, is_wrong in ((Settings(**right), False), (Settings(**right | wrong), True)):
        reporter = Recorder(settings)
        messages = [each for block in estimates(frames, settings) for each in reporter.report(*block)]
        found = [
            each["radar"]["range_m"] for message in messages for each in message.get("sources", message.get("tracks"))
        ]
        assert all(not range_m if is_wrong else range_m > 0 for range_m in found)
        assert (found[-1] is None) == is_wrong
        assert [setting in warning for warning in reporter.reporter.tracker.warnings] == [True] * is_wrong


def test_a_target_at_the_array_has_a_range_of_zero_or_a_little_more():
    scene = Scene(
        sample_rate_hz=1000, carrier_hz=10e3, array=ARRAY, waveform=SWEEP, targets=[{"doa_deg": 0, "range_m": 1e-6}]
    )
    reported = run_scene(scene, Settings(array=ARRAY, waveform=SWEEP, window={"snapshots": 256}), 5)
    ranges_m = [detections["sources"][0]["radar"]["range_m"] for detections, _ in reported]
    assert min(ranges_m) == 0 < max(ranges_m) < 1


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"kind": "cw"}, "bandwidth_hz describes a sweep"),
        ({"sweep_s": None}, "needs sweep_s"),
        ({"bandwidth_hz": -1e4}, "below 0 Hz"),
        ({"interval_s": 0.4}, "less than sweep_s"),
        ({"kind": "Triangle", "use_every": 2}, "make it odd"),
    ],
)
def test_a_waveform_that_cannot_be(change, remedy):
    with pytest.raises(ValidationError, match=remedy):
        WaveformSettings(**SWEEP | change)


def test_settings_that_conflict():
    with pytest.raises(InputError, match=r"lower window\.snapshots"):
        WaveformSettings(**SWEEP).build().block_grid(1000, 0.512)
    with pytest.raises(ValidationError, match=r"estimator\.order = 1"):
        Settings(array=ARRAY, waveform=SWEEP, estimator={"order": 1})
    with pytest.raises(ValidationError, match="cannot be reached"):
        TrackingSettings(confirm_hits=6, confirm_blocks=5)
