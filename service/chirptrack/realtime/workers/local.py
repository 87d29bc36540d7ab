"""A pool of worker processes on this machine."""

import logging
import time
from collections import Counter, deque
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from chirptrack.errors import InputError
from chirptrack.maths.detections import SOURCE
from chirptrack.modes import mode_of
from chirptrack.realtime.workers.children import Child
from chirptrack.realtime.workers.pool import Job, Result, block_timeout_s
from chirptrack.realtime.workers.slots import Slots

if TYPE_CHECKING:
    from chirptrack.config import Settings

_log = logging.getLogger(__name__)

# One batch to work on and one waiting, so that a worker never idles while the main process publishes.
BATCHES_PER_WORKER = 2
_WARM_UP_TIMEOUT_S = 600.0  # enough to compile, should the cache have been deleted
_IDLE_CHECK_S = 1.0
_RETRY_S = 2.0  # between attempts at a worker that dies while it warms up

_decode_results = msgspec.msgpack.Decoder(
    list[Result], dec_hook=lambda _, rows: np.frombuffer(bytearray(rows), SOURCE)
).decode


class _Worker:
    def __init__(self, setup: object, slots: Slots) -> None:
        self.child = Child("chirptrack.realtime.workers.worker", [slots.descriptor])
        self.child.link.send(setup)
        self.descriptor = self.child.link.descriptor
        self.warm = False
        self.batches: deque[Sequence[Job]] = deque()
        self.deadline_s = time.monotonic() + _WARM_UP_TIMEOUT_S
        """When it must next have answered, or if idle, when it is next asked to."""


class LocalPool:
    """A `Pool` that replaces dead and hung workers. `tuning` is the blocks' (sample rate, carrier), if known."""

    batch_s = 0.015  # only a backlog fills a batch; at this length, waking the processes costs a few per cent

    def __init__(self, settings: "Settings", slots: Slots, tuning: tuple[float, float] | None) -> None:
        self.restarts: Counter[str] = Counter()
        self.started = False
        self._count = settings.workers.count
        self._timeout_s = block_timeout_s(settings)
        self._slots = slots
        self._processor = mode_of(settings).processor()
        self._tuning = tuning
        self._hire_s = 0.0
        self._staff: list[_Worker] = []
        self._hire()

    @property
    def workers(self) -> int:
        return sum(worker.warm for worker in self._staff)

    @property
    def pids(self) -> list[int]:
        return [worker.child.pid for worker in self._staff]

    def has_room(self) -> bool:
        return any(worker.warm and len(worker.batches) < BATCHES_PER_WORKER for worker in self._staff)

    def submit(self, jobs: Sequence[Job]) -> None:
        self._send(min(self._staff, key=lambda worker: (not worker.warm, len(worker.batches))), jobs)

    def descriptors(self) -> list[int]:
        return [worker.descriptor for worker in self._staff]

    def collect(self, readable: Collection[int]) -> list[Result]:
        results: list[Result] = []
        now_s = time.monotonic()
        for worker in self._staff.copy():
            # An overdue worker gets a last hearing, in case it was this process that stalled.
            if worker.descriptor in readable or now_s > worker.deadline_s:
                results += self._attend(worker, now_s)
        if len(self._staff) < self._count and now_s >= self._hire_s:
            self._hire()
        return results

    def close(self) -> None:
        while self._staff:
            self._staff.pop().child.kill()

    def _attend(self, worker: _Worker, now_s: float) -> list[Result]:
        try:
            results = self._hear(worker, now_s)
        except EOFError:
            return self._dismiss(worker, "died")
        if now_s <= worker.deadline_s:
            return results
        if worker.warm and not worker.batches:
            self._send(worker, [])  # so that a hang is found before it holds up a block
            return results
        return results + self._dismiss(worker, "hung")

    def _send(self, worker: _Worker, jobs: Sequence[Job]) -> None:
        if not worker.batches:
            worker.deadline_s = time.monotonic() + self._timeout_s
        worker.batches.append(jobs)
        # As plain tuples, which are pickled several times sooner.
        worker.child.link.send([(job.number, job.slot, tuple(job.info), job.allow_refine) for job in jobs])

    def _hire(self) -> None:
        try:
            while len(self._staff) < self._count:
                self._staff.append(_Worker((self._processor, self._tuning, self._slots), self._slots))
        except OSError as error:
            if not self.started:
                self.close()
                raise InputError(f"cannot start a worker: {error.strerror}; lower workers.count") from None
            _log.error("cannot start a worker: %s; trying again", error.strerror)
            self._hire_s = time.monotonic() + _RETRY_S

    def _hear(self, worker: _Worker, now_s: float) -> list[Result]:
        results: list[Result] = []
        link = worker.child.link
        for message in link.receive(decode=_decode_results) if worker.warm else link.receive():
            if worker.warm:
                worker.batches.popleft()
                results += message
            elif isinstance(message, InputError):
                raise message
            else:
                worker.warm = True
                self.started |= self.workers == self._count
            worker.deadline_s = now_s + (self._timeout_s if worker.batches else _IDLE_CHECK_S)
        return results

    def _dismiss(self, worker: _Worker, reason: str) -> list[Result]:
        ending = worker.child.kill()
        self._staff.remove(worker)
        self.restarts[reason] += 1
        if not worker.warm and not self.started and self.restarts.total() > self._count:
            raise InputError(f"the workers die as they start ({ending}); see their messages above, and free memory")
        if not worker.warm:
            self._hire_s = time.monotonic() + _RETRY_S
        lost = [Result(job.number, "lost") for batch in worker.batches for job in batch]
        what = f"died ({ending})" if reason == "died" else "hung"
        _log.error("worker %d %s, holding %d blocks; replacing it", worker.child.pid, what, len(lost))
        return lost
