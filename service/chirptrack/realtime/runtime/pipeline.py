"""The path of a block through the main process: from ingest, through the pool, to the output socket."""

import logging
import os
import time
from collections.abc import Collection

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.realtime.conditioning import block_snapshots, block_tuning
from chirptrack.realtime.publishing.live import LiveView
from chirptrack.realtime.publishing.messages import Encoded
from chirptrack.realtime.publishing.metrics import Latencies
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.realtime.publishing.socket import Output
from chirptrack.realtime.runtime.fit import FitWatch
from chirptrack.realtime.runtime.intake import Intake
from chirptrack.realtime.runtime.interference import InterferenceWatch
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
    sensors, snapshots = settings.array.build().sensors, block_snapshots(settings)
    fitting = min(MAX_SLOTS, (settings.workers.queue_mib << 20) // (8 * sensors * snapshots))
    return Slots(max(fitting, _MIN_SLOTS_PER_WORKER * settings.workers.count), sensors, snapshots)


def _make_pool(settings: Settings, slots: Slots) -> Pool:
    if settings.workers.scheduler is None:
        return LocalPool(settings, slots, block_tuning(settings))
    try:
        from chirptrack.realtime.workers.cluster import ClusterPool
    except ModuleNotFoundError:
        raise InputError("workers.scheduler needs Dask: install chirptrack with its [cluster] extra") from None
    return ClusterPool(settings, slots, block_tuning(settings))


class Pipeline:
    """Starts no process until `start`. It has no thread of its own: call `wait` and `advance` in turn."""

    def __init__(self, settings: Settings, reporter: Reporter, output: Output, live: LiveView) -> None:
        self._settings, self._reporter, self._output, self._live = settings, reporter, output, live
        self._slots = _make_slots(settings)
        self.intake = Intake(settings, self._slots)
        self.pool: Pool | None = None
        self.dispatcher = Dispatcher(self._slots, settings.workers.max_wait_s)
        self.latencies = Latencies()
        self.fit = FitWatch()
        self.interference = InterferenceWatch(expects_clutter=settings.estimator.clutter_hz > 0)
        self.tuning = block_tuning(settings)
        self.has_dwells = settings.build_dwell() is not None
        self._published_s = time.monotonic()
        self.refined = self.detections = 0

    @property
    def silence_s(self) -> float:
        """Since the last result. While results are merely held up by a worker, the targets have not fallen silent."""
        silence_s = time.monotonic() - self._published_s
        return 0.0 if self.dispatcher.pending and silence_s < _HOLD_UP_S else silence_s

    def start(self) -> None:
        self.intake.start()
        self.pool = _make_pool(self._settings, self._slots)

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

    def _publish(self, ticket: Ticket) -> bool:
        assert ticket.result and ticket.result.digest
        info, digest, estimate_s, start_s = ticket.info, ticket.result.digest, ticket.result.seconds, time.monotonic()
        is_shown = self._live.wants_block()
        messages: list[Encoded] = []
        try:
            for message in self._reporter.report_in_turn(info, digest, lambda: self._wants_tracks() or is_shown):
                self._output.send(message)
                messages.append(message)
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
        self.tuning = info.sample_rate_hz, info.carrier_hz
        self.refined += digest.refined
        self.detections += digest.count
        self.fit.add(digest, info.snapshots / info.sample_rate_hz)
        self.interference.add(digest)
        if is_shown:
            self._live.show(self._slots.blocks[ticket.slot].copy() if ticket.slot >= 0 else None, messages)
        return True

    def _wants_tracks(self) -> bool:
        is_wanted = self._output.are_tracks_wanted()
        # ZeroMQ sends the detections from a thread of its own, which the system tends to queue behind this one. Unless
        # more blocks are on their way, the tracker lets it go first.
        if is_wanted and self.dispatcher.pending == 1:
            os.sched_yield()
        return is_wanted
