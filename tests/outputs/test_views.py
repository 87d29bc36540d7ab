"""The live page in Chromium: each mode's views on a desk's screen and on a phone's, and then how the page behaves."""

import itertools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from chirptrack.config import Settings
from chirptrack.maths.dwells.picture import range_doppler
from chirptrack.maths.estimation.result import Interferer
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import Frame
from tests.support.dwells import CHIP, PULSED, Reflector
from tests.support.live_page import DESK, HEIGHT, PHONE, LivePage, scene_blocks, scene_settings
from tests.support.tracking import detections_of, made_up_source, processed

CROSS = "\N{MULTIPLICATION SIGN}"
HEAD_RADIUS = 4.5
RIG = CHIP.having(dwell={"period_s": 0.1})


@pytest.fixture(scope="module")
def tab(browser):
    tab = LivePage(browser)
    yield tab
    tab.close()


@pytest.fixture
def site(tab):
    """One page serves every test, as loading it costs more than most of them do."""
    tab.reset()
    yield tab
    assert tab.errors == []


def dwells_of(rig, count=6, movers=((8, 5, 30), (15, -4, -20))):
    """Of movers that each have a first range, a velocity and a bearing."""
    rng, chain, blocks = np.random.default_rng(0), Chain(rig.settings()), []
    for number in range(count):
        reflectors = [Reflector(range_m + 0.1 * number * m_s, m_s, doa_deg, 40) for range_m, m_s, doa_deg in movers]
        samples = rig.block(rig.dwell(reflectors, rng))
        blocks += chain.push(Frame(samples, samples.shape[1] * number, rig.rate_hz, rig.zero_hz))
    return [(block.samples, *result) for block, result in zip(blocks, processed(rig.settings(), blocks), strict=True)]


@pytest.fixture(scope="module")
def dwells():
    return dwells_of(RIG)


def assert_sound(site, name, views):
    """What holds in every mode, at both widths."""
    for width in (PHONE, DESK):
        site.resize(width)
        if folder := os.environ.get("SCREENSHOTS"):
            site.page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
        assert site.views() == views
        assert site.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert site.page.locator("#list > div").evaluate("frame => frame.scrollWidth <= frame.clientWidth")
        assert site.box("#tracks td")["y"] < HEIGHT - 20
        colours = site.colours()
        assert len(set(colours.values())) == len(colours) > 0
        for view in views:
            assert_readable(site, view)
            if view != "spectrogram":  # which has only those of the latest block
                assert {id: label["colour"] for id, label in site.labels(view).items()} == colours, view
    rows = {}
    for section in site.page.locator("main > section:visible").all():
        box = section.bounding_box()
        rows[box["y"]] = rows.get(box["y"], 0) + box["width"]
    assert min(rows.values()) > 0.95 * DESK, "a row has empty space"


def assert_readable(site, view):
    texts = [each for each in site.texts(view) if each["text"] != CROSS]
    for one, other in itertools.combinations(texts, 2):
        is_apart = abs(one["y"] - other["y"]) >= 11 or one["left"] >= other["right"] or one["right"] <= other["left"]
        assert is_apart, (one, other)
    if view != "compass":
        assert sum(each["right"] == -7 for each in texts) >= 3  # the ticks up the side
        assert np.unique([each["y"] for each in texts], return_counts=True)[1].max() >= 3  # and along the bottom
    if view in ("plan", "range-doppler", "delay-doppler"):
        for label, mark in itertools.product(site.labels(view).values(), site.circles(view)):
            assert not (label["left"] < mark["x"] < label["right"] and abs(label["y"] - mark["y"]) < 6), label


