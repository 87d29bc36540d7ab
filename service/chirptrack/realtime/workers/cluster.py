"""A pool of workers on a Dask cluster (docs/deployment.md)."""

import functools
import logging
import math
import pickle
import threading
import time
from collections import Counter, deque
from collections.abc import Collection, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from chirptrack import __version__
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.modes.processor import Processor
from chirptrack.realtime.workers.pool import Job, Result, block_timeout_s, run_job
from chirptrack.realtime.workers.scheduler import Scheduler
from chirptrack.realtime.workers.slots import Slots

if TYPE_CHECKING:
    from chirptrack.config import Settings

_log = logging.getLogger(__name__)

# One batch on its way there, one being worked on and one on its way back.
_BATCHES_PER_WORKER = 3
_RETRY_S = 2.0  # before a worker that failed is warmed up again

# An estimator owns its buffers, so a Dask worker with several threads still runs one batch at a time.
_one_at_a_time = threading.Lock()


@functools.lru_cache(maxsize=16)
def _processor(setup: bytes) -> Processor:
    """One for each configuration, since several services may share a cluster."""
    return pickle.loads(setup)


def _warm_up(version: str, setup: bytes, tuning: tuple[float, float] | None) -> None:
    """Runs on a Dask worker."""
    from threadpoolctl import threadpool_limits

    if version != __version__:
        raise RuntimeError(f"it has chirptrack {__version__}, not {version}")
    with _one_at_a_time:
        _processor(setup).prepare(tuning)
        threadpool_limits(1)


def _estimate(setup: bytes, jobs: bytes) -> bytes:
    """Runs on a Dask worker. Bytes go each way because Dask would search a list item by item."""
    with _one_at_a_time:
        return pickle.dumps([run_job(_processor(setup), job, samples) for job, samples in pickle.loads(jobs)])


@dataclass
class _Worker:
    warm: bool = False
    warm_up: Future[Any] | None = None
    batches: deque[tuple[Future[Any], list[int]]] = field(default_factory=deque)
    deadline_s: float = 0.0
    """For an answer if it is warm, and otherwise for the next warm-up."""


class ClusterPool:
    """A `Pool` of whichever workers the scheduler has. `tuning` is the blocks' (sample rate, carrier), if known.

    Each batch is pinned to a warm worker: left to itself, Dask would hand it to a newcomer that is still compiling, or
    rerun it after a death while newer results wait.
    """

    batch_s = 0.05

    def __init__(self, settings: "Settings", slots: Slots, tuning: tuple[float, float] | None = None) -> None:
        self.restarts: Counter[str] = Counter()
        self.started = False
        self._setup = pickle.dumps(mode_of(settings).processor())
        self._slots, self._tuning = slots, tuning
        self._timeout_s = block_timeout_s(settings)
        self._staff: dict[str, _Worker] = {}
        self._scheduler = Scheduler(settings.workers)

    @property
    def workers(self) -> int:
        return sum(worker.warm for worker in self._staff.values())

    def has_room(self) -> bool:
        return any(worker.warm and len(worker.batches) < _BATCHES_PER_WORKER for worker in self._staff.values())

    def submit(self, jobs: Sequence[Job]) -> None:
        address, worker = min(self._staff.items(), key=lambda each: len(each[1].batches) if each[1].warm else math.inf)
        if not worker.batches:
            worker.deadline_s = time.monotonic() + self._timeout_s
        blocks = pickle.dumps([(job, self._slots.blocks[job.slot]) for job in jobs], pickle.HIGHEST_PROTOCOL)
        answer = self._scheduler.run(address, _estimate, self._setup, blocks)
        worker.batches.append((answer, [job.number for job in jobs]))

    def descriptors(self) -> list[int]:
        return [self._scheduler.descriptor]

    def collect(self, readable: Collection[int]) -> list[Result]:
        roster = self._scheduler.roster()
        now_s = time.monotonic()
        results: list[Result] = []
        for address in roster.difference(self._staff):
            self._staff[address] = _Worker()
        for address, worker in list(self._staff.items()):
            if worker.warm:
                results += self._hear(address, worker, now_s)
            elif address in roster:
                self._warm(address, worker, now_s)
            if address not in roster:
                results += self._dismiss(address, worker, "died", "left")
                del self._staff[address]
        return results

    def close(self) -> None:
        self._staff.clear()
        self._scheduler.close()

    def _warm(self, address: str, worker: _Worker, now_s: float) -> None:
        if worker.warm_up is None:
            if now_s >= worker.deadline_s:
                worker.warm_up = self._scheduler.run(address, _warm_up, __version__, self._setup, self._tuning)
        elif worker.warm_up.done():
            error, worker.warm_up = worker.warm_up.exception(), None
            if isinstance(error, InputError) and not self.started:
                raise error
            if error is None:
                worker.warm = self.started = True
                _log.info("the Dask worker at %s is warm", address)
            else:
                worker.deadline_s = now_s + _RETRY_S
                remedy = f"install chirptrack {__version__} there and on the scheduler"
                _log.error("the Dask worker at %s cannot warm up (%r); %s", address, error, remedy)

    def _hear(self, address: str, worker: _Worker, now_s: float) -> list[Result]:
        results: list[Result] = []
        for batch in [batch for batch in worker.batches if batch[0].done()]:
            if (error := batch[0].exception()) is not None:
                return results + self._dismiss(address, worker, "died", f"failed ({error!r})")
            worker.batches.remove(batch)
            results += pickle.loads(batch[0].result())
            worker.deadline_s = now_s + self._timeout_s
        if worker.batches and now_s > worker.deadline_s:
            results += self._dismiss(address, worker, "hung", "hung")
        return results

    def _dismiss(self, address: str, worker: _Worker, reason: str, what: str) -> list[Result]:
        """Stop using a worker. The process is the cluster's, not ours: if it answers a new warm-up, it works again."""
        lost = [Result(number, "lost") for _, numbers in worker.batches for number in numbers]
        if worker.warm:
            self.restarts[reason] += 1
            _log.error("the Dask worker at %s %s, holding %d blocks", address, what, len(lost))
        for answer in filter(None, [worker.warm_up, *(answer for answer, _ in worker.batches)]):
            answer.cancel()
        worker.batches.clear()
        worker.warm, worker.warm_up, worker.deadline_s = False, None, 0.0
        return lost
