"""The path of a block through the main process: from ingest, through the pool, to the output socket."""

import logging
import time
from collections.abc import Collection

from chirptrack.config import Settings
from chirptrack.modes.base import Mode
from chirptrack.outputs.reporter import Reporter
from chirptrack.outputs.zeromq import Publisher
from chirptrack.realtime.conditioning import block_shape, block_tuning
from chirptrack.realtime.monitoring.metrics import Latencies
from chirptrack.realtime.monitoring.watch import Watch
from chirptrack.realtime.runtime.intake import Intake
from chirptrack.realtime.workers.children import wait_for
from chirptrack.realtime.workers.dispatcher import Dispatcher, Ticket
from chirptrack.realtime.workers.local import LocalPool
from chirptrack.realtime.workers.pool import Pool
from chirptrack.realtime.workers.slots import MAX_SLOTS, Slots

_log = logging.getLogger(__name__)

# However large the blocks, each worker needs slots for the one in hand, the next, and a share of the queue.
_MIN_SLOTS_PER_WORKER = 4
_HOLD_UP_S = 15.0  # enough to notice a hung worker and warm another


def _make_slots(settings: Settings) -> Slots:
    sensors, snapshots = block_shape(settings)
    fitting = min(MAX_SLOTS, (settings.workers.queue_mib << 20) // (8 * sensors * snapshots))
    return Slots(max(fitting, _MIN_SLOTS_PER_WORKER * settings.workers.count), sensors, snapshots)


def _make_pool(settings: Settings, slots: Slots) -> Pool:
    if settings.workers.scheduler is None:
        return LocalPool(settings, slots, block_tuning(settings))
    from chirptrack.realtime.workers.cluster import ClusterPool

    return ClusterPool(settings, slots, block_tuning(settings))


class Pipeline:
    """Starts no process until `start`. It has no thread of its own: call `wait` and `advance` in turn."""

    def __init__(self, mode: Mode, reporter: Reporter, output: Publisher) -> None:
        self._settings = settings = mode.settings
        self._reporter, self._output = reporter, output
        self._slots = _make_slots(settings)
        self.intake = Intake(settings, self._slots)
        self.pool: Pool | None = None
        self.dispatcher = Dispatcher(self._slots, settings.workers.max_wait_s)
        self.latencies = Latencies()
        self.watch = Watch(mode, block_tuning(settings))
        self._published_s = time.monotonic()

    @property
    def silence_s(self) -> float:
        """Since the last result. While results are merely held up by a worker, the targets have not fallen silent."""
        silence_s = time.monotonic() - self._published_s
        return 0.0 if self.dispatcher.pending and silence_s < _HOLD_UP_S else silence_s

    def start(self) -> None:
        self.intake.start()
        self.pool = _make_pool(self._settings, self._slots)

    def warm_up(self) -> bool:
        """Whether it could open its input now. For one that is to succeed another, in place of `advance`."""
        assert self.pool
        readable = self.wait(0)
        self.intake.collect(readable, self.dispatcher, time.monotonic())
        self.pool.collect(readable)
        return self.pool.started and self.intake.is_warm

    def succeed(self, old: "Pipeline") -> None:
        """Carry on the totals of one that has closed."""
        self.intake.succeed(old.intake)
        self.latencies = old.latencies
        for name in ("outcomes", "added", "hurried", "busy_s"):
            setattr(self.dispatcher, name, getattr(old.dispatcher, name))
        for name in ("refined_blocks", "cut_short_blocks", "detections"):
            setattr(self.watch, name, getattr(old.watch, name))
        if self.pool and old.pool:
            self.pool.restarts.update(old.pool.restarts)

    def wait(self, timeout_s: float) -> Collection[int]:
        descriptors = self.intake.descriptors() + (self.pool.descriptors() if self.pool else [])
        return wait_for(descriptors, 0 if self.dispatcher.has_finished else timeout_s)

    def advance(self, readable: Collection[int]) -> None:
        now_s = time.monotonic()
        self.intake.collect(readable, self.dispatcher, now_s)
        if self.pool:
            if results := self.pool.collect(readable):
                self.dispatcher.collect(results, now_s)
            self.dispatcher.dispatch(self.pool, now_s)  # before publishing, so that the workers are busy meanwhile
            if self.pool.started:
                self.intake.open_when_warm()
        self.dispatcher.deliver(self._publish)

    def close(self) -> None:
        """End the processes, publish the results that are in, and count the other blocks as shed or lost."""
        self.intake.close()
        if self.pool:
            self.pool.close()
        self.dispatcher.abandon()
        while self.dispatcher.has_finished:
            self.dispatcher.deliver(self._publish)
        self._slots.close()

    def _publish(self, ticket: Ticket) -> bool:
        assert ticket.result and ticket.result.detections
        info, detections, estimate_s = ticket.info, ticket.result.detections, ticket.result.seconds
        start_s, self._output.is_idle = time.monotonic(), self.dispatcher.pending == 1
        try:
            self._reporter.report(info, detections, self._slots.blocks[ticket.slot] if ticket.slot >= 0 else None)
        except Exception as error:
            self.dispatcher.last_error = f"{type(error).__name__}: {error}"
            _log.exception("tracking failed at sample %d", info.sample_index)
            return False
        self._published_s = end_s = time.monotonic()
        self.latencies.observe(
            ticket.queued_s - info.arrival_s,
            max(0.0, ticket.answered_s - ticket.queued_s - estimate_s),
            estimate_s,
            start_s - ticket.answered_s,
            end_s - start_s,
            end_s - info.arrival_s,
        )
        self.watch.add(info, detections)
        return True
