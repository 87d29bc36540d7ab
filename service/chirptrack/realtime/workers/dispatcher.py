"""The queue in front of a pool: batching, overload policy, and putting results back in order."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable

from msgspec import Struct

from chirptrack.maths.model.block import BlockInfo
from chirptrack.realtime.workers.pool import Job, Pool, Result
from chirptrack.realtime.workers.slots import Slots

_log = logging.getLogger(__name__)

OUTCOMES = ("estimated", "shed", "lost", "failed")
MAX_BATCH_BLOCKS = 64
_FIRST_GUESS_S = 0.005  # a block's cost, until one has been timed
# Results that may wait for an earlier block in a hung worker: about 13 MB a worker, with four sources in each.
_UNPUBLISHED_PER_WORKER = 2048
# At most this many are published between two looks at the pool, so that a pile of results cannot starve it.
_DELIVERY_BLOCKS = 16
# Share of `max_wait_s` after which a block goes without refinement, and to which overload cuts the wait.
_SHORT_WAIT = 0.25
# Waiting for a dead worker's replacement is no overload, so up to this much of it does not count.
_REPLACEMENT_S = 15.0
# Share of the slots that the queue leaves to ingest, which cannot wait for one.
_SPARE_SLOTS = 0.25


class Ticket(Struct):
    """One block on its way. Times are on the monotonic clock."""

    info: BlockInfo
    slot: int
    """-1 once the samples have been given up."""
    queued_s: float
    answered_s: float = 0.0
    result: Result | None = None


class Dispatcher:
    """Every block that is added ends under exactly one of `outcomes`.

    A burst may wait for `max_wait_s`. Once a block has been shed the load is no burst, so the wait is cut until the
    queue has emptied: results stay fresh under overload, and little backlog is left when it ends.
    """

    def __init__(self, slots: Slots, max_wait_s: float) -> None:
        self.outcomes = dict.fromkeys(OUTCOMES, 0)
        self.added = 0
        self.hurried = 0
        """Blocks sent out with refinement forbidden."""
        self.busy_s = 0.0
        """Estimator time, summed over the workers."""
        self.last_error = ""
        self._slots = slots
        self._max_wait_s = max_wait_s
        self._queue: deque[Ticket] = deque()
        self._sent: dict[int, Ticket] = {}
        self._unanswered = 0
        self._next_number = 0
        self._next_due = 0
        self._block_s = _FIRST_GUESS_S
        self._overloaded = False
        self._unstaffed_s = -math.inf

    @property
    def pending(self) -> int:
        return len(self._queue) + len(self._sent)

    def held_slots(self) -> list[int]:
        return [ticket.slot for ticket in (*self._queue, *self._sent.values()) if ticket.slot >= 0]

    def add(self, info: BlockInfo, slot: int, now_s: float) -> None:
        self.added += 1
        self._queue.append(Ticket(info, slot, now_s))
        if len(self._queue) + self._unanswered > (1 - _SPARE_SLOTS) * self._slots.count and len(self._queue) > 1:
            self._shed_oldest()

    def dispatch(self, pool: Pool, now_s: float) -> None:
        """Fill the pool from the queue."""
        queue, workers = self._queue, pool.workers
        if not workers:
            self._unstaffed_s = now_s
        while queue and len(self._sent) < _UNPUBLISHED_PER_WORKER * workers and pool.has_room():
            while len(queue) > 1 and self._oldest_wait_s(now_s) > self._wait_limit_s():
                self._shed_oldest()
            size = self._batch_size(pool) if len(queue) > workers else 1
            allow_refine = not self._is_backlogged(now_s)
            self.hurried += 0 if allow_refine else size
            pool.submit([self._job(queue.popleft(), allow_refine) for _ in range(size)])
        if not queue:
            self._overloaded = False

    def collect(self, results: Iterable[Result], now_s: float) -> None:
        """Take the pool's results."""
        for result in results:
            ticket = self._sent[result.number]
            ticket.result, ticket.answered_s = result, now_s
            self._unanswered -= 1
            self.busy_s += result.seconds
            if result.outcome == "estimated":
                self._block_s += 0.1 * (min(result.seconds, 4 * self._block_s) - self._block_s)
            elif result.outcome == "failed":
                self.last_error = result.error
                where, extra = ticket.info.sample_index, {"traceback": result.traceback}
                _log.error("the block at sample %d failed: %s", where, result.error, extra=extra)
            # Results can pile up behind a hung worker; their slots must not.
            if result.number - self._next_due > self._slots.count * _SPARE_SLOTS / 2:
                self._release(ticket)

    @property
    def has_finished(self) -> bool:
        ticket = self._sent.get(self._next_due)
        return ticket is not None and ticket.result is not None

    def deliver(self, publish: Callable[[Ticket], bool]) -> None:
        """Pass on the next few estimated blocks, in order. `publish` says whether it succeeded."""
        for _ in range(_DELIVERY_BLOCKS):
            ticket = self._sent.get(self._next_due)
            if ticket is None or ticket.result is None:
                return
            outcome = ticket.result.outcome
            self.outcomes["failed" if outcome == "estimated" and not publish(ticket) else outcome] += 1
            self._release(ticket)
            del self._sent[self._next_due]
            self._next_due += 1

    def abandon(self) -> None:
        """Give up on every block without a result, once the pool is closed. `deliver` then passes on the rest."""
        while self._queue:
            self._shed_oldest()
        for number, ticket in self._sent.items():
            ticket.result = ticket.result or Result(number, "lost")
        self._unanswered = 0

    def _batch_size(self, pool: Pool) -> int:
        """Slots are few when blocks are large, and a dead worker takes its batch with it, so batches stay short."""
        share = min(len(self._queue), self._slots.count / 8) / pool.workers
        return min(max(1, round(min(pool.batch_s / self._block_s, share))), MAX_BATCH_BLOCKS)

    def _wait_limit_s(self) -> float:
        return self._max_wait_s * (_SHORT_WAIT if self._overloaded else 1)

    def _is_backlogged(self, now_s: float) -> bool:
        is_late = self._oldest_wait_s(now_s) > _SHORT_WAIT * self._max_wait_s
        return self._overloaded or is_late or len(self._queue) > self._slots.count / 2

    def _oldest_wait_s(self, now_s: float) -> float:
        queued_s = self._queue[0].queued_s
        return now_s - max(queued_s, min(self._unstaffed_s, queued_s + _REPLACEMENT_S))

    def _job(self, ticket: Ticket, allow_refine: bool) -> Job:
        number = self._next_number
        self._next_number += 1
        self._unanswered += 1
        self._sent[number] = ticket
        return Job(number, ticket.slot, ticket.info, allow_refine)

    def _shed_oldest(self) -> None:
        self._release(self._queue.popleft())
        self.outcomes["shed"] += 1
        self._overloaded = True

    def _release(self, ticket: Ticket) -> None:
        if ticket.slot >= 0:
            self._slots.free(ticket.slot)
            ticket.slot = -1
