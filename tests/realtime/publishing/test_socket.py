import zmq

from chirptrack.realtime.publishing.socket import Output
from tests.support.service import free_port, wait_until
from tests.support.tracking import sonar_settings


def test_the_output_knows_whether_anyone_wants_tracks():
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with (
        Output(sonar_settings(output={"endpoint": endpoint})) as output,
        zmq.Context() as context,
        context.socket(zmq.SUB) as staying,
        context.socket(zmq.SUB) as leaving,
    ):

        def is_heard(subscriber, topic):
            output.send((topic, b"{}"))
            return subscriber.poll(10) and subscriber.recv_multipart()[0] == topic

        staying.connect(endpoint)
        staying.subscribe("detections")
        wait_until(lambda: is_heard(staying, b"detections"))
        assert not output.has_track_subscriber()
        leaving.connect(endpoint)
        leaving.subscribe("")
        staying.subscribe("tra")
        wait_until(lambda: is_heard(staying, b"tracks") and is_heard(leaving, b"tracks"))
        staying.unsubscribe("tra")
        staying.subscribe("status")
        wait_until(lambda: is_heard(staying, b"status"))
        assert output.has_track_subscriber()
        leaving.close()
        wait_until(lambda: not output.has_track_subscriber())
