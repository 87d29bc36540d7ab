"""The sound card's bridge, through PortAudio, on a card that ALSA makes from a file."""

import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import zmq

from chirptrack_clients.bridging.command import Outlet
from chirptrack_clients.sound import forward
from tests.support.service import START_TIMEOUT_S, free_endpoint, write_config

BRIDGE = sys.executable, "-m", "chirptrack_clients.sound"
CARD = 'pcm.card {{ type file; slave.pcm null; file "/dev/null"; infile "{}"; format raw; hint.show on }}'


def config(tmp_path, **source):
    table = {"array": {"sensors": 4, "radius_m": 0.03}, "input": {"sample_rate_hz": 16000, **source}}
    return write_config(tmp_path / "c.toml", table)


def test_it_forwards_the_channels_at_the_configured_rate(tmp_path):
    np.tile(np.float32([0.1, 0.2, 0.3, 0.4]), 100_000).tofile(tmp_path / "sound")
    (tmp_path / ".asoundrc").write_text(CARD.format(tmp_path / "sound"))
    endpoint = free_endpoint()
    arguments = *BRIDGE, "--config", config(tmp_path, endpoint=endpoint, socket="pull", bind=True), "--device", "card"
    with zmq.Context() as context, context.socket(zmq.PULL) as service:
        service.rcvtimeo = round(1000 * START_TIMEOUT_S)
        service.bind(endpoint)
        with subprocess.Popen(arguments, env=os.environ | {"HOME": str(tmp_path)}, stdout=subprocess.PIPE) as bridge:
            try:
                *_, header, data = service.recv_multipart()
            finally:
                bridge.send_signal(signal.SIGTERM)
            assert json.loads(bridge.communicate()[0])["sent_snapshots"] > 0 and bridge.returncode == 0
    wanted = {"channels": 4, "sample_rate_hz": 16000, "datatype": "rf32_le", "layout": "interleaved"}
    assert json.loads(header).items() >= wanted.items()
    assert np.frombuffer(data, "<f4").reshape(-1, 4)[0].tolist() == np.float32([0.1, 0.2, 0.3, 0.4]).tolist()


def test_a_missing_device_is_one_line(tmp_path):
    done = subprocess.run([*BRIDGE, "--config", config(tmp_path), "--device", "none such"], capture_output=True)
    assert done.returncode == 2 and b"choose a --device from --list" in done.stderr.splitlines()[-1]


def test_an_overflow_leaves_a_gap_and_is_counted():
    """No card overflows on demand, so this one is made up."""
    indices, overflows = [], [False, True, False]
    outlet = Outlet(SimpleNamespace(send=lambda _, sample_index, time_ns: indices.append(sample_index) or True))

    def read(count):
        if len(overflows) == 1:
            outlet.stopping.set()
        return np.zeros((count, 2), np.float32), overflows.pop(0)

    forward(mock.MagicMock(samplerate=1000.0, read=read, read_available=0), outlet)
    assert indices[0] == 0 and indices[1] > 20 and indices[2] == indices[1] + 20
    assert outlet.tally.counts == {"sent_snapshots": 60, "overflows": 1}
