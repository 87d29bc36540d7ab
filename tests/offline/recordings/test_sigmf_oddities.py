"""SigMF as other programs write it."""

import json

import numpy as np
import pytest

from chirptrack import Array
from chirptrack.offline.recordings import SigmfWriter, open_recording
from chirptrack.realtime.ingest import Frame
from tests.support.frontend import CARRIER_HZ, RATE_HZ
from tests.support.recordings import SAMPLES, edit_json, read_all, write_collection, write_sigmf


def written(folder, info=None, capture=None):
    """A value of None removes the key."""

    def change(meta):
        meta["global"] = {key: value for key, value in (meta["global"] | (info or {})).items() if value is not None}
        meta["captures"][0] |= capture or {}

    write_sigmf(folder / "a", SAMPLES)
    edit_json(folder / "a.sigmf-meta", change)
    return folder / "a"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("core:datetime", "2024-05-01T12:00:00.250000+00:00Z"),
        ("core:datetime", 1714564800),
        ("core:frequency", -25e3),
        ("core:frequency", "915 MHz"),
        ("core:global_index", -1),
        ("spatial:element_geometry", [{"point": [0, 1]}, "left"]),
        ("spatial:aperture_rotation", 180),
    ],
)
def test_an_odd_optional_field_costs_only_a_warning(tmp_path, key, value):
    values, frames, (warning,) = read_all(written(tmp_path, capture={key: value}))
    np.testing.assert_array_equal(values, SAMPLES)
    assert key in warning
    assert frames[0].carrier_hz == CARRIER_HZ


def test_an_odd_sample_rate_gives_way_to_the_configured_one(tmp_path):
    _, frames, warnings = read_all(written(tmp_path, {"core:sample_rate": 0}))
    assert frames[0].sample_rate_hz == RATE_HZ
    assert "core:sample_rate is ignored" in warnings[0]


def test_a_leap_second(tmp_path):
    _, frames, warnings = read_all(written(tmp_path, capture={"core:datetime": "2016-12-31T23:59:60.5Z"}))
    assert (frames[0].time_ns, warnings) == (1_483_228_800_500_000_000, [])


def test_no_count_of_channels_and_no_byte_order(tmp_path):
    path = written(tmp_path, {"core:num_channels": None, "core:datatype": "cf32"})
    np.testing.assert_array_equal(read_all(path, input={"channels": 4})[0], SAMPLES)
    values, _, (warning,) = read_all(path)
    assert len(values) == 1
    assert "set input.channels" in warning


def test_names_in_capitals(tmp_path):
    written(tmp_path)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(path.name.upper()))
    for name in ("A", "A.SIGMF-META", "A.SIGMF-DATA"):
        np.testing.assert_array_equal(read_all(tmp_path / name)[0], SAMPLES)


def test_a_collection_without_its_outer_object(tmp_path):
    path = write_collection(tmp_path, SAMPLES)
    path.write_text(
        json.dumps({"core:streams": [{"name": "element0"}, "element1", ["element2"], "element3.sigmf-meta"]})
    )
    np.testing.assert_array_equal(read_all(path)[0], SAMPLES)


def test_a_recording_as_release_a35df86_stored_it(tmp_path):
    geometry = [{"point": [0.0, 0.125 * m, 0.0]} for m in range(3)] + [{"unknown": True}]
    info = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:sample_rate": 1000.0, "core:version": "1.2.5"}
    info |= {"spatial:num_elements": 4, "spatial:channel_index": 0, "chirptrack:speed_m_s": 1500.0}
    capture = {
        "core:frequency": 5000.0,
        "core:datetime": "2023-11-14T22:13:20.123456789Z",
        "spatial:element_geometry": geometry,
    }
    captures = [capture | {"core:sample_start": 0, "core:global_index": 7000}]
    captures += [
        capture
        | {
            "core:sample_start": 50,
            "core:global_index": 7050,
            "chirptrack:host_time": True,
            "chirptrack:after_loss": True,
        }
    ]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": info, "annotations": [], "captures": captures}))
    SAMPLES.T.tofile(tmp_path / "a.sigmf-data")
    recording, settings = open_recording(path=tmp_path / "a", config=None, needs_array=True)
    frames = list(recording.frames())
    np.testing.assert_array_equal(np.hstack([frame.samples for frame in frames]), SAMPLES)
    assert [(frame.sample_index, frame.time_ns, frame.after_loss) for frame in frames] == [
        (7000, 1_700_000_000_123_456_789, False),
        (7050, None, True),
    ]
    assert (settings.array.positions_m, settings.array.speed_m_s) == (((0, 0), (0, 0.125), (0, 0.25)), 1500)
    assert recording.warnings == []


def test_heights_are_written_and_read(tmp_path):
    positions_m = [[0, 0, 0], [0, 1, -0.5], [0, -1, -0.5], [0, 0, 1]]
    with SigmfWriter(tmp_path / "a", Array(positions_m)) as writer:
        writer.write(Frame(SAMPLES, 0, RATE_HZ, CARRIER_HZ))
    assert open_recording(tmp_path / "a", None)[1].array.build().positions_m.tolist() == positions_m
    level = {
        "positions_m": [position[:2] for position in positions_m[:3]] + [[0, 0.001]],
        "sensors": None,
        "spacing_m": None,
    }
    assert "places the sensors differently" in read_all(tmp_path / "a", array=level)[2][0]