def axes_of(site, view):
    """The values that the ticks give: along the bottom, and a function from a place on the canvas to both."""
    ticks = [each for each in site.texts(view) if each["text"].lstrip("-").replace(".", "").isdecimal()]
    bottom = max(each["y"] for each in ticks)
    across = [((each["left"] + each["right"]) / 2, float(each["text"])) for each in ticks if each["y"] == bottom]
    up = [(each["y"], float(each["text"])) for each in ticks if each["right"] == -7]
    x, y = (np.poly1d(np.polyfit(*np.transpose(pairs), 1)) for pairs in (across, up))
    return [value for _, value in across], lambda spot: (x(spot["x"]), y(spot["y"]))


def heads(site, view):
    """Where the tracks' marks lie by the view's own axes, in the table's order."""
    read = axes_of(site, view)[1]
    return np.array([read(each) for each in site.circles(view) if each["radius"] == HEAD_RADIUS])


def numbers(site, title):
    return np.array([float(row[title].split()[0]) for row in site.rows()])


def assert_marks_are_on_peaks(site, view):
    """The picture is bright just outside each track's mark."""
    blue = "([id, x, y]) => document.getElementById(id).getContext('2d').getImageData(62 + x, 20 + y, 1, 1).data[2]"
    marks = [each for each in site.circles(view) if each["radius"] == HEAD_RADIUS]
    assert min(site.page.evaluate(blue, [view, mark["x"] - 7, mark["y"]]) for mark in marks) > 120


@pytest.mark.parametrize(
    "rig", [CHIP, replace(CHIP, is_real=True, rate_hz=4e6), replace(CHIP, start_hz=77.5e9, bandwidth_hz=-5e8), PULSED]
)
def test_the_range_doppler_map_peaks_at_the_mover(rig):
    rng, range_m, velocity_m_s = np.random.default_rng(0), 0.3 * rig.reach_m, -0.4 * rig.fastest_m_s
    block = rig.block(rig.dwell([Reflector(range_m, velocity_m_s, 0, 40), *rig.ground(rng)], rng))
    power, *extents = range_doppler(block, mode_of(rig.settings()).dwell, rig.rate_hz, rig.zero_hz)
    peak = (np.array(np.unravel_index(power.argmax(), power.shape)) + 0.5) / power.shape
    found = [low + share * (high - low) for share, (low, high) in zip(peak, extents, strict=True)]
    assert rig.cells_apart(Reflector(range_m, velocity_m_s, 0, 0), *found) < 0.7


@pytest.mark.parametrize(
    ("name", "blocks", "views"),
    [
        ("paper", 5, ["waterfall", "spectrogram"]),
        ("radar", 8, ["plan", "spectrogram"]),
        ("pings", 3, ["plan", "range-doppler"]),
    ],
)
def test_a_scene_has_its_views(site, name, blocks, views):
    site.open(scene_settings(name), scene_blocks(name, blocks))
    assert_sound(site, name, views)


def test_a_survey_has_its_band_with_its_emitters_beside_the_compass(site):
    site.open(scene_settings("band"), scene_blocks("band", 4))
    assert_sound(site, "band", ["band", "compass", "waterfall"])
    assert len(site.rows()) == 6 and site.rows()[0]["Bandwidth"].endswith("kHz")
    assert "10.00 MHz/s" in [row["Chirp rate"] for row in site.rows()]


def test_a_room_is_drawn_in_its_own_axes_with_its_zones_and_north(site):
    zones = {"<b>door</b>": [[1, 0], [2, 0], [2, 1], [1, 1]], "all": [[-4, 0], [6, 0], [6, 8], [-4, 8]]}
    tracking = {"boundary_m": [[-5, -1], [7, -1], [7, 9], [-5, 9]], "zones_m": zones}
    mount = {"position_m": [1, 0.5, 2], "yaw_deg": 90}
    site.open(scene_settings("room", tracking=tracking, platform=mount, array={"heading_deg": 0}))
    site.show(scene_blocks("room", 8))
    assert_sound(site, "room", ["plan", "range-doppler"])
    places_m = np.array([row["x, y (m)"].split(",") for row in site.rows()], float)
    assert heads(site, "plan")[:, ::-1] == pytest.approx(places_m, abs=0.06)
    assert {"<b>door</b>: 0", "all: 3"} <= set(site.words("plan")) and "boundary" in site.note("plan")
    assert all(row["Zones"] == "all" and CROSS in row["Size (m)"] for row in site.rows())
    # Boresight is north, and the platform's y, so north is to the left of the arrow's foot.
    north = next(each for each in site.texts("plan") if each["text"] == "N")
    assert north["y"] == pytest.approx(45) and north["right"] < site.box("#plan")["width"] - 88 - 45


