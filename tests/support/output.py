"""A stand-in for the service's output socket, which sends what a test tells it to."""

import json

import zmq

from tests.support.service import TIMEOUT_S


def tracks_message(run_id="one", sequence=0, **fields):
    fields = {"sequence": sequence, "sample_index": 64, "time_ns": None, "time_s": 0.64, "tracks": [], **fields}
    return b"tracks", json.dumps({"type": "tracks", "version": 1, "run_id": run_id, **fields}).encode()


class Output:
    def __init__(self, endpoint="tcp://127.0.0.1:*"):
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.bind(endpoint)
        self.endpoint = self._socket.last_endpoint.decode()

    def send(self, *messages):
        for parts in messages:
            self._socket.send_multipart(parts)

    def wait_for_subscription(self, topic=b"tracks"):
        while True:
            assert self._socket.poll(1000 * TIMEOUT_S), "nobody subscribed"
            if self._socket.recv() == b"\x01" + topic:
                return

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._context.destroy(linger=1000)
