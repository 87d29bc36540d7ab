"""One real service on a vehicle, with the real gpsd and a client of each output."""

import json
import socket
from xml.etree import ElementTree

import pytest

from tests.support.gps import gpsfake, report
from tests.support.ros import foxglove_viewer, read_bag
from tests.support.service import SONAR, Service, free_port, merged, run_command, write_config
from tests.support.stations import sight
from tests.support.wire import paper_blocks

# The vehicle drives east, with boresight to its left. So the paper's sources lie around north.
TRUE_DEG = [8, 25, 335, 352]


def test_every_output_shows_true_bearings_and_none_minds_a_peer_that_is_away(tmp_path):
    gpsd_port, tak_port, viewers = free_port(), free_port(), f"127.0.0.1:{free_port()}"
    sections = {
        "platform": {"name": "van <1>", "gpsd": f"127.0.0.1:{gpsd_port}", "yaw_deg": 90},
        "output": {"mcap": "run.mcap", "foxglove": viewers, "tak": f"udp://127.0.0.1:{tak_port}"},
        "tracking": {"timeout_s": 600},
    }
    with Service(tmp_path, sections) as service, socket.socket(type=socket.SOCK_DGRAM) as tak:
        service.wait_for_status(lambda status: "it cannot be reached" in " ".join(status["warnings"]))
        sender, samples = service.sender(), paper_blocks(8)

        def after_a_block(look):
            def step():
                sender.send(samples[(count := service.listener.counts["tracks"]) % len(samples)])
                service.wait_for("tracks", count + 1)
                return look()

            return service.wait(step)

        def is_placed():
            message = service.messages("tracks")[-1]
            return message["platform"]["heading_deg"] and message["sequence"] > 3 and message

        def tak_line():
            try:
                event = ElementTree.fromstring(tak.recv(1 << 16, socket.MSG_DONTWAIT))
            except BlockingIOError:
                return None
            return [tuple(map(float, link.get("point").split(","))) for link in event.iter("link")]

        def kraken_bearing():
            text = ElementTree.fromstring(service.get("/doa.xml")[1]).findtext
            return int(text("CONF")) and (float(text("LOCATION/HEADING")) + 360 - float(text("DOA"))) % 360

        with gpsfake(tmp_path, gpsd_port, "".join(report(second, 90, 3) for second in range(3600))):
            message = after_a_block(is_placed)
            place = [message["platform"][key] for key in ("name", "latitude_deg", "longitude_deg", "heading_deg")]
            assert place == ["van <1>", pytest.approx(48.5), pytest.approx(11.25, abs=2e-4), 90]
            assert sorted(each["true_bearing_deg"] for each in message["tracks"]) == pytest.approx(TRUE_DEG, abs=1)
            after_a_block(lambda: service.metric("chirptrack_output_dropped_total", output="tak"))
            tak.bind(("127.0.0.1", tak_port))
            for bearing_deg in (sight(*after_a_block(tak_line))[0], after_a_block(kraken_bearing)):
                assert min(abs(bearing_deg - each) for each in TRUE_DEG) < 1
            with foxglove_viewer(viewers, "/chirptrack/markers") as receive:
                assert sorted(each.text for each in after_a_block(receive).markers if each.text) == list("1234")

        status = service.wait_for_status(lambda status: status["platform"]["stale"])
        assert "is stale" in " ".join(status["warnings"]) and status["platform"]["latitude_deg"] == 48.5
        after_a_block(lambda: service.messages("detections")[-1]["platform"]["stale"])
        assert {each["true_bearing_deg"] for each in service.messages("detections")[-1]["sources"]} == {None}
        with gpsfake(tmp_path, gpsd_port, "".join(report(second, 90, 3, 180) for second in range(3600))):
            service.wait_for_status(lambda status: status["platform"]["heading_deg"] == 180)
        assert json.loads(service.get("/healthz")[1])["health"] != "starting"
        dropped = service.metric("chirptrack_output_dropped_total", output="mcap")
        assert service.stop() == 0
    assert len(read_bag(tmp_path / "run.mcap")["/chirptrack/points"]) + dropped == service.listener.counts["detections"]


def test_a_viewers_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        output = {"endpoint": f"tcp://127.0.0.1:{free_port()}", "foxglove": f"127.0.0.1:{taken.getsockname()[1]}"}
        done = run_command("serve", "-c", write_config(tmp_path / "c.toml", merged(SONAR, {"output": output})))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "output.foxglove" in done.stderr
