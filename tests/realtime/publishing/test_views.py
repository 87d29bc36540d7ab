"""Each view of the live page, in Chromium, on a desk's screen and on a phone's."""

import json
import os
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate, Interferer
from chirptrack.maths.radar.picture import range_doppler
from chirptrack.realtime.conditioning import BlockInfo, Chain
from chirptrack.realtime.ingest import Frame
from chirptrack.realtime.publishing.live import LiveView
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.realtime.workers import BlockEstimator
from tests.support.dwells import CHIP, PULSED, Reflector
from tests.support.outside import QUIET_CHROMIUM, program
from tests.support.service import TIMEOUT_S
from tests.support.tracking import made_up_source

# Every text that is drawn, with its box on its canvas.
RECORD_TEXTS = """
const fillText = CanvasRenderingContext2D.prototype.fillText;
const scale = CanvasRenderingContext2D.prototype.scale;
CanvasRenderingContext2D.prototype.scale = function (...rest) { this.canvas.texts = []; scale.apply(this, rest); };
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
    const width = this.measureText(text).width, left = x - width * { left: 0, center: 0.5, right: 1 }[this.textAlign];
    const box = { text: String(text), left, right: left + width, y, colour: this.fillStyle };
    if (!this.getTransform().b) this.canvas.texts.push(box);
    fillText.call(this, text, x, y);
};"""
FIRST_COLOUR = "#ffb347"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        expect.set_options(timeout=1000 * TIMEOUT_S)
        yield playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or program("chromium"), args=QUIET_CHROMIUM
        )


