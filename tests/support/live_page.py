"""The live page in Chromium, on its own routes, fed by the test and not by a service."""

import functools
import itertools
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

from chirptrack.config import Settings
from chirptrack.modes import mode_of
from chirptrack.offline.demo.shows import SHOWS
from chirptrack.outputs.live.view import LiveView
from chirptrack.realtime.conditioning import Chain
from chirptrack.simulation import load_scene
from tests.support.tracking import Recorder, processed, scene_frames

DESK, PHONE = 1300, 390
HEIGHT = 800
# It records each canvas's texts and circles. The page asks for news only when the test calls `poll`.
_HARNESS = """
const pen = CanvasRenderingContext2D.prototype, { fillText, scale, arc, fill } = pen, wait = setTimeout;
pen.scale = function (...rest) { Object.assign(this.canvas, { texts: [], circles: [] }); scale.apply(this, rest); };
pen.fillText = function (text, x, y) {
    const width = this.measureText(text).width, left = x - width * { left: 0, center: 0.5, right: 1 }[this.textAlign];
    const box = { text: String(text), left, right: left + width, y, colour: this.fillStyle };
    if (!this.getTransform().b) this.canvas.texts.push(box);
    fillText.call(this, text, x, y);
};
pen.arc = function (x, y, radius, ...rest) {
    this.canvas.circles.push((this.circle = { x, y, radius, filled: false }));
    arc.call(this, x, y, radius, ...rest);
};
pen.fill = function () { if (this.circle) this.circle.filled = true; fill.call(this); };
const beginPath = pen.beginPath;
pen.beginPath = function () { this.circle = null; beginPath.call(this); };
window.setTimeout = (call, ...rest) => (call.name === "poll" ? (window.poll = call) : wait(call, ...rest));"""


def scene_settings(name, **sections):
    """As the demo has them."""
    scene = load_scene(name)
    tuning = {"input": {"sample_rate_hz": scene.sample_rate_hz, "carrier_hz": scene.carrier_hz}}
    table = scene.hardware() | tuning | {"conditioning": {"conjugate": scene.conjugate}} | SHOWS[name].sections
    return Settings(**table | {section: table.get(section, {}) | keys for section, keys in sections.items()})


@functools.cache
def scene_blocks(name, count):
    """(samples, info, detections) of a built-in scene's first blocks."""
    settings = scene_settings(name)
    chain, frames = (
        Chain(settings, in_order=True),
        scene_frames(load_scene(name), 600, 128 if name == "paper" else 16384),
    )
    blocks = list(itertools.islice((block for frame in frames for block in chain.push(frame)), count))
    return [(block.samples, *result) for block, result in zip(blocks, processed(settings, blocks), strict=True)]


class LivePage:
    """`edit` may change each answer before the page gets it."""

    def __init__(self, browser):
        self.errors, self.edit, self.is_answering = [], None, True

        class Handler(BaseHTTPRequestHandler):
            def do_GET(handler):
                if not self.is_answering:
                    return
                status, headers, body = self.live.respond(handler.path)
                if self.edit and "/data" in handler.path:
                    self.edit(news := json.loads(body))
                    body = json.dumps(news).encode()
                handler.send_response_only(status)
                for header in headers.items():
                    handler.send_header(*header)
                handler.end_headers()
                handler.wfile.write(body)

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        self.page = browser.new_page(viewport={"width": DESK, "height": HEIGHT})
        self.page.add_init_script(_HARNESS)
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.serve(scene_settings("paper"))
        self.page.goto(f"http://127.0.0.1:{self._server.server_port}/")
        self.page.wait_for_function("() => window.poll !== undefined")

    def reset(self):
        self.errors, self.edit, self.is_answering = [], None, True
        self.page.evaluate("document.querySelectorAll('.held, :checked').forEach(each => each.click()), scrollTo(0, 0)")

    def serve(self, settings):
        """As a service that has just started."""
        self.live, self.blocks = LiveView(mode_of(settings)), 0
        self.recorder = Recorder(settings, self.live)

    def open(self, settings, blocks=(), width=DESK):
        self.serve(settings)
        self.poll()
        self.page.set_viewport_size({"width": width, "height": HEIGHT})
        self.show(blocks)

    def show(self, blocks):
        for samples, info, detections in blocks:
            self.blocks += 1
            with mock.patch.object(self.live, "wants", lambda topic: topic == "tracks"):
                self.recorder.report(info, detections, samples)
            self.live.respond("/live/data")
        self.status()

    def age(self, silence_s):
        with mock.patch.object(self.live, "wants", lambda topic: topic == "tracks"):
            self.recorder.age(silence_s)

    def status(self, **fields):
        channels = [{"channel": k, "power_dbfs": -20.0 - k, "clipped_fraction": 0.1 * (k == 1)} for k in range(4)]
        counts = {"blocks": {"estimated": self.blocks}, "missing_snapshots": 0, "uptime_s": self.blocks}
        words = {"health": "ok", "reason": "data is arriving", "warnings": [], "calibration_suspect": []}
        self.live.respond("/live/data")
        self.recorder.reporter.status(words | counts | {"channels": channels, "latency_s": 0.012} | fields)
        self.poll()

    def poll(self):
        self.page.evaluate("poll()")

    def resize(self, width):
        self.page.set_viewport_size({"width": width, "height": HEIGHT})
        self.page.evaluate("dispatchEvent(new Event('resize'))")

    def views(self):
        return self.page.locator("canvas:visible").evaluate_all("all => all.map(each => each.id)")

    def texts(self, view):
        return self.page.evaluate("id => document.getElementById(id).texts", view)

    def words(self, view):
        return [each["text"] for each in self.texts(view)]

    def circles(self, view):
        return self.page.evaluate("id => document.getElementById(id).circles", view)

    def note(self, view):
        return self.page.inner_text(f"section:has(#{view}) .note")

    def box(self, selector):
        return self.page.locator(selector).first.bounding_box()

    def rows(self):
        """The table's cells by their titles, hidden or not."""
        titles, *rows = self.page.locator("#tracks tr").evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )
        return [dict(zip(titles, row, strict=True)) for row in rows]

    def colours(self):
        """Of the table's tracks, by id, as a canvas writes them."""
        return self.page.locator("#tracks td:first-child").evaluate_all(
            """cells => Object.fromEntries(cells.map(cell => {
                const pen = Object.assign(new OffscreenCanvas(1, 1).getContext("2d"), { fillStyle: cell.style.color });
                return [cell.textContent.slice(2), pen.fillStyle];
            }))"""
        )

    def labels(self, view):
        """The texts that name tracks, by id."""
        named = {each["text"].split(":")[0]: each for each in self.texts(view) if each["colour"] != "#93a1b5"}
        return {name: each for name, each in named.items() if name.isdecimal()}

    def close(self):
        self.page.close()
        self._server.shutdown()
        self._server.server_close()