def test_a_moving_radar_shows_its_own_velocity(site):
    site.open(scene_settings("drive"), scene_blocks("drive", 8))
    assert_sound(site, "drive", ["plan", "range-doppler"])
    platform = site.recorder.reporter.latest_tracks()["platform"]
    assert f"moves at {platform['vx_m_s']:.1f} m/s ahead" in site.note("plan") and platform["vx_m_s"] > 13.5
    assert any(word.startswith("radar, ") for word in site.words("plan"))


def test_a_passive_radar_has_delay_and_doppler_and_its_transmitter_on_the_plan(site):
    site.open(scene_settings("passive"), scene_blocks("passive", 3))
    assert_sound(site, "passive", ["plan", "delay-doppler"])
    paths = np.transpose([numbers(site, "Doppler (Hz)"), numbers(site, "Delay (µs)")])
    assert heads(site, "delay-doppler") == pytest.approx(paths, abs=0.1)
    label = next(each for each in site.texts("plan") if each["text"] == "transmitter")
    assert axes_of(site, "plan")[1]({"x": label["left"], "y": label["y"]})[1] == pytest.approx(-9, abs=4)


def test_a_radar_with_one_receiver_has_ranges_and_no_plan(site):
    rig = replace(RIG, receivers=((0, 0),), transmitters=((0, 0),))
    site.open(rig.settings(), dwells_of(rig))
    assert_sound(site, "one-receiver", ["range-doppler", "ranges"])
    assert sorted(heads(site, "ranges")[:, 1]) == pytest.approx([10.5, 13], abs=0.1)
    assert not {"Bearing (°)", "x, y (m)"} & set(site.rows()[0])


def test_a_full_circle_has_a_compass_with_true_bearings_and_a_raised_sensor_gives_elevation(site):
    positions_m = [[0.1 * np.cos(turn), 0.1 * np.sin(turn), 0.05 * (turn > 3)] for turn in np.arange(5) * 0.4 * np.pi]
    settings = Settings(array={"positions_m": positions_m, "heading_deg": 300}, estimator={"order": 2})
    wavefront = np.exp(-2j * np.pi * 915e6 * settings.array.build().delays_s(100))[:, None]
    noise = np.random.default_rng(0).normal(0, 0.2, (5, 256)).view(complex)
    samples = (wavefront * np.exp(0.8j * np.arange(128)) + noise).astype(np.complex64)
    sources = [
        replace(made_up_source(doa_deg, (rad_s, 0)), elevation_deg=20.0, elevation_std_deg=1.0)
        for doa_deg, rad_s in ((100, 80), (101, 150), (-40, 80))
    ]
    sources[2] = replace(sources[2], echo_of=0)
    found = detections_of(*sources, interferers=(Interferer(-120.0, 0.2, 20.0),))
    site.open(settings, [(samples, BlockInfo(128 * k, None, 100.0, 915e6, 128, 100.0), found) for k in range(8)])
    assert_sound(site, "circle", ["compass", "waterfall", "sky", "spectrogram"])
    assert {"N", "E", "S", "W", "1: 40°", "2: 41°"} <= set(site.words("compass"))
    assert site.words("waterfall").count(CROSS) == 8
    assert [each["filled"] for each in site.circles("waterfall") if each["radius"] == 2.5] == [False] * 8
    cells = site.rows()[0]
    assert cells["True bearing (°)"].startswith("40.0") and cells["Elevation (°)"].startswith("20.0")
    assert cells["Frequency from 915 MHz"] == "12.732 Hz"