class Site:
    """The page's own routes, fed by the test and not by a service."""

    def __init__(self, settings, browser, width):
        self.live, self.reporter, self.errors, self.blocks = LiveView(settings), Reporter(settings, "run"), [], 0
        live = self.live

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, headers, body = live.respond(self.path)
                self.send_response_only(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        self.page = browser.new_page(viewport={"width": width, "height": 800})
        self.page.add_init_script(RECORD_TEXTS)
        self.page.on("pageerror", lambda error: self.errors.append(error))

    def show(self, samples, info, estimate, uptime_s=None):
        self.blocks += 1
        channels = [
            {"channel": k, "power_dbfs": -20.0 - k, "clipped_fraction": 0.1 * (k == 1)} for k in range(len(samples))
        ]
        counts = {"blocks": {"estimated": self.blocks}, "missing_snapshots": 0, "uptime_s": uptime_s or self.blocks}
        tuning = {"sample_rate_hz": info.sample_rate_hz, "carrier_hz": info.carrier_hz}
        status = self.reporter.status(
            health="ok", reason="", warnings=[], calibration_suspect=[], channels=channels, **counts, **tuning
        )
        self.live.show(samples, [*self.reporter.report(info, estimate), status])
        self.live.respond("/live/data")

    def open(self, views):
        self.page.goto(f"http://127.0.0.1:{self._server.server_port}/")
        self.page.wait_for_function(
            f"() => document.getElementById('{views[0]}').texts?.some(each => each.colour == '{FIRST_COLOUR}')"
        )
        assert [each.get_attribute("id") for each in self.page.locator("canvas:visible").all()] == views
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        for view in views:
            self.assert_readable(view)
        if folder := os.environ.get("SCREENSHOTS"):
            self.page.screenshot(
                path=Path(folder, f"{views[0]}-{self.page.viewport_size['width']}.png"), full_page=True
            )

    def texts(self, view):
        return self.page.evaluate("id => document.getElementById(id).texts", view)

    def assert_readable(self, view):
        texts = [each for each in self.texts(view) if each["text"] != "\N{MULTIPLICATION SIGN}"]
        for number, one in enumerate(texts):
            for other in texts[:number]:
                assert (
                    abs(one["y"] - other["y"]) >= 11 or one["left"] >= other["right"] or one["right"] <= other["left"]
                ), (one, other)
        if view != "compass":
            assert sum(each["right"] == -7 for each in texts) >= 3  # the ticks up the side
            assert np.unique([each["y"] for each in texts], return_counts=True)[1].max() >= 3  # and along the bottom

    def cells(self):
        return dict(
            zip(
                self.page.locator("#tracks th").all_inner_texts(),
                self.page.locator("#tracks tr:first-child td").all_inner_texts(),
                strict=True,
            )
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.page.close()
        self._server.shutdown()
        self._server.server_close()
        assert self.errors == []


@pytest.mark.parametrize(
    "rig", [CHIP, replace(CHIP, is_real=True, rate_hz=4e6), replace(CHIP, start_hz=77.5e9, bandwidth_hz=-5e8), PULSED]
)
def test_the_range_doppler_map_peaks_at_the_mover(rig):
    rng, range_m, velocity_m_s = np.random.default_rng(0), 0.3 * rig.reach_m, -0.4 * rig.fastest_m_s
    block = rig.block(rig.dwell([Reflector(range_m, velocity_m_s, 0, 40), *rig.ground(rng)], rng))
    power, *extents = range_doppler(block, rig.settings().build_dwell(), rig.rate_hz, rig.zero_hz)
    peak = (np.array(np.unravel_index(power.argmax(), power.shape)) + 0.5) / power.shape
    found = [low + share * (high - low) for share, (low, high) in zip(peak, extents, strict=True)]
    assert rig.cells_apart(Reflector(range_m, velocity_m_s, 0, 0), *found) < 0.7


@pytest.mark.parametrize("width", [1300, 360])
def test_a_radar_has_a_plan_and_a_range_doppler_map_and_can_be_paused(browser, width):
    rig, rng = CHIP.having(dwell={"period_s": 0.1}), np.random.default_rng(0)
    chain, estimator = Chain(rig.settings()), BlockEstimator(rig.settings())
    with Site(rig.settings(), browser, width) as site:

        def play(number):
            movers = [Reflector(8 + 0.5 * number, 5, 30, 40), Reflector(15 - 0.4 * number, -4, -20, 30)]
            [block] = chain.push(Frame(rig.block(rig.dwell(movers, rng)), 4096 * number, rig.rate_hz, rig.zero_hz))
            site.show(block.samples, block.info, estimator.run(block), uptime_s=2.5 * (number + 1))

        for number in range(5):
            play(number)
        site.open(["plan", "range-doppler"])
        for view in ("plan", "range-doppler"):  # the first is to the right of the second and nearer, and recedes
            first, second = ([each for each in site.texts(view) if each["text"] == name][-1] for name in "12")
            assert first["left"] > second["left"] and first["y"] > second["y"]
        assert site.cells()["Range (m)"].startswith("10.0") and site.cells()["Echoes"] == "1"
        expect(site.page.locator("section:has(#range-doppler) .scale")).to_contain_text("dB over the floor")
        expect(site.page.locator("#channels li").nth(1)).to_contain_text("-21, clipping")

        site.page.click("#pause")
        play(5)
        expect(site.page.locator("#figures")).to_contain_text("one in 2.5 s")
        assert site.cells()["Range (m)"].startswith("10.0")
        site.page.click("#pause")
        expect(site.page.locator("#tracks")).to_contain_text("10.5")


@pytest.mark.parametrize("width", [1300, 360])
def test_a_full_circle_has_a_compass_with_true_bearings_and_a_raised_sensor_gives_elevation(browser, width):
    positions_m = [[0.1 * np.cos(turn), 0.1 * np.sin(turn), 0.05 * (turn > 3)] for turn in np.arange(5) * 0.4 * np.pi]
    settings = Settings(array={"positions_m": positions_m, "heading_deg": 300}, estimator={"order": 2})
    wavefront = np.exp(-2j * np.pi * 915e6 * settings.array.build().delays_s(100))[:, None]
    samples = (
        wavefront * np.exp(0.8j * np.arange(128)) + np.random.default_rng(0).normal(0, 0.2, (5, 256)).view(complex)
    ).astype(np.complex64)
    sources = [
        replace(made_up_source(doa_deg, (rad_s, 0)), elevation_deg=20.0, elevation_std_deg=1.0)
        for doa_deg, rad_s in ((100, 80), (101, 150), (-40, 80))
    ]
    sources[2] = replace(sources[2], echo_of=0)
    with Site(settings, browser, width) as site:
        for number in range(8):
            estimate = Estimate(tuple(sources), 1.0, "low-cost", False, 1.0, (Interferer(-120.0, 0.2, 20.0),))
            site.show(samples, BlockInfo(128 * number, None, 100.0, 915e6, 128, 100.0), estimate)
        site.open(["compass", "waterfall", "sky", "spectrogram"])
        assert {"N", "E", "S", "W", "1: 40°", "2: 41°"} <= {each["text"] for each in site.texts("compass")}
        assert sum(each["text"] == "\N{MULTIPLICATION SIGN}" for each in site.texts("waterfall")) == 8
        cells = site.cells()
        assert cells["True bearing (°)"].startswith("40.0") and cells["Elevation (°)"].startswith("20.0")
        assert cells["Frequency from 915 MHz"] == "12.732 Hz"
        assert json.loads(site.live.respond("/live/data").body)["rows"][-1]["echoes"] == [-40]
