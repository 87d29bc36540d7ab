"""Processes that die, hang, stall and restart, and more input than the workers can take."""

import contextlib
import json
import signal
import sys
import time
from itertools import pairwise
from pathlib import Path

import psutil
import pytest
import zmq

from chirptrack.outputs.zeromq import QUEUE_MESSAGES
from tests.support.service import COMMAND, Service, is_gone, wait_until
from tests.support.wire import BLOCK, Wire, block_numbers, paper_blocks

BLOCKS = paper_blocks(40)
# A stop that waits for its blocks however busy the machine is.
PATIENT_COMMAND = (
    sys.executable,
    "-c",
    "import chirptrack.commands as c, chirptrack.realtime.runtime.service as s; s._DRAIN_S = 600; c.main()",
)


def send(sender, count):
    for _ in range(count):
        sender.send(BLOCKS[sender.sample_index // BLOCK % len(BLOCKS)])


@pytest.mark.parametrize("fault", ["died", "hung"])
def test_a_dead_or_hung_worker_costs_only_the_blocks_it_held(tmp_path, fault):
    with Service(tmp_path, {"workers": {"timeout_s": 2 if fault == "hung" else 60}}) as service:
        sender = service.sender()
        [worker] = service.children("worker")
        worker.suspend()
        for count, total in ((1, 1), (1, 2), (18, 20)):  # blocks that arrive together would share a batch
            send(sender, count)
            service.wait_for_metric("chirptrack_input_blocks_total", total)
        if fault == "died":
            worker.kill()
        service.wait_for_metric("chirptrack_blocks_total", 20)
        metrics = service.metrics()
        lost = int(metrics("chirptrack_blocks_total", outcome="lost"))
        assert lost <= 2  # it held at most two batches of one
        assert block_numbers(service.wait_for("detections", 20 - lost)) == list(range(lost, 20))
        assert metrics("chirptrack_worker_restarts_total", reason=fault) == 1
        assert metrics("chirptrack_workers") == 1
        assert is_gone(worker)
        assert f"worker {worker.pid} {fault}" in service.log


@pytest.mark.slow
def test_a_worker_that_hangs_while_idle_is_replaced_and_no_child_outlives_a_killed_parent(tmp_path):
    with Service(tmp_path, {"workers": {"timeout_s": 1}}) as service:
        service.children("worker")[0].suspend()
        service.wait_for_metric("chirptrack_worker_restarts_total", 1, reason="hung")
        assert service.get("/readyz")[0] == 503
        assert service.metric("chirptrack_blocks_total") == 0

        service.wait_for_metric("chirptrack_workers", 1)
        children = service.children()
        assert len(children) == 2
        service.children("worker")[0].suspend()
        service.process.kill()
        wait_until(lambda: all(map(is_gone, children)), "the children to end")


def test_ingest_is_replaced_and_if_it_keeps_dying_the_service_exits_non_zero(tmp_path):
    service = Service(tmp_path)
    with service, Wire(service.input_endpoint) as wire:
        assert wire.subscribed()
        wire.send_blocks([*BLOCKS[:3], BLOCKS[3][:, :50]])
        service.wait_for_metric("chirptrack_input_buffered_snapshots", 50)
        service.children("ingest")[0].kill()
        assert wire.subscribed()
        wire.send_blocks(BLOCKS[:3], first=4)
        detections = service.wait_for("detections", 6)
        assert block_numbers(detections) == [0, 1, 2, 4, 5, 6]
        assert detections[2]["epoch"] != detections[3]["epoch"]
        service.wait_for_metric("chirptrack_input_frames_total", 7)
        metrics = service.metrics()
        metrics.assert_balanced()
        assert metrics("chirptrack_input_snapshots_total", outcome="lost") == 50
        assert metrics("chirptrack_ingest_restarts_total") == 1

        def has_given_up():
            with contextlib.suppress(psutil.NoSuchProcess):
                for ingest in service.children("ingest"):
                    ingest.kill()
            return service.process.poll() is not None

        wait_until(has_given_up, "the service to exit")
        assert service.process.returncode != 0
        assert "error: ingest died (signal 9) for the sixth time" in service.log


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_signal_drains_and_leaves_nothing_behind(tmp_path, number):
    # SIGTERM finds a worker that comes back; Ctrl-C, one that does not.
    with Service(tmp_path, command=PATIENT_COMMAND if number != signal.SIGINT else COMMAND) as service:
        sender = service.sender()
        children = service.children()
        shared = [
            line for line in Path(f"/proc/{service.process.pid}/maps").read_text().splitlines() if " rw-s " in line
        ]
        assert shared
        assert all(line.endswith("(deleted)") for line in shared)  # nameless, so it ends with its last user
        [worker] = service.children("worker")
        worker.suspend()
        send(sender, 10)
        service.wait_for_metric("chirptrack_blocks_pending", 10)
        service.process.send_signal(number)
        if number != signal.SIGINT:
            service.wait(lambda: json.loads(service.get("/readyz")[1])["health"] == "stopping", "the stop to begin")
            worker.resume()
        assert service.process.wait(60) == 0
        assert all(map(is_gone, children))
        last = wait_until(
            lambda: [each for each in service.messages("status") if not each["blocks_pending"] and each["frames"]]
        )[-1]
        outcomes = {key: count for key, count in last["blocks"].items() if count}
        assert sum(outcomes.values()) == 10
        assert outcomes.keys() == ({"estimated"} if number != signal.SIGINT else {"lost", "shed"})
        assert service.listener.counts["detections"] == last["blocks"]["estimated"]
        assert "stopped; blocks:" in service.log and "Traceback" not in service.log


def test_sender_service_and_subscriber_restart_in_any_order_and_silence_is_reported(tmp_path):
    service = Service(tmp_path, {"health": {"silence_s": 0.5}, "tracking": {"timeout_s": 1}})
    try:
        with Wire(service.input_endpoint) as wire:  # the subscriber and the sender are there first
            service.start()
            assert wire.subscribed()
            wire.send_blocks(BLOCKS[:10])
            service.wait_for("detections", 10)
            assert max(len(each["tracks"]) for each in service.wait_for("tracks", 10)) >= 4
            status = service.wait_for_status(lambda status: status["health"] == "no_data" and not status["tracks"])
            assert "connected" in status["reason"]
            assert service.messages("tracks")[-1]["tracks"] == []
            assert service.get("/healthz")[0] == 200
            code, body = service.get("/readyz")
            assert (code, json.loads(body)["reason"][:11]) == (503, "no data for")

        with Wire(service.input_endpoint) as wire:  # the sender starts again, from index 0
            assert wire.subscribed()
            wire.send_blocks(BLOCKS[10:15])
            assert block_numbers(service.wait_for("detections", 15)[10:]) == list(range(5))
            service.wait_for_metric("chirptrack_input_breaks_total", 1, reason="restart")

            assert service.stop() == 0  # and then the service does
            service.start()
            assert wire.subscribed()
            wire.send_blocks(BLOCKS[15:20], first=5)
            detections = service.wait_for("detections", 20)
            assert block_numbers(detections[15:]) == list(range(5, 10))
            assert detections[15]["run_id"] != detections[14]["run_id"]
    finally:
        service.close()


@pytest.mark.slow
def test_a_stalled_subscriber_harms_nobody_else(tmp_path):
    sections = {"window": {"snapshots": 32}, "output": {"endpoint": f"ipc://{tmp_path}/out"}}
    total = QUEUE_MESSAGES  # blocks, each of which gives two messages
    with Service(tmp_path, sections) as service, zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm = 1
        stalled.subscribe(b"")
        stalled.connect(service.output_endpoint)
        assert stalled.poll(60_000)
        sender = service.sender()
        for sent in range(512, total + 1, 512):
            sender.send(0 * BLOCKS[0].repeat(128, axis=1))
            service.wait_for("tracks", sent)
        assert [message["sequence"] for message in service.messages("detections")] == list(range(total))
        heard = 0
        while stalled.poll(200):
            heard += stalled.recv_multipart()[0] != b"status"
        assert 0 < heard < 2 * total


def test_under_overload_refinement_and_old_blocks_go_and_the_service_recovers(tmp_path):
    sections = {"estimator": {"refine": "always"}, "workers": {"max_wait_s": 0.8}, "health": {"silence_s": 600}}
    with Service(tmp_path, sections) as service:
        sender = service.sender()
        send(sender, 5)
        service.wait_for("detections", 5)
        before = service.metrics()
        start_s = time.monotonic()
        while "overloaded" not in service.get("/readyz")[1] or before("chirptrack_blocks_total", outcome="shed") < 100:
            assert time.monotonic() < start_s + 60
            # Three blocks for each one that comes out.
            send(sender, max(0, 3 * service.listener.counts["detections"] - sender.sample_index // BLOCK))
            time.sleep(0.02)
            before = service.metrics()
            before.assert_balanced()
        sent = sender.sample_index // BLOCK
        service.wait_for_metric("chirptrack_blocks_total", sent)
        service.wait_for_status(lambda status: status["health"] == "ok")
        send(sender, 1)
        service.wait(lambda: block_numbers(service.messages("detections"))[-1] == sent, "the block after the overload")
        detections, metrics = service.messages("detections"), service.metrics()

    numbers = block_numbers(detections)
    assert all(earlier < later for earlier, later in pairwise(numbers))
    assert numbers[-2] == sent - 1  # the newest was kept
    assert metrics("chirptrack_blocks_total", outcome="shed") == sent + 1 - len(numbers)
    assert metrics("chirptrack_refinement_skipped_blocks_total") == sum(not each["refined"] for each in detections) > 0
    assert detections[-1]["refined"]
    assert metrics("chirptrack_input_missing_snapshots_total") == 0
