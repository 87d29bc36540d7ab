import socket

import numpy as np
import pytest

from tests.support.radios import START_S, Bridge, difi_context, difi_data
from tests.support.service import Service, free_endpoint, free_port

IDS = [0x1F, 7, 300, 2]
RATE_HZ, CARRIER_HZ, PACKET = 1e6, 915e6, 128


def test_staggered_lossy_12_bit_streams_give_the_bearing(tmp_path):
    # A chirp from +35 degrees, which reaches sensor m later by m d sin(35) / c.
    delays_s = np.arange(4)[:, None] * 0.16 * np.sin(np.radians(35)) / 299_792_458
    times_s = np.arange(12 * PACKET) / RATE_HZ - delays_s
    wave = 800 * np.exp(2j * np.pi * (50e3 * times_s + 5e7 * times_s**2 - CARRIER_HZ * delays_s))
    codes = np.round(wave.view(float) + np.random.default_rng(0).normal(0, 100, (4, 24 * PACKET))).reshape(4, -1, 2)
    packets = [
        (row + channel, difi_data(IDS[channel], START_S * 10**12 + first * 10**6, codes[channel, first:][:PACKET], 12))
        for row, first in enumerate(range(0, 12 * PACKET, PACKET))
        for channel in range(4)
        if (row, channel) != (5, 2)
    ]
    datagrams = [difi_context(each, RATE_HZ, CARRIER_HZ, 12) for each in [*IDS, 99]] + [b"junk"]
    datagrams += [packet for _, packet in sorted(packets)]

    sections = {
        "array": {"spacing_m": 0.16, "sensors": 4, "speed_m_s": None},
        "input": {"sample_rate_hz": None, "carrier_hz": None},
        "estimator": {"order": 2},
    }
    port = free_port()
    with Service(tmp_path, sections) as service, socket.socket(type=socket.SOCK_DGRAM) as radio:
        options = ["--streams", "0x1F,7,300,2", "--listen", f"127.0.0.1:{port}", "--endpoint", service.input_endpoint]
        with Bridge("vita49", *options) as bridge:
            bridge.wait_for_log("listening")
            service.wait_for_sender()
            with bridge.paused():
                for datagram in datagrams:
                    radio.sendto(datagram, ("127.0.0.1", port))
            detections = service.wait_for("detections", 11)
            counts = bridge.stop()
    assert counts == {
        "context_packets": 4,
        "unlisted_packets": 1,
        "malformed_packets": 1,
        "used_packets": 47,
        "sent_snapshots": 11 * PACKET,
        "missing_snapshots": PACKET,
        "incomplete_snapshots": PACKET,
    }
    assert [each["sample_index"] // PACKET for each in detections] == [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11]
    for each in detections:
        (source,) = each["sources"]
        assert each["time_ns"] == START_S * 10**9 + 1000 * each["sample_index"]
        assert source["doa_deg"] == pytest.approx(35, abs=0.5)
        assert source["frequency_hz"] == pytest.approx(CARRIER_HZ + 50e3 + 100 * each["sample_index"], abs=200)


def test_a_port_in_use_is_one_line():
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        taken = f"127.0.0.1:{other.getsockname()[1]}"
        with Bridge("vita49", "--streams", "1,2", "--listen", taken, "--endpoint", free_endpoint()) as bridge:
            assert bridge.process.wait(60) == 2
            assert bridge.process.stderr.read().startswith(f"error: cannot listen on {taken}")
