"""The shipped configurations of radars with any waveform, through the commands."""

import json
import tomllib

import numpy as np
import pytest

import chirptrack
from tests.support import sdr
from tests.support.frontend import command
from tests.support.outside import ROOT

PASSIVE = ROOT / "config/passive.toml"


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    path = tmp_path_factory.mktemp("sky") / "sky.sigmf-meta"
    assert command("simulate", "passive", "--seconds", 1, "-o", path).status == 0
    return path


def test_inspect_says_that_a_reference_is_clean_and_how_deep_the_cancellation_is(sky):
    result = command("inspect", sky, "--config", PASSIVE)
    assert result.status == 0 and "clean enough" in result.stdout and "cancelled by 40." in result.stdout
    report = json.loads(command("inspect", sky, "--config", PASSIVE, "--json").stdout)
    assert report["direct_signal"]["cancellation_db"] == pytest.approx(40, abs=0.5)


def test_inspect_blames_the_reference_if_another_channel_is_named(sky, monkeypatch):
    monkeypatch.setenv("CHIRPTRACK_WAVEFORM__REFERENCE_CHANNEL", "4")
    result = command("inspect", sky, "--config", PASSIVE)
    assert result.status == 1 and "problem: the reference is not clean" in result.stdout


def test_a_krakens_reference_is_tuned_in_with_its_antennas():
    config = tomllib.loads((ROOT / "config/kraken-passive.toml").read_text())
    config["dwell"]["duration_s"] = 0.05
    scene = {name: config[name] for name in ("array", "waveform", "dwell")} | {
        "sample_rate_hz": 2.4e6,
        "carrier_hz": 98e6,
    }
    scene |= {"transmitter": {"band_share": 0.07, "snr_db": 30}, "targets": [sdr.mover(20e3, 200, 30, -25)]}
    samples = sdr.samples_of(scene, 2.1)
    [report] = chirptrack.Stream(config).feed(samples * np.exp(2j * np.pi / 8 * np.arange(samples.shape[1])) + 0.01)
    [source] = report.detections.sources
    assert (source.radar.range_m, source.doa_deg) == (pytest.approx(20e3, abs=200), pytest.approx(30, abs=3))


def test_the_sensors_are_calibrated_on_the_broadcast(sky, tmp_path, monkeypatch):
    """The transmitter is behind the line, which hears it as from 24 degrees to the left. Saying 14 turns all by 10."""
    config = tomllib.loads(PASSIVE.read_text())
    sensors = {name: config[name] for name in ("array", "input")} | {"conditioning": {"channel_map": [1, 2, 3, 4]}}
    (tmp_path / "sensors.json").write_text(json.dumps(sensors))
    result = command("calibrate", sky, "-c", tmp_path / "sensors.json", "--angle", -14, "-o", tmp_path / "gains.json")
    assert result.status == 0, result.stderr
    config["conditioning"] = {"calibration_file": str(tmp_path / "gains.json")}
    airliner = next(chirptrack.process(sky, config)).detections.sources[0]
    assert airliner.doa_deg == pytest.approx(-15, abs=1.5)
