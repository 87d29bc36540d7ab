import threading

from chirptrack.errors import InputError
from chirptrack.outputs import queued
from chirptrack.outputs.queued import Queued
from chirptrack.outputs.ros.sinks import McapFile
from chirptrack.outputs.sink import Report, Sink
from tests.support.service import wait_until
from tests.support.tracking import Recorder, block_at, detections_of, sonar_settings


class Gated(Sink):
    def __init__(self):
        self.entered, self.gate, self.taken, self.fault = threading.Event(), threading.Event(), [], None

    def publish(self, topic, report):
        self.entered.set()
        self.gate.wait()
        if self.fault:
            raise self.fault
        self.taken.append(report)


def test_a_stuck_sink_holds_nobody_up_and_loses_the_oldest():
    sink, reports = Gated(), [Report() for _ in range(10)]
    output = Queued("stuck", lambda: sink, backlog=3)
    for report in reports:
        output.publish("tracks", report)
        sink.entered.wait()
    assert output.dropped == 6
    sink.gate.set()
    wait_until(lambda: len(sink.taken) == 4)
    output.close()
    assert sink.taken == [reports[0], *reports[7:]] and output.dropped == 6


def test_a_sink_that_fails_is_named_counted_and_made_again(monkeypatch):
    monkeypatch.setattr(queued, "_FIRST_RETRY_S", 0.0)
    broken, sound = sinks = Gated(), Gated()
    broken.fault = InputError("the cable is out")
    for sink in sinks:
        sink.gate.set()
    output = Queued("output.test", iter(sinks).__next__)
    output.publish("tracks", Report())
    wait_until(lambda: output.dropped == 1)
    assert output.trouble == "output.test is dropping its messages: the cable is out"
    output.publish("tracks", Report())
    wait_until(lambda: sound.taken and not output.trouble)
    output.close()
    assert output.dropped == 1


def test_every_message_that_a_full_disk_loses_is_counted(tmp_path):
    (path := tmp_path / "full.mcap").symlink_to("/dev/full")
    output = Queued("output.mcap", lambda: McapFile(path, "a", is_live=True))
    recorder = Recorder(sonar_settings(), output)
    for block in range(5):
        recorder.report(block_at(block), detections_of())
    output.close()
    wait_until(lambda: output.dropped == 5)
    assert "No space left" in output.trouble
