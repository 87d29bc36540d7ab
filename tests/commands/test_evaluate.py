import csv

import matplotlib.image
import pytest

from chirptrack import InputError
from chirptrack.commands.evaluate import evaluate
from chirptrack.offline.evaluation.methods import METHODS
from tests.support.frontend import command
from tests.support.service import START_TIMEOUT_S, run_command

SCENE = """
sample_rate_hz = 1e6
carrier_hz = 433e6
array = {sensors = 5, radius_m = 0.2}
targets = [{doa_deg = 150, frequency_hz = 433.1e6, chirp_rate_hz_per_s = 1e9}]
"""


def run(*arguments):
    status, stdout, stderr = command("evaluate", *arguments)
    assert status == 0, stderr
    return stdout


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_papers_five_experiments_give_tables_and_plots(tmp_path):
    run("--out", tmp_path, "--methods", "Coherent", "--trials", 4, "--jobs", 1)
    swept = {"snr": "snr_db", "sensors": "sensors", "angle": "separation_deg", "frequency": "separation_rad_per_s"}
    for name, column in (swept | {"chirp-rate": "separation_rad_per_s2"}).items():
        table = rows(tmp_path / f"{name}.csv")
        assert float(table[-1][column]) > float(table[0][column]) and table[-1]["outliers"] == "0"
        assert 0.2 < float(table[-1]["rmse_doa_deg"]) / float(table[-1]["bound_doa_deg"]) < 2.5
    snr = {row["snr_db"]: row for row in rows(tmp_path / "snr.csv")}
    assert {"-13", "-12", "-10"} < snr.keys()
    assert (snr["-20"]["outliers"], snr["-20"]["inlier_rmse_phi4"]) == ("4", "") and float(snr["-20"]["rmse_phi4"]) > 50
    pictures = [matplotlib.image.imread(path) for path in tmp_path.glob("*.png")]
    assert len(pictures) == 6 and all((each[..., 1] > each[..., 0] + 0.3).sum() > 1000 for each in pictures)


def test_every_method_has_a_row_and_the_gradient_search_is_what_reaches_the_bound(tmp_path):
    printed = run("snr", "--out", tmp_path, "--snr-db", 20, "--trials", 3, "--jobs", 2)
    table = {row["method"]: row for row in rows(tmp_path / "snr.csv")}
    assert list(table) == list(METHODS) and "our own NumPy implementation" in printed
    for name, row in table.items():
        assert row["trials"] == ("1" if row["kind"] == "rival" else "3")
        assert row["outliers"] == (row["trials"] if row["kind"] == "rival" or "no-search" in name else "0")


@pytest.mark.slow
def test_an_own_scene_gives_the_experiments_that_suit_it(tmp_path):
    (scene := tmp_path / "scene.toml").write_text(SCENE)
    options = ["--scene", scene, "--out", tmp_path / "out", "--methods", "low-cost", "--trials", "10", "--jobs", "1"]
    assert run_command("evaluate", *options, timeout_s=START_TIMEOUT_S).returncode == 0
    written = sorted(path.name for path in (tmp_path / "out").glob("*.csv"))
    assert written == ["angle.csv", "chirp-rate.csv", "frequency.csv", "snr.csv"]
    last = rows(tmp_path / "out/snr.csv")[-1]
    assert 0.4 < float(last["rmse_phi2"]) / float(last["bound_phi2"]) < 2


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"experiments": ["chirprate"]}, "did you mean chirp-rate"),
        ({"methods": "music"}, "use any of coherent"),
        ({"snr_db": "0,nan"}, "give numbers"),
        ({"snapshots": 64}, "add --scene"),
        ({"experiments": ["sensors"], "scene": "paper"}, "needs the paper's scene"),
        ({}, "give --out another folder"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, options, remedy):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=remedy):
        evaluate(out=tmp_path / "file/out", **options)


def test_a_raised_target_adds_elevation_to_the_table_and_leaves_out_the_rivals(tmp_path):
    (scene := tmp_path / "scene.toml").write_text(SCENE.replace("doa_deg = 150", "doa_deg = 150, elevation_deg = 40"))
    run("snr", "--scene", scene, "--out", tmp_path, "--snr-db", 10, "--trials", 8, "--jobs", 1)
    table = {row["method"]: row for row in rows(tmp_path / "snr.csv")}
    assert "haf" not in table and table["coherent"]["outliers"] == "0"
    assert 0.4 < float(table["coherent"]["rmse_elevation_deg"]) / float(table["coherent"]["bound_elevation_deg"]) < 1.8
