"""A sender that puts on the wire whatever it is told to, and signals for the service's default test array."""

import json

import numpy as np
import zmq

from chirptrack.config.frontend import InputSettings
from chirptrack.realtime.ingest.native import NativeDecoder
from chirptrack.simulation import Simulator, load_scene
from tests.support.service import TIMEOUT_S

BLOCK = 128
PAPER_ANGLES_DEG = [-25, -8, 8, 25]


def paper_blocks(count):
    """(count, 8, 128): the paper's four sources, with new noise in each block."""
    return Simulator(load_scene("paper")).read(count * BLOCK).reshape(8, count, BLOCK).swapaxes(0, 1).copy()


def native(samples, sample_index, **header):
    """The parts of a native frame of (channels, snapshots) complex samples."""
    fields = {"version": 1, "sample_index": sample_index, "channels": len(samples), "datatype": "cf32_le", **header}
    return [b"frames", json.dumps(fields).encode(), np.asarray(samples, "<c8").T.tobytes()]


def block_numbers(messages):
    return [message["sample_index"] // BLOCK for message in messages]


def angles_deg(message):
    return sorted(source["doa_deg"] for source in message["sources"])


class Wire:
    """A bound publisher that drops nothing while it has a subscriber."""

    def __init__(self, endpoint):
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = 0
        self._socket.xpub_verbose = 1
        self._socket.bind(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self._context.destroy(linger=0)

    def subscribed(self, timeout_s=60):
        """Whether a new subscription arrives."""
        while self._socket.poll(1000 * timeout_s):
            if self._socket.recv()[:1] == b"\x01":
                return True
        return False

    def send(self, *messages):
        for parts in messages:
            self._socket.send_multipart(parts, copy=False)

    def send_blocks(self, blocks, first=0):
        self.send(*(native(block, (first + number) * BLOCK) for number, block in enumerate(blocks)))


class Sink:
    """Stands for the service behind a bridge that is given `options`."""

    def __init__(self):
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PULL)
        self._socket.rcvtimeo = 1000 * TIMEOUT_S
        self._handshakes = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._socket.bind("tcp://127.0.0.1:*")
        self.endpoint = self._socket.last_endpoint.decode()
        self.options = ["--endpoint", self.endpoint, "--push", "--connect"]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._socket.disable_monitor()
        self._context.destroy(linger=0)

    def wait_for_sender(self):
        assert self._handshakes.poll(1000 * TIMEOUT_S), "no sender connected"

    def receive(self):
        (frame,) = NativeDecoder(InputSettings()).decode(self._socket.recv_multipart(), 0)
        return frame
