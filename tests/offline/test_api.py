"""`chirptrack.process`, `Stream` and `as_table`."""

import csv
from pathlib import Path

import numpy as np
import pytest

import chirptrack
from chirptrack_clients import Detections, Tracks
from tests.support.frontend import BASE, chirp, command, config_with, noise
from tests.support.modes import EXAMPLES
from tests.support.service import merged

SIGNAL = chirp(512) + noise(512)


@pytest.mark.parametrize("spelling", [str, Path, lambda path: [path]])
@pytest.mark.parametrize("is_mapping", [False, True])
def test_process_gives_the_clients_models(spelling, is_mapping, tmp_path):
    np.save(path := tmp_path / "a.npy", SIGNAL)
    *_, last = reports = list(chirptrack.process(spelling(path), BASE if is_mapping else str(config_with(tmp_path))))
    assert len(reports) == 4 and isinstance(last.detections, Detections) and isinstance(last.tracks, Tracks)
    assert [(track.state, track.doa_deg) for track in last.tracks.tracks] == [("confirmed", pytest.approx(20, abs=2))]


def test_process_refuses_at_the_call_and_not_at_the_first_report(tmp_path):
    with pytest.raises(chirptrack.InputError, match="cannot read"):
        chirptrack.process(tmp_path / "absent.npy", BASE)


def test_the_table_has_a_row_for_each_echo_with_its_track():
    reports = chirptrack.Stream(EXAMPLES["dwells"].config()).feed(EXAMPLES["dwells"].samples())
    table, last = chirptrack.as_table(reports), reports[-1]
    rows, track = table[table["time_s"] == last.detections.time_s], last.tracks.tracks[0]
    assert len(table) == sum(len(report.detections.sources) for report in reports)
    assert rows["range_m"].tolist() == [source.radar.range_m for source in last.detections.sources]
    assert np.flatnonzero(rows["track_id"] == track.id).tolist() == sorted(track.sources)
    assert np.isnan(rows["elevation_deg"]).all() and chirptrack.as_table([]).dtype == table.dtype


def test_the_message_the_table_and_the_csv_have_a_pulses_duty(tmp_path):
    np.save(tmp_path / "a.npy", 10 * chirp(512) * (np.arange(512) % 128 < 38) + noise(512))
    reports = list(chirptrack.process(tmp_path / "a.npy", BASE))
    command("process", tmp_path / "a.npy", "-c", config_with(tmp_path), "--csv", tmp_path / "a.csv")
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    duties = [source.duty for report in reports for source in report.detections.sources]
    assert duties == pytest.approx([0.3] * len(reports), abs=0.02)
    assert duties == chirptrack.as_table(reports)["duty"].tolist() == [float(row["duty"]) for row in rows]


def test_numbers_are_taken_as_they_are_whatever_the_datatype_says():
    config = merged(BASE, {"input": {"datatype": "cu8", "layout": "planar", "carrier_hz": 0, "sample_rate_hz": 24_000}})
    delays_s = np.arange(4)[:, None] * 0.125 * np.sin(np.radians(20)) / 1500
    tone = 300 * np.cos(2 * np.pi * 5000 * (np.arange(2000) / 24_000 - delays_s)) + 10 * noise(2000).real
    for samples in (tone, tone.astype(np.int16), tone.astype(">i4"), np.asfortranarray(tone), tone.tolist()):
        source = chirptrack.Stream(config, warn=len).feed(samples)[0].detections.sources[0]
        assert (source.amplitude, source.doa_deg) == pytest.approx((300, 20), rel=0.02)


def test_a_mapping_may_hold_arrays_and_is_left_alone():
    config = {
        "array": {"positions_m": np.outer(range(4), [0, 0.125]), "speed_m_s": np.float64(1500)},
        "input": BASE["input"],
    }
    assert len(chirptrack.Stream(config).feed(SIGNAL)) == 4 and list(config) == ["array", "input"]


def test_blocks_keep_their_places_and_times_across_a_skip():
    stream = chirptrack.Stream(BASE)
    reports = stream.feed(SIGNAL[:, :200], time_ns=10**18)
    stream.skip(50)
    reports += stream.feed(SIGNAL[:, :0]) + stream.feed(SIGNAL[:, 250:])
    assert [(each.detections.sample_index, each.detections.time_ns - 10**18) for each in reports] == [
        (index, index * 10**6) for index in (64, 320, 448)
    ]


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (SIGNAL.T, "512 channels"),
        (SIGNAL[0], r"shape \(512,\)"),
        ([[1], [1, 2]], "differ in length"),
        ([["a"]], "numbers"),
    ],
)
def test_unusable_samples_are_refused_and_cost_nothing_else(samples, cause):
    stream = chirptrack.Stream(BASE)
    with pytest.raises(chirptrack.InputError, match=cause):
        stream.feed(samples)
    assert stream.feed(SIGNAL)[0].detections.sample_index == 64


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"array": BASE["array"]}, "input.sample_rate_hz"),
        (7, "config is a int"),
        (BASE | {"windo": {}}, "did you mean window"),
    ],
)
def test_an_unusable_configuration_is_refused(config, cause):
    with pytest.raises(chirptrack.InputError, match=cause):
        chirptrack.Stream(config)


def test_warnings_are_pythons_and_come_once():
    stream = chirptrack.Stream(BASE)
    with pytest.warns(UserWarning, match="NaN") as caught:
        assert stream.feed(SIGNAL * np.nan) == stream.feed(SIGNAL * np.nan) == []
    assert len([each for each in caught if "NaN" in str(each.message)]) == 1


def test_reports_do_not_hold_their_samples():
    assert all(report.samples is None for report in chirptrack.Stream(BASE).feed(SIGNAL))
