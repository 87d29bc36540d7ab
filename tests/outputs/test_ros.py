"""rosbags reads what we write. It shares no code with the writer, and has ROS's own definitions."""

import json
import math
import sys

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from chirptrack.outputs.extras import library
from chirptrack.outputs.ros.sinks import McapFile
from chirptrack.outputs.ros.topics import KINDS
from chirptrack.outputs.ros.wire import schema
from tests.support.frontend import command
from tests.support.outside import ROOT
from tests.support.ros import points_of, read_bag
from tests.support.tracking import Recorder, block_at, detections_of, made_up_source, sonar_settings

# A car 10 m away and 30 degrees to the right, which drives straight away at 5 m/s.
CAR = "[[targets]]\nrange_m = 10\ndoa_deg = 30\nspeed_m_s = 5\nheading_deg = 30\nsnr_db = -5\n"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("car")
    scene = (ROOT / "service/chirptrack/simulation/scenes/traffic.toml").read_text().partition("[clutter]")[0]
    (folder / "car.toml").write_text(scene + CAR)
    assert command("simulate", folder / "car.toml", "--seconds", 0.8, "-o", folder / "car.sigmf-meta").status == 0
    return folder / "car.sigmf-meta", "-c", ROOT / "config/ti.toml"


def test_a_car_is_where_it_should_be_in_ros_axes(recording, tmp_path):
    result = command("process", *recording, "--mcap", tmp_path / "car.mcap")
    lines = list(map(json.loads, result.stdout.splitlines()))
    bag, last = read_bag(tmp_path / "car.mcap"), lines[-2]
    assert [len(each) for each in bag.values()] == [len(lines) // 2] * 3
    cloud, tracks, markers = (bag[f"/chirptrack/{name}"][-1] for name in ("points", "tracks", "markers"))
    range_m = 10 + 5 * last["time_s"]
    place_m, point = [range_m * math.sqrt(3) / 2, -range_m / 2, 0], points_of(cloud)[0]
    assert list(point) == pytest.approx([*place_m, last["sources"][0]["snr_db"], 5], abs=0.1)
    assert (cloud.header.stamp.sec, cloud.header.stamp.nanosec) == divmod(last["time_ns"], 10**9)
    assert cloud.header.frame_id == "base_link"
    [track] = tracks.tracks
    assert [track.position.x, track.position.y, track.position.z] == pytest.approx(place_m, abs=0.2)
    assert [track.velocity.x, track.velocity.y] == pytest.approx([4.33, -2.5], abs=0.5)
    (xx, xy), (_, yy) = lines[-1]["tracks"][0]["xy_covariance"]
    assert track.classification == 2 and list(track.position_covariance) == pytest.approx([xx, xy, 0, yy, 0, 0])
    assert np.array_equal(track.uuid.uuid, bag["/chirptrack/tracks"][-2].tracks[0].uuid.uuid)
    clear, box, label = markers.markers
    assert (clear.action, box.type, label.text, box.pose.position.x) == (3, 1, "1", track.position.x)


def test_a_bearing_is_an_arrow_and_no_point(tmp_path):
    file = McapFile(tmp_path / "a.mcap", "sonar")
    recorder = Recorder(sonar_settings(), file)
    for block in range(3):
        source = made_up_source(90, (50, 0), elevation_deg=30.0, elevation_std_deg=0.1)
        recorder.report(block_at(block), detections_of(source))
    file.close()
    cloud, tracks, markers = (each[-1] for each in read_bag(file.path).values())
    assert (cloud.width, tracks.tracks, cloud.header.stamp.sec, cloud.header.stamp.nanosec) == (0, [], 3, 200_000_000)
    q = markers.markers[1].pose.orientation
    tip = [1 - 2 * (q.y**2 + q.z**2), 2 * (q.x * q.y + q.z * q.w), 2 * (q.x * q.z - q.y * q.w)]
    assert tip == pytest.approx([0, -math.sqrt(3) / 2, 0.5], abs=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in KINDS.values() if not kind.startswith("radar")])
def test_our_definitions_are_those_of_ros(kind):
    (name, _, text), ours = schema(kind), get_typestore(Stores.EMPTY)
    ours.register(get_types_from_msg(text.decode(), name))
    assert ours.hash_rihs01(name) == get_typestore(Stores.ROS2_JAZZY).hash_rihs01(name)


def test_the_service_replaces_no_file(tmp_path):
    for _ in range(3):
        McapFile(tmp_path / "run.mcap", "a", is_live=True).close()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run-2.mcap", "run-3.mcap", "run.mcap"]
    with AnyReader([tmp_path / "run.mcap"], default_typestore=get_typestore(Stores.EMPTY)) as reader:
        assert reader.message_count == 0


def test_what_keeps_the_file_from_being_written_is_named(recording, tmp_path, monkeypatch):
    assert "No space left" in command("process", *recording, "-q", "--mcap", "/dev/full").error
    assert "two outputs" in command("process", *recording, "--mcap", tmp_path / "a", "--csv", tmp_path / "a").error
    library.cache_clear()
    monkeypatch.setitem(sys.modules, "mcap.writer", None)
    assert "pip install '.[ros]'" in command("process", *recording, "--mcap", tmp_path / "a.mcap").error
