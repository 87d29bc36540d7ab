"""Real GNU Radio flowgraphs against `chirptrack serve`."""

import contextlib
import json
import os
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from chirptrack import Array
from chirptrack.maths.model.signal import response
from tests.support.frontend import bearings, command, noise
from tests.support.outside import ROOT, program
from tests.support.service import TIMEOUT_S, Service, free_endpoint

RATE_HZ = 100
ARRAY = Array.uniform_linear(8, 1.5, 1500)
# Bearing, and the coefficients at the middle of every block.
SCENE = [(-35.0, [-150, 20, 10, -6]), (20.0, [90, -45, -12, 9])]


@pytest.fixture
def gnuradio_python():
    """Distributions install GNU Radio for their own Python, which its compiler's first line names."""
    return Path(program("grcc")).read_text().splitlines()[0].removeprefix("#!").split()


@contextlib.contextmanager
def running(arguments, folder):
    environment = os.environ | {"HOME": str(folder)}
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def scene(blocks, carrier_hz=450):
    times_s = (np.arange(128) - 64) / RATE_HZ
    block = sum(response(ARRAY, times_s, carrier_hz, doa_deg, coefficients) for doa_deg, coefficients in SCENE)
    return np.tile(block, blocks) + 0.3 * noise(128 * blocks, 8)


def play(python, service, folder, samples, expected_blocks, **plan):
    np.save(folder / "scene.npy", samples)
    plan = json.dumps({"endpoint": service.input_endpoint, "key": "iq", **plan})
    with running([*python, Path(__file__).with_name("flowgraph.py"), folder / "scene.npy", plan], folder) as flowgraph:
        # A PUB socket drops what it sends before the subscription has reached it.
        service.wait_for_sender()
        print(file=flowgraph.stdin, flush=True)
        return service.wait_for("detections", expected_blocks)


@pytest.mark.slow
def test_an_eight_channel_scene_through_overflow_retune_and_restart(tmp_path, gnuradio_python):
    source = {"format": "gnuradio", "topic": "iq", "sample_rate_hz": None, "carrier_hz": None}
    start = [(0, "rx_time", (1_700_000_000, 0.25)), (0, "rx_rate", RATE_HZ), (0, "rx_freq", 450)]
    with Service(tmp_path, {"input": source, "health": {"silence_s": 0.2}}) as service:
        # The radio loses two blocks' worth in the middle of the third, and is retuned after the fifth.
        tags = [*start, (300, "rx_time", (1_700_000_005, 0.81)), (640, "rx_freq", 400)]
        samples = np.hstack([scene(5), scene(2, 400)])
        play(gnuradio_python, service, tmp_path, samples, 6, tags=tags, interleave=False, most_items=100)
        service.wait_for_status(lambda status: "no sender" in status["reason"])
        # Then a new flowgraph, whose items are single samples, so that its messages end in mid-snapshot.
        detections = play(gnuradio_python, service, tmp_path, scene(3), 9, tags=start, interleave=True, most_items=333)
        service.wait_for_metric("chirptrack_input_snapshots_total", 9 * 128, outcome="used")
        metrics = service.metrics()

    indices = [64, 192, 704, 832, 960, 1088, 64, 192, 320]
    assert [message["sample_index"] for message in detections] == indices
    assert [message["time_ns"] for message in detections] == [1_700_000_000_250_000_000 + 10**7 * n for n in indices]
    assert [message["carrier_hz"] for message in detections] == [450] * 4 + [400] * 2 + [450] * 3
    for message in detections:
        found = sorted(message["sources"], key=lambda source: source["doa_deg"])
        for source, (doa_deg, coefficients) in zip(found, SCENE, strict=True):
            assert source["doa_deg"] == pytest.approx(doa_deg, abs=0.3)
            assert source["phase_coefficients"] == pytest.approx(coefficients, abs=2)
    assert metrics("chirptrack_input_missing_snapshots_total") == 256
    assert metrics.by_label("chirptrack_input_breaks_total") == {"gap": 1, "retune": 1, "restart": 1, "jump": 0}
    assert metrics("chirptrack_input_rejected_frames_total") == 0
    metrics.assert_balanced()


def test_the_example_compiles_and_serves_a_late_subscriber(tmp_path, gnuradio_python):
    example = ROOT / "examples/gnuradio/array_publisher.grc"
    environment = os.environ | {"HOME": str(tmp_path)}
    subprocess.run([program("grcc"), "-o", tmp_path, example], check=True, timeout=5 * TIMEOUT_S, env=environment)
    sections = tomllib.loads((ROOT / "config/gnuradio.toml").read_text())
    endpoint = free_endpoint()
    flowgraph = [*gnuradio_python, tmp_path / "array_publisher.py", "--address", endpoint, "--bearing", "-40"]
    overrides = {"input": {"endpoint": endpoint}, "workers": {"count": 1}}
    with running(flowgraph, tmp_path):
        report = json.loads(command("inspect", endpoint, "--json", "--seconds", 0.2, "--timeout", TIMEOUT_S).stdout)
        assert (report["format"], len(report["channels"])) == ("gnuradio", 8)
        with Service(tmp_path, overrides, base=sections) as service:
            detections = service.wait_for("detections", 10)[:10]
    assert detections[0]["sample_index"] > 100_000
    strongest = [message | {"sources": message["sources"][:1]} for message in detections]
    np.testing.assert_allclose(bearings(strongest), -40, atol=0.5)
    assert np.median([each["sources"][0]["chirp_rate_hz_per_s"] for each in strongest]) == pytest.approx(6e5, rel=0.02)
