import pytest
import zmq

from chirptrack import InputError
from chirptrack.config import Settings
from chirptrack.realtime.ingest import receiver as receiver_module
from chirptrack.realtime.ingest.receiver import Receiver
from tests.support.service import SONAR, free_endpoint, merged, wait_until
from tests.support.wire import Wire


def settings(endpoint, **keys):
    return Settings(**merged(SONAR, {"input": {"endpoint": endpoint, **keys}}))


def next_message(receiver):
    return [bytes(part) for part in receiver.receive(60)]


def wait_for_link(receiver, state):
    wait_until(lambda: receiver.receive(0.02) is None and receiver.link == state, f"the link to be {state}")


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.mark.parametrize("bind", [False, True])
@pytest.mark.parametrize("kind", ["sub", "pull"])
def test_either_socket_either_way_round(context, kind, bind):
    endpoint = free_endpoint()
    with Receiver(settings(endpoint, socket=kind, bind=bind)) as receiver:
        assert receiver.receive(0) is None
        assert receiver.link == "absent"
        sender = context.socket(zmq.XPUB if kind == "sub" else zmq.PUSH)
        (sender.connect if bind else sender.bind)(endpoint)
        wait_for_link(receiver, "connected")
        if kind == "sub":
            wait_until(lambda: receiver.receive(0) is None and sender.poll(0), "the subscription")
        for number in range(200):
            sender.send_multipart([b"a", b"%d" % number])
        assert [next_message(receiver) for _ in range(200)] == [[b"a", b"%d" % number] for number in range(200)]
        sender.close(0)
        wait_for_link(receiver, "absent")
        assert receiver.oversized == 0


def test_an_oversized_message_costs_only_itself():
    endpoint = free_endpoint()
    with Wire(endpoint) as wire, Receiver(settings(endpoint, max_message_bytes=1024)) as receiver:
        assert wire.subscribed()
        wire.send([bytes(1025)], [bytes(600), bytes(600)], [b"x"] * 9, [b"good"])
        assert next_message(receiver) == [b"good"]
        assert receiver.oversized == 3


def test_the_link_is_remade_after_a_message_so_large_that_libzmq_cuts_it(monkeypatch):
    monkeypatch.setattr(receiver_module, "_MIN_CUTOFF_BYTES", 0)
    endpoint = free_endpoint()
    with Wire(endpoint) as wire, Receiver(settings(endpoint, max_message_bytes=1024)) as receiver:
        assert wire.subscribed()
        wait_for_link(receiver, "connected")
        wire.send([bytes(1 << 20)])
        wait_until(lambda: receiver.receive(0.02) is None and wire.subscribed(0), "a new subscription")
        wire.send([b"good"])
        assert next_message(receiver) == [b"good"]
        assert receiver.oversized == 1


def test_a_sender_of_the_wrong_kind_shows_as_refused_and_the_right_one_is_then_heard(context):
    endpoint = free_endpoint()
    with Receiver(settings(endpoint)) as receiver:
        with zmq.Context() as other, other.socket(zmq.PUSH) as wrong:
            wrong.bind(endpoint)
            wait_for_link(receiver, "refused")
        with Wire(endpoint) as wire:
            wait_until(lambda: receiver.receive(0.02) is None and wire.subscribed(0), "a subscription")
            wire.send([b"good"])
            assert next_message(receiver) == [b"good"]
        assert receiver.oversized == 0


def test_a_port_in_use():
    endpoint = free_endpoint()
    with Wire(endpoint), pytest.raises(InputError, match=r"input\.endpoint = .*already in use"):
        Receiver(settings(endpoint, bind=True))
