import socket
import struct
import sys

import numpy as np
import pytest

from chirptrack.realtime.ingest.datatypes import to_float
from chirptrack_clients import dca1000
from tests.support.outside import shared
from tests.support.radios import Bridge, dca1000_packets, dca1000_stream
from tests.support.service import free_port, merged, write_config
from tests.support.wire import Sink

BOARD = {
    "array": {"sensors": 4, "spacing_m": 0.0019},
    "input": {"layout": "dca1000-swapped", "datatype": "ci16_le", "sample_rate_hz": 5e6},
    "waveform": {"kind": "sawtooth", "frequency_hz": 77e9, "bandwidth_hz": 1e9, "sweep_s": 12.8e-6}
    | {"dechirped": True, "gated": True},
    "dwell": {"sweeps": 4, "transmitters_m": [[0, 0], [0, 0.0076]]},
}


def through_the_bridge(sink, datagrams, last_index, *options):
    """The frames up to a sample index, and the bridge's counts."""
    port, frames = free_port(), []
    with Bridge("dca1000", "--listen", f"127.0.0.1:{port}", *options) as bridge:
        bridge.wait_for_log("listening")
        sink.wait_for_sender()
        with socket.socket(type=socket.SOCK_DGRAM) as card, bridge.paused():
            for datagram in datagrams:
                card.sendto(datagram, ("127.0.0.1", port))
        while not frames or frames[-1].end_index < last_index:
            frames.append(sink.receive())
        return frames, bridge.stop()


def test_the_services_configuration_is_all_it_needs_and_a_lost_packet_costs_its_own_dwell(tmp_path):
    ramps = np.random.default_rng(0).integers(-2000, 2000, (24, 4, 64, 2))  # three dwells of 8192 bytes
    packets = dca1000_packets(dca1000_stream(ramps, "dca1000-swapped"))
    order = [1, 0, 2, 3, 5, 4, 4, 6, 8, 9, 10, 12, 11, 13, 14, 15, 16]
    with Sink() as sink:
        source = {"input": {"endpoint": sink.endpoint, "socket": "PULL", "bind": True}}
        config = write_config(tmp_path / "board.toml", merged(BOARD, source))
        config.write_text("# 12.8 µs\n" + config.read_text(), encoding="utf-16", newline="\r\n")
        frames, counts = through_the_bridge(sink, [packets[number] for number in order], 24 * 64, "--config", config)
    expected = np.hstack(ramps @ [1, 1j]) / 32768
    for frame in frames:
        np.testing.assert_array_equal(to_float(frame.samples), expected[:, frame.sample_index : frame.end_index])
    arrived = {index // 64 for frame in frames for index in range(frame.sample_index, frame.end_index)}
    assert set(range(24)) - arrived == {9, 10, 11}
    assert counts == {
        "used_packets": 16,
        "late_packets": 1,
        "lost_bytes": 1456,
        "incomplete_bytes": 3 * 1024 - 1456,
        "missing_snapshots": 3 * 64,
        "sent_snapshots": 21 * 64,
    }


def udp_payloads(pcap):
    """Of Ethernet frames that hold IPv4 without options."""
    position = 24
    while position < len(pcap):
        (size,) = struct.unpack_from("<I", pcap, position + 8)
        (udp_bytes,) = struct.unpack_from(">H", pcap, position + 16 + 38)
        yield pcap[position + 16 + 42 :][: udp_bytes - 8]
        position += 16 + size


def test_a_real_cards_packets_give_one_dwell_of_steady_positive_beats():
    datagrams = list(udp_payloads(shared("recordings/dca1000_packets/test_one_frame.pcap").read_bytes()))
    with Sink() as sink:
        frames, counts = through_the_bridge(
            sink, datagrams, 1024, "--layout", "dca1000-swapped", "--samples", 256, *sink.options
        )
    assert (counts["used_packets"], counts["sent_snapshots"], frames[0].sample_index) == (12, 1024, 0)
    ramps = np.hstack([to_float(frame.samples) for frame in frames]).reshape(4, 4, 256)
    power = (abs(np.fft.fft(ramps * np.hanning(256))) ** 2).sum((0, 1))
    assert power[3:64].sum() > 10 * power[-63:-2].sum()
    # The scene is still, so a receiver hears in the second loop what it heard in the first.
    assert np.linalg.norm(ramps[:, 2:] - ramps[:, :2]) < 0.3 * np.linalg.norm(ramps[:, :2])


@pytest.mark.parametrize(
    ("changes", "options", "remedy"),
    [
        (None, [], "give --config"),
        (None, ["--config", "absent.toml"], "check the path"),
        (None, ["--config", __file__], "`chirptrack configure` makes one"),
        (None, ["--layout", "dca1000", "--samples", "255", "--receivers", "1"], "give an even number"),
        ({"input": {"layout": None}}, [], "has no input.layout"),
        ({"input": {"layout": "lvds"}}, [], "choose from dca1000"),
        ({"input": {"datatype": "cf32_le"}}, [], "the card sends ci16_le or ri16_le"),
        ({"input": {"format": "raw"}}, [], "remove input.format"),
        ({"input": {"sample_rate_hz": "5 MHz"}}, [], "input.sample_rate_hz = '5 MHz' is unusable"),
        ({"waveform": {"gated": None}}, [], "add waveform.gated = true"),
        ({"array": {"sensors": 8}}, [], "count no virtual ones"),
        ({"conditioning": {"channel_map": [1, 0]}}, [], "has no input.channels"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, monkeypatch, capsys, changes, options, remedy):
    if changes:
        options = ["--config", str(write_config(tmp_path / "board.toml", merged(BOARD, changes)))]
    monkeypatch.setattr(sys, "argv", ["dca1000", *options])
    with pytest.raises(SystemExit, match="2"):
        dca1000.main()
    (line,) = capsys.readouterr().err.splitlines()
    assert remedy in line
