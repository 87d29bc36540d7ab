import csv
import os
import pty
import subprocess

import numpy as np
import pytest
from matplotlib import font_manager, get_data_path, image

from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import CARRIER_HZ, bearings, chirp, command, config_with, interleaved, noise
from tests.support.recordings import GEOMETRY, wav_bytes, write_collection, write_sigmf
from tests.support.service import COMMAND, TIMEOUT_S

SAMPLES = 0.4 * chirp(1024, offset_hz=150) + 0.05 * noise(1024)


def recording_in(folder, kind):
    if kind == "wav":
        (folder / "a.wav").write_bytes(wav_bytes(SAMPLES.real, 24, container="extensible"))
    elif kind == "npy":
        np.save(folder / "a.npy", SAMPLES)
    elif kind == "cs16":
        (folder / "a.cs16").write_bytes(interleaved(datatypes.from_float(SAMPLES, "ci16_le")))
    elif kind == "sigmf-collection":
        return write_collection(folder, SAMPLES)
    else:
        write_sigmf(folder / "a", SAMPLES, {0: {"spatial:element_geometry": GEOMETRY}}).tofile(folder / "a.sigmf")
    return folder / f"a.{kind}"


@pytest.mark.parametrize("kind", ["wav", "npy", "cs16", "sigmf-meta", "sigmf", "sigmf-collection"])
def test_every_kind_of_recording_gives_the_source(tmp_path, kind):
    config = config_with(tmp_path)
    if kind.startswith("sigmf"):
        config.write_text("[array]\nspeed_m_s = 1500")
    result = command("process", recording_in(tmp_path, kind), "--config", config)
    detections = result.messages()
    np.testing.assert_allclose(bearings(detections), 20, atol=0.5)
    for message in detections:
        (source,) = message["sources"]
        assert source["frequency_hz"] == pytest.approx(CARRIER_HZ + 150 + 80 * message["sample_index"] / 1000, abs=0.2)
        assert source["amplitude"] == pytest.approx(0.4, abs=0.02)
    assert [message["sequence"] for message in result.messages("tracks")] == list(range(len(detections)))
    assert "warning" not in result.stderr


def test_csv_and_plot(tmp_path):
    outputs = ("--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    result = command("process", recording_in(tmp_path, "npy"), "-c", config_with(tmp_path), *outputs)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["doa_deg"]) for row in rows] == bearings(result.messages()).tolist()
    assert (rows[0]["track_state"], rows[-1]["track_state"]) == ("tentative", "confirmed")
    assert {row["track_id"] for row in rows} == {str(result.messages("tracks")[-1]["tracks"][0]["id"])}
    red, _, blue = np.moveaxis(image.imread(tmp_path / "out.png"), 2, 0)[:3]
    for half in np.array_split(blue - red > 0.5, 2):
        assert np.count_nonzero(half) > 500  # the first track's colour: its bearing above, and its sweep below


def test_a_truncated_file_with_bad_values_gives_the_rest_and_says_so(tmp_path):
    samples = SAMPLES.copy()
    samples[1, 200] = np.nan
    (tmp_path / "a.iq").write_bytes(interleaved(samples)[:-5])
    result = command("process", tmp_path / "a.iq", "-c", config_with(tmp_path))
    assert [message["sample_index"] for message in result.messages()] == [64, 320, 448, 576, 704, 832]
    assert "its 1023 whole snapshots are used" in result.stderr
    assert "1 block held NaN" in result.stderr


def test_gaps_restarts_and_the_largest_index(tmp_path):
    starts = {0: 0, 256: 1024, 512: 2**63 - 128, 768: 0}
    write_sigmf(tmp_path / "a", SAMPLES, {start: {"core:global_index": index} for start, index in starts.items()})
    detections = command("process", tmp_path / "a.sigmf", "-c", config_with(tmp_path)).messages()
    assert [message["sample_index"] for message in detections] == [n + k for n in starts.values() for k in (64, 192)]
    assert [message["epoch"] for message in detections] == [0, 0, 0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(bearings(detections), 20, atol=0.5)


@pytest.mark.parametrize(
    ("sections", "arguments", "words"),
    [
        ({"array": {"sensors": 5}}, [], "has 4 channels, but the array has 5 sensors"),
        ({"input": {"sample_rate_hz": None}}, [], "set input.sample_rate_hz"),
        ({"array": {"sensors": None, "spacing_m": None}}, [], "does not say where the sensors are"),
        ({}, ["--plot", "out.txt"], "end the name in .png"),
        ({}, ["--plot", "out.pgf"], "end the name in .png"),
        ({}, ["--csv", "absent/out.csv"], "there is no folder absent"),
        ({}, ["--csv", "a.npy"], "is one of the inputs"),
    ],
)
def test_mistakes_get_one_line(tmp_path, monkeypatch, sections, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert (
        words
        in command("process", recording_in(tmp_path, "npy"), "-c", config_with(tmp_path, **sections), *arguments).error
    )


def test_a_terminal_shows_progress_while_the_messages_go_to_a_pipe(tmp_path):
    ours, theirs = pty.openpty()
    arguments = [*COMMAND, "process", recording_in(tmp_path, "npy"), "-c", config_with(tmp_path)]
    environment = os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        while b"8 blocks" not in shown:  # raises if the command ends without its summary
            shown += os.read(ours, 4096)
        assert len(process.communicate(timeout=TIMEOUT_S)[0].splitlines()) == 16
    os.close(ours)
    assert b"100%" in shown


@pytest.mark.parametrize(
    ("name", "drawn"), [("雷达.npy", r"\u96f7\u8fbe.npy"), ("の.npy", "の.npy"), ("a\x1b$x$.npy", r"a\x1b$x$.npy")]
)
def test_the_plots_title_is_in_a_font_that_has_it_or_is_spelt_out(tmp_path, monkeypatch, recwarn, name, drawn):
    # Of the fonts that come with Matplotlib, none has Chinese, and one that is not the default has this kana.
    bundled = [font for font in font_manager.fontManager.ttflist if font.fname.startswith(get_data_path())]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    recording = recording_in(tmp_path, "npy").rename(tmp_path / name)
    result = command("process", recording, "-c", config_with(tmp_path), "-q", "--plot", tmp_path / "out.svg")
    assert f"<!-- {drawn} -->" in (tmp_path / "out.svg").read_text()
    assert ("no font here can draw" in result.stderr) == ("雷" in name)
    assert not [each for each in recwarn if "Glyph" in str(each.message)]
