import subprocess
import sys
import tomllib

import numpy as np
import pytest

from chirptrack_clients.bridging.command import Tally
from chirptrack_clients.bridging.heimdall_gain import GainKeeper
from chirptrack_clients.security import write_key_pair
from tests.support.outside import ROOT
from tests.support.radios import START_S, Bridge, HeimdallServer, Last, heimdall2_frame, heimdall_frame
from tests.support.service import TIMEOUT_S, Service, free_endpoint, free_port, wait_until
from tests.support.wire import Sink

SNAPSHOTS = 65_536


def antennas(doa_deg, counter):
    """A 433.93 MHz carrier on a 0.2 m circle whose antennas are numbered clockwise: the nearer antenna leads."""
    nearer_m = 0.2 * np.cos(np.radians(doa_deg - 72 * np.arange(5)))[:, None]
    cycles = 230e3 * (counter * SNAPSHOTS + np.arange(SNAPSHOTS)) / 2.4e6 + nearer_m * 433.93e6 / 299_792_458
    noise = np.random.default_rng(counter).standard_normal((5, 2 * SNAPSHOTS)).view(complex)
    return 0.05 * np.exp(2j * np.pi * cycles) + 0.05 * noise + 0.1


def test_the_example_configuration_gives_the_bearing_of_good_frames_only_over_curve(tmp_path):
    service_public, service_secret = write_key_pair(tmp_path / "service")
    bridge_public, bridge_secret = write_key_pair(tmp_path / "bridge")
    changes = {
        "window": {"hop": 1000},
        "workers": {"count": 1, "max_wait_s": 120, "timeout_s": 60},
        "security": {"secret_key_file": service_secret, "input_clients": [bridge_public]},
    }
    example = tomllib.loads((ROOT / "config/kraken.toml").read_text())
    flaws = {2: {"frame_type": 3}, 3: {"iq_sync": 0}, 4: {"delay_sync": 0}, 5: {"noise_source": 1}}
    with HeimdallServer() as heimdall, Service(tmp_path, changes, base=example) as service:
        keys = ["--secret-key", bridge_secret, "--server-key", service_public]
        with Bridge("kraken", "--server", heimdall.address, "--endpoint", service.input_endpoint, *keys) as bridge:
            service.wait_for_sender()
            for counter in range(8):
                samples = antennas(20 if counter in flaws else -130, counter)
                heimdall.frames.put(heimdall_frame(samples, counter, carrier_hz=433_700_000, **flaws.get(counter, {})))
            service.wait(lambda: any(each["sample_index"] > 7 * SNAPSHOTS for each in service.messages("detections")))
            counts = bridge.stop(lambda: heimdall.frames.put(Last()))
        service.wait_for_metric("chirptrack_input_received_snapshots_total", 4 * SNAPSHOTS)
        assert service.metric("chirptrack_input_missing_snapshots_total") == 4 * SNAPSHOTS
        detections = service.messages("detections")
    assert heimdall.requests[:8] == [b"streaming"] + [b"IQDownload"] * 7
    assert (counts["used_frames"], counts["calibration_frames"], counts["unsynchronised_frames"]) == (4, 2, 2)
    assert len(detections) >= 6
    for each in detections:
        (source,) = each["sources"]
        assert source["doa_deg"] == pytest.approx(-130, abs=1)
        assert source["frequency_hz"] == pytest.approx(433.93e6, abs=20)
        assert abs(each["time_ns"] - START_S * 10**9 - each["sample_index"] / 2.4e-3) < 1e6


def frame(version, number, **fields):
    samples = np.full((5, 100), number / 127, complex)
    return heimdall_frame(samples, number, **fields) if version == 1 else heimdall2_frame(samples, **fields)