def test_a_phone_shows_velocity_and_keeps_the_track_numbers_and_pause_in_sight(site, dwells):
    site.open(RIG.settings(), dwells, PHONE)
    assert site.page.locator("th:visible").all_inner_texts() == ["Track", "Bearing (°)", "Range (m)", "Velocity (m/s)"]
    pause, left = site.box("#pause"), site.box("#tracks td")["x"]
    site.status(health="degraded", reason="a long sentence " * 20, warnings=["another " * 20])
    site.page.check("#all-columns")
    assert site.page.locator("#list > div").evaluate("frame => (frame.scrollLeft = 999, frame.scrollLeft)") > 200
    site.page.evaluate("document.getElementById('list').scrollIntoView({ block: 'center' })")
    site.page.click("#pause")
    assert site.page.evaluate("scrollY") > 100 and site.box("#tracks td")["x"] == left
    assert site.box("#pause") == pause and pause["height"] >= 44


def test_a_folded_velocity_is_marked_where_it_shows_and_labelled_with_its_true_value(site):
    site.open(RIG.settings(), dwells_of(RIG, 8, movers=[(17, -13, 10)]))
    [label], [head] = site.labels("range-doppler").values(), heads(site, "range-doppler")
    assert label["text"].endswith("folded from -13.0 m/s")
    assert head[0] == pytest.approx(2 * RIG.fastest_m_s - 13, abs=0.1)
    assert f"Beyond ±{RIG.fastest_m_s:.3g} m/s" in site.note("range-doppler")
    assert_marks_are_on_peaks(site, "range-doppler")


def test_the_map_of_two_sweeps_is_centred_on_zero_and_that_of_one_has_no_velocities(site):
    rig = replace(RIG, sweeps=2).having(dwell={"min_speed_m_s": 0})
    site.open(rig.settings(), dwells_of(rig, movers=[(8, 9, 0)]))
    ticks, read = axes_of(site, "range-doppler")
    assert ticks[0] == -ticks[-1] and read({"x": 0, "y": 0})[0] == pytest.approx(-rig.fastest_m_s)
    assert_marks_are_on_peaks(site, "range-doppler")
    rig = replace(RIG, sweeps=1)
    site.open(rig.settings(), dwells_of(rig))
    assert "one sweep has no velocity axis" in site.words("range-doppler")


def test_live_tracks_keep_their_colours_and_share_none(site, dwells):
    site.open(RIG.settings(), dwells)
    seen = {}
    for ids in ([1, 9, 11, 21], [9, 21, 31], [9, *range(31, 60)]):
        site.edit = lambda news, ids=ids: news.update(tracks=[news["tracks"][0] | {"id": id} for id in ids])
        site.poll()
        colours = site.colours()
        assert len(set(colours.values())) == len(ids)
        assert all(seen.setdefault(id, colour) == colour for id, colour in colours.items())
    assert seen["31"] not in (seen["1"], seen["11"])


def test_every_view_has_the_same_tracks_and_a_key_explains_their_marks(site, dwells):
    def edit(news):
        first, second = news["tracks"]
        news["tracks"] = [first, second | {"state": "coasting"}, second | {"id": 3, "state": "tentative"}]

    site.open(RIG.settings(), dwells)
    site.edit = edit
    site.poll()
    assert [row["Track"] for row in site.rows()] == ["● 1", "○ 2"]
    assert site.page.inner_text("#count") == "2 tracks, and 1 not yet confirmed"
    for view in site.views():
        assert [each["filled"] for each in site.circles(view) if each["radius"] == HEAD_RADIUS] == [True, False]
    assert all(word in site.page.inner_text("#key") for word in ("○ Coasting", "Grey"))


