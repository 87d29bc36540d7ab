import pytest
import zmq

from chirptrack.config.core import SecuritySettings
from chirptrack.outputs.sink import Report
from chirptrack.outputs.zeromq import Publisher
from tests.support.service import free_port, wait_until


@pytest.mark.parametrize("prefix", [b"", b"tra", b"tracks"])
def test_tracks_are_wanted_from_the_first_subscription_whoever_cancels(prefix):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with (
        Publisher(endpoint, SecuritySettings()) as output,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
        context.socket(zmq.XSUB) as other,
    ):

        def is_heard(peer, topic):
            report = Report()
            report.fields[topic.decode()] = {}
            output.publish(topic.decode(), report)
            return peer.poll(10) and peer.recv_multipart()[0] == topic

        for peer in (subscriber, other):
            peer.linger = 0
            peer.connect(endpoint)
        subscriber.subscribe("tracks of another kind")
        subscriber.subscribe("detections")
        wait_until(lambda: is_heard(subscriber, b"detections"))
        assert not output.wants("tracks")
        subscriber.subscribe(prefix)
        wait_until(lambda: is_heard(subscriber, b"tracks"))
        assert output.wants("tracks")
        other.send(b"\0" + prefix)
        other.send(b"\1status")
        wait_until(lambda: is_heard(other, b"status"))
        assert output.wants("tracks")
