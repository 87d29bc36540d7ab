import base64
import json
import socket
from unittest import mock

import numpy as np
import pytest
from playwright.sync_api import expect

from chirptrack.maths import pictures
from chirptrack.maths.model.array import Array
from chirptrack.modes import mode_of
from chirptrack.outputs.live import view
from chirptrack.outputs.live.view import LiveView
from chirptrack.outputs.sink import Report
from chirptrack.simulation import Simulator
from tests.support.service import Service
from tests.support.tracking import Recorder, block_at, detections_of, sonar_scene, sonar_settings

TONE = Simulator(sonar_scene([{"doa_deg": 30, "frequency_hz": 475}])).read(128)
# The columns of a canvas that hold a pixel of the first track's colour, and the canvas's width.
TRACK_COLUMNS = """id => {
    const canvas = document.getElementById(id);
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const columns = new Set();
    for (let k = 0; k < data.length; k += 4)
        if (data[k] > 230 && data[k + 2] < 110) columns.add((k / 4) % canvas.width);
    return [[...columns], canvas.width];
}"""


def ask(live, after=0):
    return json.loads(live.respond(f"/live/data?after={after}").body)


def show(live, blocks):
    recorder = Recorder(sonar_settings(), live)
    with mock.patch.object(live, "wants", lambda topic: topic == "tracks"):
        for block in range(blocks):
            recorder.report(block_at(block), detections_of(), TONE)


def test_the_pictures_peak_at_the_source():
    live = LiveView(mode_of(sonar_settings()))
    show(live, 1)
    news = ask(live)
    bearing, spectrum = (
        np.frombuffer(base64.b64decode(each["power"]), "u1") for each in (*news["rows"], news["block"])
    )
    assert -90 + 180 * (bearing.argmax() + 0.5) / len(bearing) == pytest.approx(30, abs=1)
    rows = spectrum.reshape(-1, news["block"]["columns"]).sum(1, int)
    assert 50 - 100 * (rows.argmax() + 0.5) / len(rows) == pytest.approx(25, abs=1)
    assert ask(live, after=1)["rows"] == []


@pytest.mark.parametrize(("sensors", "snapshots", "level"), [(2, 33, 1e30), (128, 32, 1e-30), (5, 16384, 0)])
def test_any_block_can_be_drawn(sensors, snapshots, level):
    samples = np.full((sensors, snapshots), level, np.complex64)
    assert pictures.bearing_power(samples, Array.uniform_circular(sensors, 1), 1e6, 1e8).shape == (pictures.BEARINGS,)
    assert bool(pictures.levels(pictures.spectrogram(samples).power).any()) == bool(level)


def test_blocks_are_wanted_only_while_somebody_asks(monkeypatch):
    live, now_s = LiveView(mode_of(sonar_settings())), [100.0]
    monkeypatch.setattr(view, "time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
    assert not live.wants("tracks")
    ask(live)
    assert live.wants("tracks")
    show(live, 50)
    assert not live.wants("tracks")
    assert len(ask(live)["rows"]) == 4
    now_s[0] += 0.2
    assert live.wants("tracks")
    now_s[0] += 3
    assert not live.wants("tracks")
    live.publish("status", Report())
    assert ask(live)["rows"] == []


def test_only_the_pages_own_paths_are_served():
    live = LiveView(mode_of(sonar_settings()))
    assert live.respond("/?x=1").status == 200
    assert live.respond("/live/view.py") is None
    assert live.respond("/live/data?after=soon").status == 400


def test_the_page_in_chromium(tmp_path, browser):
    simulator, errors, addresses = Simulator(sonar_scene([{"doa_deg": 45, "frequency_hz": 475}])), [], []
    with Service(tmp_path, {"tracking": {"timeout_s": 600}}) as service, browser.new_page() as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: addresses.append((request.method, request.url)))
        page.goto(service.url)
        expect(page.locator("#health")).to_have_text("no data")
        expect(page.locator("#reason")).to_contain_text(service.input_endpoint)

        def play_until(condition):
            service.wait(lambda: sender.send(simulator.read(128)) and (page.wait_for_timeout(150) or condition()))

        # A browser that asks and never reads holds up neither the service nor the other browser.
        with socket.create_connection(("127.0.0.1", service.sections["http"]["port"])) as stalled:
            stalled.sendall(b"GET /live/data HTTP/1.1\r\n")
            sender = service.sender()
            play_until(lambda: "confirmed" in page.text_content("#tracks") and page.inner_text("#health") == "ok")
        assert float(page.locator("#tracks td").nth(2).inner_text().split()[0]) == pytest.approx(45, abs=1)
        columns, width = page.evaluate(TRACK_COLUMNS, "waterfall")
        assert np.median(columns) == pytest.approx(62 + 0.75 * (width - 88), abs=8)
        assert len(page.evaluate(TRACK_COLUMNS, "spectrogram")[0]) > 0.8 * width

        service.stop()
        expect(page.locator("#health")).to_have_text("disconnected")
        service.start()
        expect(page.locator("#advice")).to_be_visible()
        expect(page.locator("#health")).to_have_text("no data")

        marked_up = service.messages("status")[-1] | {"reason": "<b>bold</b>", "warnings": ["<i>slanted</i>"]}
        news = ask(LiveView(mode_of(sonar_settings()))) | {"status": marked_up}
        page.route("**/live/data*", lambda route: route.fulfill(json=news))
        expect(page.locator("#reason")).to_have_text("<b>bold</b>")
        expect(page.locator("#warnings")).to_have_text("<i>slanted</i>")
    assert errors == []
    assert all(method == "GET" and url.startswith(service.url) for method, url in addresses)
