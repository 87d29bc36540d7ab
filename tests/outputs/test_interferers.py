"""Outside a survey, what has no polynomial phase is shown, and a survey is advised."""

import csv

import numpy as np
from matplotlib.image import imread
from pytest import approx

from tests.support.emitters import RadioBand
from tests.support.frontend import command
from tests.support.service import write_config


def test_interferers_are_in_the_csv_and_the_plot_and_the_advice_is_a_survey(tmp_path):
    band = RadioBand(seconds=0.1)
    np.save(tmp_path / "a.npy", band.add(band.noise(60e3), 0, 8, 70).samples)
    config = {"array": {"sensors": 5, "radius_m": 0.25}, "input": {"sample_rate_hz": 80e3, "carrier_hz": 433e6}}
    outputs = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    done = command("process", tmp_path / "a.npy", "-c", write_config(tmp_path / "c.toml", config), "-q", *outputs)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["doa_deg"]) for row in rows if row["is_interferer"] == "True"] == approx([70] * 62, abs=2)
    assert "add an empty [survey] section" in done.stderr and "calibrate" not in done.stderr
    upper_panel = imread(tmp_path / "a.png")[70:330, 150:1000, :3]
    assert np.count_nonzero(upper_panel.max(2) < 0.3) > 200