def test_pause_holds_the_pictures_through_a_restart_while_health_goes_on(site, dwells):
    def shown():
        return site.rows(), site.page.evaluate("document.getElementById('plan').toDataURL()"), site.views()

    site.open(RIG.settings(), dwells[:5])
    site.page.click("#pause")
    held = shown()
    site.show(dwells[5:])
    site.serve(scene_settings("paper"))
    site.status(health="no_data")
    site.resize(DESK)
    assert shown() == held and site.page.inner_text("#health") == "no data"
    site.show(scene_blocks("paper", 5))
    site.page.click("#pause")
    assert site.views() == ["waterfall", "spectrogram"]


def test_the_page_follows_a_reload(site, dwells):
    site.open(RIG.settings(), dwells)
    run_id = site.recorder.messages[-1]["run_id"]
    site.edit = lambda news: news["status"].update(run_id=run_id)
    site.serve(RIG.having(tracking={"zones_m": {"new": [[1, 0], [2, 0], [2, 1]]}}).settings())
    site.show(dwells[:4])
    site.poll()
    assert "new: 0" in site.words("plan")


def test_when_the_sender_ends_the_pictures_stay_bright_and_lose_their_tracks(site, dwells):
    site.open(RIG.settings(), dwells)
    site.age(1000)
    site.status(health="no_data")
    assert site.rows() == [] and [site.labels(view) for view in site.views()] == [{}, {}]
    assert site.page.locator("body *").evaluate_all("all => all.every(each => getComputedStyle(each).opacity == 1)")
    assert site.page.is_visible("#notice") and "last pictures" in site.page.inner_text("#notice")


@pytest.mark.parametrize(
    ("counts", "rate"),
    [([10, 20, 30, 33, 33, 37, 47], "10.0 a second"), ([1, 1, 2, 2, 3, *[3] * 9, 4, 4, 5], "one in 2.0 s")],
)
def test_the_rate_leaves_out_a_gap(site, counts, rate):
    site.open(RIG.settings())
    for second, count in enumerate(counts, 1):
        site.status(uptime_s=second, blocks={"estimated": count})
    assert site.page.locator("dd").first.inner_text() == rate


def test_no_figure_is_shown_while_disconnected(site, dwells):
    site.open(RIG.settings(), dwells)
    assert "12.0 ms" in site.page.inner_text("#figures")
    site.is_answering = False
    site.poll()
    assert site.page.inner_text("#health") == "disconnected" and site.page.is_visible("#notice")
    assert set(site.page.locator("dd").all_inner_texts()) == {"\N{EN DASH}"}
    assert "dB" not in site.page.inner_text("#channels")


def test_only_what_changes_is_rewritten_so_a_selection_lasts(site, dwells):
    site.open(RIG.settings(), dwells)
    site.status(health="no_data", reason="no data for 9 s: try tcp://127.0.0.1:5555")
    site.page.evaluate(
        """() => { const text = document.getElementById("reason").firstChild;
            getSelection().setBaseAndExtent(text, 21, text, text.length);
            window.changed = [];
            new MutationObserver(all => changed.push(...all.map(each => each.target.parentElement.id)))
                .observe(document.body, { subtree: true, childList: true, characterData: true }); }"""
    )
    site.poll()
    site.status(health="no_data", reason="no data for 10 s: try tcp://127.0.0.1:5555")
    assert site.page.evaluate("[changed, String(getSelection())]") == [["reason"], "tcp://127.0.0.1:5555"]
    assert site.page.locator("[role=status]").all_inner_texts() == ["no data"]


def test_with_no_data_it_names_commands_and_draws_no_axes(site):
    site.open(RIG.settings(), width=PHONE)
    site.status(health="no_data")
    assert site.views() == [] and site.page.is_visible("#advice")
    assert all(f"chirptrack {each}" in site.page.inner_text("#advice") for each in ("replay", "demo --scene traffic"))


def test_each_channels_level_is_written_with_its_number(site, dwells):
    site.open(RIG.settings(), dwells)
    assert site.page.locator("#channels span").all_inner_texts()[:2] == [
        "Channel 0: -20 dB",
        "Channel 1: -21 dB, clipping",
    ]
