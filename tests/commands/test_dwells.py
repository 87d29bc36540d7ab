"""The commands, on a radar."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import image

from chirptrack.simulation import Simulator, load_scene
from tests.support.dwells import CHIP, PULSED, Reflector
from tests.support.frontend import command
from tests.support.outside import ROOT, shared


def recording(path, rig, dwells):
    samples = np.hstack([rig.block(dwell) for dwell in dwells]).T
    (samples.real if rig.is_real else samples).tofile(path)
    return path


def confirmed(message):
    return [track for track in message["tracks"] if track["state"] == "confirmed"]


@pytest.mark.parametrize(("scene", "config"), [("traffic", "ti.toml"), ("pulsed", "pulsed.toml")])
def test_each_built_in_radar_scene_is_tracked_with_its_configuration(tmp_path, scene, config):
    assert command("simulate", scene, "--seconds", 1, "-o", tmp_path / "a.sigmf-meta").status == 0
    outputs = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    result = command("process", tmp_path / "a.sigmf-meta", "-c", ROOT / "config" / config, *outputs)
    assert "warning" not in result.stderr
    last = result.messages("tracks")[-1]
    truths = sorted(Simulator(load_scene(scene)).truth(last["time_s"]), key=lambda truth: truth.range_m)
    tracks = sorted(confirmed(last), key=lambda track: track["radar"]["range_m"])
    assert len(tracks) == len(truths) == max(track["id"] for track in tracks)
    for track, truth in zip(tracks, truths, strict=True):
        assert track["radar"]["range_m"] == pytest.approx(truth.range_m, rel=1e-3, abs=1.5)
        assert track["radar"]["radial_velocity_m_s"] == pytest.approx(truth.radial_velocity_m_s, rel=0.03, abs=0.3)
        assert track["doa_deg"] == pytest.approx(truth.doa_deg, abs=4)

    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    sources = [source for message in result.messages() for source in message["sources"]]
    assert [float(row["range_m"]) for row in rows] == [source["radar"]["range_m"] for source in sources]
    assert np.mean([bool(row["track_id"]) for row in rows]) > 0.95
    red, _, blue = np.moveaxis(image.imread(tmp_path / "a.png"), 2, 0)[:3]
    quarters = [part for half in np.array_split(blue - red > 0.4, [500]) for part in np.array_split(half, 2, 1)]
    assert all(np.count_nonzero(quarter) > 10 for quarter in quarters)  # the first track's colour, in every panel


def test_pulses_are_down_converted_from_a_wide_band(tmp_path):
    rig = replace(PULSED, rate_hz=5e6, is_real=True, carrier_hz=1.2995e9, sweeps=16)
    rig, rng = rig.having(downconvert={"center_hz": 1.3005e9, "decimation": 4}), np.random.default_rng(0)
    path = recording(tmp_path / "a.iq", rig, [rig.dwell([Reflector(9000, 150, 20, 30)], rng) for _ in range(3)])
    [message] = command("process", path, "-c", rig.write(tmp_path / "radar.json")).messages()
    [source] = message["sources"]
    assert source["radar"]["range_m"] == pytest.approx(9000, abs=10)
    assert (source["radar"]["radial_velocity_m_s"], source["doa_deg"]) == pytest.approx((150, 20), abs=1.5)


@pytest.mark.parametrize("rig", [CHIP, replace(CHIP, is_real=True, rate_hz=4e6)])
def test_one_reflector_in_clutter_calibrates_every_virtual_channel(tmp_path, rig):
    rng, offset_m = np.random.default_rng(3), 0.07
    gain_db, phase_deg = np.r_[0, rng.normal(0, 1.5, 7)], np.r_[0, rng.uniform(-170, 170, 7)]
    gains = np.tile((10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))).reshape(2, 4, 1), (rig.sweeps, 1, 1))

    def capture(name, reflectors, count):
        echoes = gains * rig.echoes([replace(each, range_m=each.range_m + offset_m) for each in reflectors], rng)
        return recording(tmp_path / name, rig, [echoes + rig.noise(rng) for _ in range(count)])

    walls = [each for each in rig.ground(rng, 12, (35, 60)) if abs(each.range_m - 10) > 0.9]
    room = capture("room.iq", [Reflector(10, 0, 12, 52), Reflector(10, 3, -30, 50), *walls], 4)
    config = rig.write(tmp_path / "radar.json")
    result = command("calibrate", room, "-c", config, "--angle", 12, "--range", 10)
    assert (result.status, result.stderr) == (0, "")
    made = json.loads((tmp_path / "calibration.json").read_text())
    np.testing.assert_allclose(made["gain_db"], gain_db, atol=0.2)  # the noise gives 0.05 dB, and 0.3 degrees
    np.testing.assert_allclose(made["phase_deg"], phase_deg, atol=1.2)
    assert made["range_offset_m"] == pytest.approx(offset_m, abs=0.002)

    calibrated = rig.having(conditioning={"calibration_file": "calibration.json"}).write(tmp_path / "calibrated.json")
    [message] = command("process", capture("car.iq", [Reflector(6, -5, -40, 45)], 1), "-c", calibrated).messages()
    [source] = message["sources"]
    assert source["doa_deg"] == pytest.approx(-40, abs=0.3) and source["radar"]["range_m"] == pytest.approx(
        6, abs=0.005
    )

    for options, words in (
        (["--angle", 12], "give its --angle and --range"),
        (["--angle", 0, "--range", 0.4], "no strong, still echo"),
    ):
        refused = command("calibrate", room, "-c", config, *options)
        assert refused.status == 2 and words in refused.stderr


def test_a_real_car_is_one_track():
    folder = shared("recordings/raddet_cars")
    messages = command("process", folder / "cars.bin", "-c", folder / "radar.toml").messages("tracks")
    fast = [[track for track in confirmed(each) if track["radar"]["radial_velocity_m_s"] > 5] for each in messages[1:]]
    assert [len(tracks) for tracks in fast] == [1] * 8 and len({track["id"] for [track] in fast}) == 1
    assert fast[-1][0]["radar"]["range_m"] - fast[0][0]["radar"]["range_m"] == pytest.approx(0.7 * 8.9, abs=0.6)