@pytest.mark.parametrize("version", [1, 2])
def test_junk_and_a_cut_connection_each_cost_one_frame_and_leave_a_gap(version):
    with HeimdallServer(version) as heimdall, Sink() as sink:
        with Bridge("kraken", "--server", heimdall.address, "--heimdall", version, *sink.options) as bridge:
            sink.wait_for_sender()
            for each in (frame(version, 0), Last(b"junk"), Last(frame(version, 1)[:-9]), frame(version, 2)):
                heimdall.frames.put(each)
            frames = [sink.receive() for _ in range(2)]
            counts = bridge.stop(lambda: heimdall.frames.put(Last()))
        assert heimdall.commands == []
    assert [round(127 * each.samples[0, 0].real) for each in frames] == [0, 2]
    assert frames[0].sample_index == 0 and frames[1].sample_index > 100
    assert (counts["malformed_frames"], counts["used_frames"]) == (1, 2)
    assert counts["connection_failures"] >= 1


@pytest.mark.parametrize("cause", ["stop", "silence", "lost framing"])
def test_heimdall_is_never_left_sending_to_a_closed_connection(cause):
    # Too large for the sockets' buffers, so that it can only be sent to a client that reads it.
    large = heimdall_frame(np.zeros((5, 400_000)), 0, version=8 if cause == "lost framing" else 7)
    options = ["--endpoint", free_endpoint(), "--push", "--timeout-s", 0.1 if cause == "silence" else 600]
    with HeimdallServer() as heimdall, Bridge("kraken", "--server", heimdall.address, *options) as bridge:
        wait_until(lambda: heimdall.requests, "the first request")
        if cause == "stop":
            bridge.process.terminate()
        elif cause == "silence":
            bridge.wait_for_log("silent for 0.1 s")
        heimdall.frames.put(large)
        wait_until(lambda: heimdall.died or len(heimdall.requests) > 1, "the next request")
        assert (heimdall.died, heimdall.requests[:2]) == (False, [b"streaming", b"q"])


@pytest.mark.parametrize(
    ("version", "options", "shown_db", "expected"),
    [
        (1, [], 0, [(b"GAIN" + b"\xc5\0\0\0" * 5).ljust(128, b"\0"), b"EXIT".ljust(128, b"\0")]),
        (1, ["--gain-db", 40], 28, [(b"GAIN" + b"\x92\1\0\0" * 5).ljust(128, b"\0"), b"EXIT".ljust(128, b"\0")]),
        (2, ["--gain-db", 30], -1, [{"command": "set_gain", "gain": 29.7}]),
    ],
    ids=["left at its lowest", "chosen", "chosen on Heimdall 2"],
)
def test_the_bridge_sets_the_gain_to_one_of_the_tuners_steps(version, options, shown_db, expected):
    with HeimdallServer(version) as heimdall, Sink() as sink:
        heimdall.frames.put(frame(version, 0, gain_db=shown_db))
        with Bridge("kraken", "--server", heimdall.address, "--heimdall", version, *options, *sink.options) as bridge:
            assert wait_until(lambda: len(heimdall.commands) == len(expected) and heimdall.commands) == expected
            assert "gain_failures" not in bridge.stop(lambda: heimdall.frames.put(Last()))


def test_a_control_port_that_is_closed_is_named(caplog):
    keeper = GainKeeper(("127.0.0.1", free_port()), 1, None, tally := Tally())
    keeper.observe((0,) * 5)
    keeper.close(TIMEOUT_S)
    assert tally.counts == {"gain_failures": 1}
    assert "check --control-port" in caplog.text


def test_an_absent_heimdall_is_explained_and_waited_for():
    with Bridge("kraken", "--server", f"127.0.0.1:{free_port()}", "--endpoint", free_endpoint()) as bridge:
        bridge.wait_for_log("out_data_iface_type = eth")
        assert bridge.stop()["connection_failures"] >= 1


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["kraken", "--server", "5000"], "give HOST:PORT"),
        (["kraken", "--secret-key", "a.key_secret"], "give both"),
        (["kraken", "--endpoint", "\x1b[2J"], "give one such as"),
        (["vita49", "--streams", "1,1"], "different 32-bit ids"),
    ],
)
def test_a_mistaken_option_is_one_line(arguments, remedy):
    command = [sys.executable, "-m", f"chirptrack_clients.{arguments[0]}", *arguments[1:]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and remedy in done.stderr and done.stderr.rstrip("\n").isprintable()
