import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import zmq

from chirptrack_clients.security import write_key_pair
from tests.support.outside import ROOT
from tests.support.radios import START_S, Bridge, HeimdallServer, Last, heimdall2_frame, heimdall_frame
from tests.support.service import Service, free_endpoint, free_port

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
            service.wait_for_status(lambda status: "a sender is connected" in status["reason"])
            for counter in range(8):
                samples = antennas(20 if counter in flaws else -130, counter)
                heimdall.frames.put(heimdall_frame(samples, counter, carrier_hz=433_700_000, **flaws.get(counter, {})))
            service.wait(lambda: any(each["sample_index"] > 7 * SNAPSHOTS for each in service.messages("detections")))
            counts = bridge.stop()
        assert service.metric("chirptrack_input_missing_snapshots_total") == 4 * SNAPSHOTS
        detections = service.messages("detections")
    assert heimdall.wrong_requests == []
    assert (counts["used_frames"], counts["calibration_frames"], counts["unsynchronised_frames"]) == (4, 2, 2)
    assert len(detections) >= 6
    for each in detections:
        (source,) = each["sources"]
        assert source["doa_deg"] == pytest.approx(-130, abs=1)
        assert source["frequency_hz"] == pytest.approx(433.93e6, abs=20)
        assert abs(each["time_ns"] - START_S * 10**9 - each["sample_index"] / 2.4e-3) < 1e6


@pytest.mark.parametrize("version", [1, 2])
def test_junk_and_a_cut_connection_each_cost_one_frame_and_leave_a_gap(version):
    def frame(number):
        samples = np.full((5, 100), number / 127, complex)
        return heimdall_frame(samples, number) if version == 1 else heimdall2_frame(samples)

    with HeimdallServer(asked=version == 1) as heimdall, zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvtimeo = 60_000
        pull.bind(endpoint := free_endpoint())
        options = ["--server", heimdall.address, "--heimdall", version, "--endpoint", endpoint, "--push", "--connect"]
        with Bridge("kraken", *options) as bridge:
            pull.poll(0)
            for each in (frame(0), frame(1), Last(b"junk"), Last(frame(2)[:-9]), frame(3)):
                heimdall.frames.put(each)
            messages = [pull.recv_multipart() for _ in range(3)]
            counts = bridge.stop()
    indices = [json.loads(header)["sample_index"] for _, header, _ in messages]
    assert [round(127 * np.frombuffer(payload, "<f4")[0]) for *_, payload in messages] == [0, 1, 3]
    assert indices[:2] == [0, 100] and indices[2] > 200
    assert (counts["malformed_frames"], counts["connection_failures"], counts["used_frames"]) == (1, 1, 3)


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
