"""Run the service under every fault that it promises to survive, over and over, and audit it against our own ledger.

python -m tests.qualification.soak [--minutes 20] [--blocks-per-s 50]
"""

import argparse
import json
import statistics
import tempfile
import time
from collections import defaultdict
from itertools import count

import psutil
import zmq

from tests.support.service import Listener, Service
from tests.support.targets import MAX_PROCESS_MB, peak_mb, report
from tests.support.wire import BLOCK, PAPER_ANGLES_DEG, Wire, angles_deg, native, paper_blocks

SECTIONS = {
    "input": {"max_message_bytes": 1 << 20},
    "workers": {"count": 2, "max_wait_s": None, "timeout_s": None},
    "log": {"format": "json"},
}
QUIET_S = 8  # of clean input after each fault
MAX_GROWTH_MB = 5


class Soak:
    def __init__(self, service, blocks_per_s):
        self.service, self.blocks_per_s = service, blocks_per_s
        self.blocks = paper_blocks(200)
        self.good_frames = self.bad_frames = self.missing = self.index = 0
        self.injected = defaultdict(int)
        self.recoveries_s, self.stale_blocks, self.wrong_answers = [], 0, []
        self.memory_mb = defaultdict(list)
        self.peak_mb = 0
        self.connect()

    def connect(self):
        self.wire = Wire(self.service.input_endpoint)
        assert self.wire.subscribed()

    def frame(self, change=lambda block: block):
        self.index += BLOCK
        return native(change(self.blocks[self.index // BLOCK % len(self.blocks)]), self.index - BLOCK)

    def send(self, *frames):
        self.wire.send(*frames)
        self.good_frames += len(frames)

    def stream(self, seconds, blocks_per_s=None, until=lambda: False):
        """Returns whether `until` came true in time."""
        start_s, sent = time.monotonic(), 0
        while (elapsed_s := time.monotonic() - start_s) < seconds:
            due = int(elapsed_s * (blocks_per_s or self.blocks_per_s)) + 1
            self.send(*(self.frame() for _ in range(due - sent)))
            sent = due
            if until():
                return True
            time.sleep(0.01)
        return False

    def stream_until(self, name, at_least, **labels):
        reached = self.stream(60, until=lambda: time.sleep(0.2) or self.service.metric(name, **labels) >= at_least)
        assert reached, f"{name}{labels} never reached {at_least}"

    def settle(self):
        self.service.wait_for_metric("chirptrack_input_frames_total", self.good_frames)
        self.service.wait(lambda: not self.service.metric("chirptrack_blocks_pending"), "the queue to empty")

    def damaged_stream(self):
        first, second, _lost, last = (self.frame() for _ in range(4))
        self.send(second, first, first, last)
        self.missing += BLOCK
        self.stream(0.5)
        self.send(native(self.blocks[0], 10**15))
        for change in (
            lambda x: x * float("nan"),
            lambda x: x + float("inf"),
            lambda x: 0 * x,
            lambda x: x / abs(x.real),
        ):
            self.send(self.frame(change))
        good = native(self.blocks[0], self.index)
        bad = [[b"frames", b"{", b""]] * 200
        bad += [[b"?"], [*good[:2], good[2][:-1]], native(self.blocks[0][:3], self.index), [*good[:2], bytes(2 << 20)]]
        self.wire.send(*bad)
        self.bad_frames += len(bad)

    def overload(self):
        before = self.service.metrics()
        block_s = before("chirptrack_worker_busy_seconds_total") / before(
            "chirptrack_blocks_total", outcome="estimated"
        )
        self.stream(3, 3 * before("chirptrack_workers") / block_s)
        end_s = time.monotonic()

        def recovered():
            now = self.service.metrics()
            return (
                now("chirptrack_blocks_pending") <= 4 and now("chirptrack_input_frames_total") >= self.good_frames - 4
            )

        assert self.stream(60, until=recovered)
        self.recoveries_s.append(time.monotonic() - end_s)
        after = self.service.metrics()
        for scrape, sign in ((after, 1), (before, -1)):
            fresh = scrape("chirptrack_latency_seconds_bucket", stage="total", le="2.5")
            self.stale_blocks += sign * (scrape("chirptrack_latency_seconds_count", stage="total") - fresh)
        assert after("chirptrack_blocks_total", outcome="shed") > before("chirptrack_blocks_total", outcome="shed")

    def worker_fault(self, reason, strike):
        # Always the younger, so that the older one runs throughout and a leak in it would show.
        worker = max(self.service.children("worker"), key=lambda child: (child.create_time(), child.pid))
        self.note_memory()
        strike(worker)
        self.injected[reason] += 1
        self.send(*(self.frame() for _ in range(8)))  # so that it holds some
        self.stream_until("chirptrack_worker_restarts_total", self.injected[reason], reason=reason)
        self.stream_until("chirptrack_workers", 2)

    def killed_worker(self):
        self.worker_fault("died", psutil.Process.kill)

    def hung_worker(self):
        self.worker_fault("hung", psutil.Process.suspend)

    def killed_ingest(self):
        self.settle()  # frames inside it would die uncounted, and the ledger could not be exact
        self.service.children("ingest")[0].kill()
        assert self.wire.subscribed()

    def silent_then_restarted_sender(self):
        self.settle()
        self.wire.close()
        self.service.wait_for_status(lambda status: status["health"] == "no_data" and not status["tracks"])
        assert self.service.get("/readyz")[0] == 503
        self.index = 0
        self.connect()

    def stalled_and_passing_subscribers(self):
        with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
            stalled.rcvhwm = 1
            stalled.subscribe(b"")
            stalled.connect(self.service.output_endpoint)
            passing = Listener(self.service.output_endpoint, keep=1)
            assert self.stream(60, until=lambda: passing.counts["detections"])
            passing.close()
            self.stream(QUIET_S, 4 * self.blocks_per_s)

    def check_answers(self):
        found = angles_deg(self.service.messages("detections")[-1])
        if not all(any(abs(angle - truth) < 1 for angle in found) for truth in PAPER_ANGLES_DEG):
            self.wrong_answers.append(found)
        self.service.metrics().assert_balanced()
        assert self.service.get("/readyz")[0] == 200

    def note_memory(self):
        """The queue's shared memory has a fixed size, so it counts towards the peak but not towards growth."""
        for process in (psutil.Process(self.service.process.pid), *self.service.children()):
            info, name = process.memory_info(), process.cmdline()[3].rpartition(".")[2]
            self.memory_mb[name, process.pid].append((time.monotonic(), (info.rss - info.shared) / 1e6))
            self.peak_mb = max(self.peak_mb, peak_mb(process))

    def run(self, seconds):
        """Whole rounds of the faults, and at least two: memory settles in the first."""
        faults = (self.damaged_stream, self.overload, self.killed_worker, self.hung_worker)
        faults += (self.stalled_and_passing_subscribers, self.silent_then_restarted_sender)
        start_s = time.monotonic()
        self.stream(QUIET_S)
        self.killed_ingest()  # only once, so that its successor runs long enough to show a leak
        self.stream(1)
        for number in count(1):
            for fault in faults:
                fault()
                self.stream(QUIET_S)
                self.check_answers()
                self.note_memory()
            if number == 1:
                self.settled_s = time.monotonic()
            sizes = ", ".join(f"{name} {size:.1f}" for name, size in self.survivors(lambda sizes: sizes[-1]))
            print(f"round {number} at {time.monotonic() - start_s:.0f} s; private MB: {sizes}", flush=True)
            if number >= 2 and time.monotonic() > start_s + seconds:
                return number

    def survivors(self, summarise):
        """(name, summary of its sizes since the first round) for each process that has run throughout."""
        last_s = max(series[-1][0] for series in self.memory_mb.values())
        return [
            (name, summarise([size for at_s, size in series if at_s > self.settled_s - 1]))
            for (name, _), series in self.memory_mb.items()
            if series[0][0] < self.settled_s and series[-1][0] > last_s - 1
        ]


def growth_mb(sizes):
    third = max(1, len(sizes) // 3)
    return statistics.median(sizes[-third:]) - statistics.median(sizes[:third])


def audit(soak, rounds):
    service = soak.service
    soak.settle()
    metrics, children, growth = service.metrics(), service.children(), soak.survivors(growth_mb)
    signal_s = time.monotonic()
    status, stop_s = service.stop(), time.monotonic() - signal_s
    metrics.assert_balanced()
    blocks = {key: int(value) for key, value in metrics.by_label("chirptrack_blocks_total").items()}
    log = [json.loads(line) for line in service.log.splitlines()]

    recoveries = " ".join(f"{each:.2f}" for each in soak.recoveries_s)

    def equal(what, counted, expected):
        return f"{what}: the service counts {counted:.0f}, the ledger {expected}", counted == expected

    return (
        equal("frames accepted", metrics("chirptrack_input_frames_total"), soak.good_frames),
        equal("frames rejected", metrics("chirptrack_input_rejected_frames_total"), soak.bad_frames),
        equal("snapshots, over all outcomes", metrics("chirptrack_input_snapshots_total"), BLOCK * soak.good_frames),
        equal("snapshots missing", metrics("chirptrack_input_missing_snapshots_total"), soak.missing),
        # Each round has one duplicate and one wild index; every other frame is one block.
        equal(f"blocks {blocks}", sum(blocks.values()), soak.good_frames - 2 * rounds),
        equal("detections heard by the subscriber", blocks["estimated"], service.listener.counts["detections"]),
        equal("workers replaced", metrics("chirptrack_worker_restarts_total"), 2 * rounds),
        (f"right answers after every fault {soak.wrong_answers or ''}", not soak.wrong_answers),
        (f"results older than 2.5 s under overload: {soak.stale_blocks:.0f}", not soak.stale_blocks),
        (f"recovery from overload in s: {recoveries} (at most 1)", max(soak.recoveries_s) <= 1),
        (
            f"growth in MB: {', '.join(f'{name} {size:+.1f}' for name, size in growth)} (at most {MAX_GROWTH_MB})",
            len(growth) >= 3 and all(size <= MAX_GROWTH_MB for _, size in growth),
        ),
        (f"largest process ever: {soak.peak_mb:.0f} MB (at most {MAX_PROCESS_MB})", soak.peak_mb <= MAX_PROCESS_MB),
        (
            f"log: {len(log)} lines, no traceback",
            len(log) < 60 * rounds and not any("traceback" in line for line in log),
        ),
        (f"SIGTERM: exit status {status} in {stop_s:.1f} s", status == 0 and stop_s < 3),
        ("no child left", not any(child.is_running() for child in children)),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--blocks-per-s", type=float, default=50, help="load between the faults")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Service(folder, SECTIONS, keep=100) as service:
        soak = Soak(service, options.blocks_per_s)
        report(*audit(soak, soak.run(60 * options.minutes)))


if __name__ == "__main__":
    main()
