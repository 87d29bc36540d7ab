import contextlib
import json
import signal
import socket
import subprocess
import threading
import time
import urllib.request
from xml.etree import ElementTree

import geojson
import jsonschema
import pytest
import zmq
from playwright.sync_api import expect, sync_playwright

from chirptrack_clients import Fixes, Subscriber
from chirptrack_clients.schemas import schema
from tests.support.frontend import command
from tests.support.outside import QUIET_CHROMIUM, program
from tests.support.service import COMMAND, TIMEOUT_S, Scrape, free_endpoint, free_port, wait_until
from tests.support.stations import Emitter, coordinates, miss_m, triangle, write_files

EMITTERS = [Emitter(-300 + 1000j), Emitter(400 + 2200j)]
HOSTILE = "<img src=x> & \x1b[2J"


@pytest.fixture
def files(tmp_path):
    return write_files(tmp_path, triangle(), EMITTERS, seconds=1.5)


def last_of(result):
    assert result.status == 0, result.stderr
    return Fixes.model_validate_json(result.stdout.splitlines()[-1])


def test_files_give_fixes_a_geojson_and_a_plan(tmp_path):
    posts, brief = triangle(), Emitter(1500j, 440e6, is_on=lambda time_s: time_s < 1)
    posts[0].platform = {"name": HOSTILE}
    outputs = "--geojson", tmp_path / "a.geojson", "--plan", tmp_path / "a.svg"
    result = command("fuse", *write_files(tmp_path, posts, [*EMITTERS, brief], 2), *outputs)
    messages = list(map(json.loads, result.stdout.splitlines()))
    jsonschema.validate(messages[-1], schema("fixes"))
    assert [each["sequence"] for each in messages] == list(range(len(messages))) and 8 <= len(messages) <= 10
    assert [min(abs(miss_m(fix, each.place_m)) for fix in last_of(result).fixes) < 40 for each in EMITTERS] == [
        True
    ] * 2
    collection = geojson.loads((tmp_path / "a.geojson").read_text())
    kinds = [each["properties"]["kind"] for each in collection["features"]]
    assert collection.is_valid and [kinds.count(each) for each in ("station", "bearing", "fix", "ellipse")] == [
        3,
        6,
        3,
        3,
    ]
    ended = collection["features"][-2]
    assert ended["properties"]["ended"] and ended["geometry"]["coordinates"] == pytest.approx(
        coordinates(1500j)[::-1], abs=4e-4
    )
    labels = list(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert "<img src=x> & ?[2J" in labels and sum("MHz" in each for each in labels) == 3


def test_files_of_different_times_say_so_and_can_be_started_together(tmp_path):
    paths = [
        write_files(tmp_path, [post], EMITTERS, 1.5, 1_700_000_000_000_000_000 + hour * 3600 * 10**9)[0]
        for hour, post in enumerate(triangle())
    ]
    apart = command("fuse", *paths)
    assert not last_of(apart).fixes and "add --from-start" in apart.stderr
    assert len(last_of(command("fuse", *paths, "--from-start")).fixes) == 2


def test_a_damaged_line_costs_only_itself_and_any_usual_encoding_is_read(files):
    lines = files[0].read_text().splitlines()
    files[0].write_text("\n".join([*lines[:3], "[]", "", '{"type": "tracks"}', *lines[3:], lines[-1][:40]]))
    files[1].write_text(files[1].read_text(), "utf-16", newline="\r\n")
    result = command("fuse", *files)
    assert len(last_of(result).fixes) == 2 and "passed over 3 lines that held no message, from line 4" in result.stderr


def test_the_platform_may_come_from_the_detections_alone(files):
    for path in files:
        messages = list(map(json.loads, path.read_text().splitlines()))
        pairs = [({"type": "detections", "platform": each.pop("platform")}, each) for each in messages]
        path.write_text("".join(json.dumps(each) + "\n" for pair in pairs for each in pair))
    assert len(last_of(command("fuse", *files)).fixes) == 2


def test_mistakes_are_named(files, tmp_path):
    (tmp_path / "empty").touch()
    unplaced = triangle(["west"], platform={"heading_deg": None})
    (tmp_path / "other").mkdir()
    for arguments, words in (
        ([files[0], files[0]], "named twice"),
        ([files[0], free_endpoint()], "both endpoints and files"),
        ([tmp_path / "absent"], "cannot read"),
        ([tmp_path / "empty"], "holds no tracks message"),
        ([*files, "--geojson", files[1]], "is one of the inputs"),
        ([*files, "--plan", tmp_path / "a.png"], "ends in .svg"),
        ([*files, "--tak", "udp://127.0.0.1:1"], "is for running stations"),
        (["http://127.0.0.1:1"], "give a ZeroMQ address"),
        ([free_endpoint(), "--tak", "127.0.0.1:1"], "give udp://"),
        (write_files(tmp_path / "other", unplaced, EMITTERS, 0.5), "no station has both a place and a heading"),
    ):
        result = command("fuse", *arguments)
        assert result.status == 2 and words in result.stderr.splitlines()[-1], arguments


@contextlib.contextmanager
def publishing(posts):
    """Their endpoints. A post whose `run_id` is None is silent."""
    endpoints, stop = [free_endpoint() for _ in posts], threading.Event()

    def publish():
        with zmq.Context() as context, contextlib.ExitStack() as stack:
            sockets = [stack.enter_context(context.socket(zmq.PUB)) for _ in posts]
            for each, endpoint in zip(sockets, endpoints, strict=True):
                each.linger = 0
                each.bind(endpoint)
            while not stop.wait(0.1):
                for each, post in zip(sockets, posts, strict=True):
                    if (message := post.message(EMITTERS, 0, time.time_ns()))["run_id"]:
                        each.send_multipart([b"tracks", json.dumps(message).encode()])

    (thread := threading.Thread(target=publish)).start()
    try:
        yield endpoints
    finally:
        stop.set()
        thread.join()


def test_live_stations_give_fixes_to_a_subscriber_tak_a_browser_and_prometheus(tmp_path):
    posts, endpoint, http = triangle(), free_endpoint(), f"127.0.0.1:{free_port()}"
    posts[0].platform = {"name": HOSTILE}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def metrics():
        return opener.open(f"http://{http}/metrics").read().decode()

    with contextlib.ExitStack() as stack:
        tak = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(TIMEOUT_S)
        arguments = [*stack.enter_context(publishing(posts)), "-q", "-e", endpoint, "--http", http]
        arguments += ["--tak", f"udp://127.0.0.1:{tak.getsockname()[1]}", "--geojson", tmp_path / "a.geojson"]
        fuse = stack.enter_context(subprocess.Popen([*COMMAND, "fuse", *arguments], stderr=subprocess.PIPE, text=True))
        stack.callback(fuse.kill)
        subscriber = stack.enter_context(Subscriber(endpoint))
        wait_until(lambda: len(getattr(subscriber.receive(0.1), "fixes", ())) == 2, "two fixes")
        assert ElementTree.fromstring(tak.recv(1 << 16)).find("detail/contact").get("callsign").startswith("fix ")

        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_CHROMIUM)
            page, asked = browser.new_page(), []
            page.on("request", lambda request: asked.append(request.url))
            page.goto(f"http://{http}/")
            expect(page.locator("#fixes tr")).to_have_count(2, timeout=1000 * TIMEOUT_S)
            expect(page.locator("#fixes tr").first).to_contain_text("<img src=x>")
            assert page.locator("img").count() == 1 and page.evaluate("plan.decode().then(() => plan.naturalWidth)")
            browser.close()
        assert all(url.startswith((f"http://{http}/", "data:")) for url in asked)

        posts[1].run_id, posts[2].run_id = "second", None
        wait_until(lambda: Scrape(metrics())("chirptrack_fuse_input_restarts_total", input="2") == 1, "the restart")
        wait_until(lambda: Scrape(metrics())("chirptrack_fuse_stations", state="silent") == 1, "the silence")
        checked = subprocess.run([program("promtool"), "check", "metrics"], input=metrics(), text=True)
        assert checked.returncode == 0
        fuse.send_signal(signal.SIGTERM)
        log = fuse.communicate(timeout=TIMEOUT_S)[1]
    assert fuse.returncode == 0 and "north is silent" in log and "restarted" in log and "\x1b" not in log
    assert geojson.loads((tmp_path / "a.geojson").read_text()).is_valid
