import json
import threading

import numpy as np
import pytest
import zmq
from zmq.auth.thread import ThreadAuthenticator

from chirptrack_clients.publisher import FramePublisher
from chirptrack_clients.security import Curve, read_key_pair, write_key_pair

ANY_PORT = "tcp://127.0.0.1:*"
SAMPLES = (np.arange(12).reshape(3, 4) * (1 + 2j)).astype(np.complex64)


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def receiver(context, kind="pub"):
    socket = context.socket(zmq.SUB if kind == "pub" else zmq.PULL)
    socket.rcvtimeo = 30_000
    if kind == "pub":
        socket.subscribe(b"frames")
    return socket


def receive(socket):
    topic, header, payload = socket.recv_multipart()
    assert topic == b"frames"
    return json.loads(header), payload


@pytest.fixture
def link(context):
    with FramePublisher(ANY_PORT, sample_rate_hz=100, carrier_hz=450) as publisher:
        socket = receiver(context)
        socket.connect(publisher.endpoint)
        assert publisher.wait_for_subscriber(30)
        yield publisher, socket


@pytest.mark.parametrize("kind", ["pub", "push"])
@pytest.mark.parametrize("bind", [True, False])
def test_the_first_frame_after_the_wait_arrives(context, kind, bind):
    socket = receiver(context, kind)
    if not bind:
        socket.bind(ANY_PORT)
    with FramePublisher(ANY_PORT if bind else socket.last_endpoint.decode(), socket=kind, bind=bind) as publisher:
        if bind:
            socket.connect(publisher.endpoint)
        # A bound SUB socket sends its subscription only while it is in use.
        assert any(socket.poll(0) or publisher.wait_for_subscriber(0.02) for _ in range(1500))
        assert publisher.send(SAMPLES, time_ns=np.int64(17))
        header = {"version": 1, "sample_index": 0, "channels": 3, "datatype": "cf32_le", "layout": "planar"}
        assert receive(socket) == (header | {"time_ns": 17}, SAMPLES.tobytes())


def test_the_index_follows_frames_and_skips_and_a_retune_shows(link):
    publisher, socket = link
    publisher.send(SAMPLES)
    publisher.skip(10)
    publisher.send(SAMPLES)
    publisher.carrier_hz = 500
    publisher.send(SAMPLES, sample_index=100)
    publisher.send(SAMPLES)
    headers = [receive(socket)[0] for _ in range(4)]
    assert [(h["sample_index"], h["carrier_hz"]) for h in headers] == [(0, 450), (14, 450), (100, 500), (104, 500)]


@pytest.mark.parametrize(
    ("samples", "datatype", "layout", "wire"),
    [
        (SAMPLES.T, "cf32_le", "interleaved", SAMPLES),
        (SAMPLES[:, ::2], "cf32_le", "planar", SAMPLES[:, ::2]),
        (SAMPLES.astype(">c16"), "cf64_be", "planar", SAMPLES.astype(">c16")),
        (SAMPLES.real.astype("<i2"), "ri16_le", "planar", np.arange(12, dtype="<i2")),
        (np.arange(24, dtype="u1").reshape(3, 4, 2), "cu8", "planar", np.arange(24, dtype="u1")),
    ],
)
def test_the_header_describes_the_bytes(link, samples, datatype, layout, wire):
    publisher, socket = link
    publisher.send(samples)
    header, payload = receive(socket)
    assert (header["datatype"], header["layout"], header["channels"]) == (datatype, layout, len(samples))
    assert payload == wire.tobytes()


@pytest.mark.parametrize("kind", ["pub", "push"])
def test_frames_without_a_receiver_are_counted_and_leave_a_gap(kind):
    with FramePublisher(ANY_PORT, socket=kind) as publisher:
        assert not publisher.wait_for_subscriber(0.01)
        assert not publisher.send(SAMPLES)
        assert (publisher.unsent_frames, publisher.sample_index) == (1, 4)


@pytest.mark.parametrize("kind", ["pub", "push"])
def test_lossless_waits_for_a_late_and_slow_receiver(context, kind):
    frame = np.zeros((4, 32_768), np.complex64)
    with FramePublisher(ANY_PORT, socket=kind, lossless=True, queue_frames=1) as publisher:
        sender = threading.Thread(target=lambda: [publisher.send(frame) for _ in range(60)], daemon=True)
        sender.start()
        socket = receiver(context, kind)
        socket.rcvhwm = 1
        socket.connect(publisher.endpoint)
        sender.join(0.3)
        assert sender.is_alive()
        assert [receive(socket)[0]["sample_index"] for _ in range(60)] == [32_768 * k for k in range(60)]
        sender.join()


@pytest.mark.parametrize(("name", "admitted"), [("listed", True), ("stranger", False)])
def test_curve_admits_only_a_listed_key(context, tmp_path, name, admitted):
    server_public, server_secret = write_key_pair(tmp_path / "service")
    secrets = {name: write_key_pair(tmp_path / name / name)[1] for name in ("listed", "stranger")}
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    try:
        authenticator.configure_curve(location=tmp_path / "listed")
        socket = receiver(context)
        socket.curve_publickey, socket.curve_secretkey = read_key_pair(server_secret)
        socket.curve_server = True
        socket.bind(ANY_PORT)
        curve = Curve(secrets[name], server_public)
        with FramePublisher(socket.last_endpoint.decode(), bind=False, curve=curve) as publisher:
            for _ in range(1500 if admitted else 25):
                if socket.poll(20):
                    break
                publisher.send(SAMPLES)
            assert bool(socket.poll(0)) == admitted
    finally:
        authenticator.stop()


def test_mistakes_name_their_remedy(link):
    publisher, _ = link
    with pytest.raises(OSError, match=r"cannot bind .* stop the other sender"):
        FramePublisher(publisher.endpoint)
    with pytest.raises(OSError, match="give one such as"):
        FramePublisher("5555")
    with pytest.raises(ValueError, match="sample_rate_hz = nan"):
        FramePublisher(ANY_PORT, sample_rate_hz=float("nan"))
    with pytest.raises(ValueError, match=r"shape \(4,\)"):
        publisher.send(SAMPLES[0])
    with pytest.raises(ValueError, match="type int64"):
        publisher.send(np.zeros((2, 2), np.int64))
    assert publisher.sample_index == 0
