import signal
import socket

import pytest

from tests.support.ros import read_bag
from tests.support.service import Service, free_endpoint, is_gone, merged, write_config
from tests.support.wire import paper_blocks

BLOCKS = paper_blocks(4)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("reloaded"), {"tracking": {"timeout_s": 600}}) as service:
        service.front_end = service.sender()
        yield service


def reload(service, outcome, changes=None, text=None):
    """What it logs meanwhile."""
    before, logged = service.metric("chirptrack_reloads_total", outcome=outcome), len(service.log)
    write_config(service.config, sections := merged(service.sections, changes))
    if text:
        service.config.write_text(text)
    service.process.send_signal(signal.SIGHUP)
    service.wait_for_metric("chirptrack_reloads_total", before + 1, outcome=outcome)
    service.sections = sections if outcome == "applied" else service.sections
    return service.log[logged:]


def hear(service):
    """The detections and the ids of the tracks, after some more blocks."""
    count = service.listener.counts["tracks"]
    for block in BLOCKS:
        service.front_end.send(block)
    tracks = service.wait_for("tracks", count + len(BLOCKS))[-1]["tracks"]
    return service.messages("detections")[-1], [each["id"] for each in tracks if each["state"] == "confirmed"]


def test_a_new_place_and_a_new_output_leave_the_tracks_and_the_workers_alone(service):
    (_, ids), children = hear(service), service.children()
    changes = {"array": {"heading_deg": 100}, "platform": {"name": "roof"}, "output": {"mcap": "roof.mcap"}}
    assert "array.heading_deg, platform.name, output.mcap" in reload(service, "applied", changes)
    detections, new_ids = hear(service)
    assert (detections["platform"]["name"], new_ids, service.children()) == ("roof", ids, children)
    assert detections["sources"][0]["true_bearing_deg"] == pytest.approx(100 + detections["sources"][0]["doa_deg"])
    reload(service, "applied", {"output": {"mcap": None}})
    assert len(read_bag(service.config.with_name("roof.mcap"))["/chirptrack/points"]) == len(BLOCKS)


def test_a_bad_file_is_logged_and_changes_nothing(service):
    (before, ids), children, renamed = hear(service), service.children(), {"platform": {"name": "not taken"}}
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for changes, text, words in (
            (None, "[array\n", "line 1"),
            ({"output": {"endpoint": free_endpoint()}}, None, "only a restart can change output.endpoint"),
            ({"output": {"foxglove": address}, "estimator": {"order": 2}}, None, "output.foxglove"),
            ({"input": {"endpoint": f"tcp://{address}", "bind": True}}, None, "already in use"),
        ):
            assert words in reload(service, "refused", merged(renamed, changes), text)
    after, new_ids = hear(service)
    assert (after["platform"], after["epoch"], new_ids) == (before["platform"], before["epoch"], ids)
    assert service.children() == children


def test_other_settings_take_new_workers_within_the_same_run(service):
    (before, ids), children = hear(service), service.children()
    reload(service, "applied", {"estimator": {"max_sources": 2}, "workers": {"count": 2}})
    service.wait_for_status(lambda status: status["workers"] == 2 and "a sender is connected" in status["reason"])
    service.wait_for_sender()
    after, new_ids = hear(service)
    assert all(map(is_gone, children)) and len(after["sources"]) == 2 and after["epoch"] == before["epoch"] + 1
    assert new_ids and min(new_ids) > max(ids)
    for topic in ("detections", "tracks"):
        assert {each["run_id"] for each in service.messages(topic)} == {before["run_id"]}
        assert [each["sequence"] for each in service.messages(topic)] == list(range(service.listener.counts[topic]))
    service.wait_for_metric("chirptrack_input_frames_total", count := service.listener.counts["detections"])
    assert service.metric("chirptrack_blocks_total", outcome="estimated") == count
    service.metrics().assert_balanced()
