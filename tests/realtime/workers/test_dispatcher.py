"""The queueing policy, against a pool and a clock that the tests control."""

import os
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack.maths.model.block import BlockInfo
from chirptrack.realtime.workers.dispatcher import Dispatcher
from chirptrack.realtime.workers.pool import Result
from chirptrack.realtime.workers.slots import Slots


class Bench:
    """Also the pool: it holds up to `room` batches until a test answers them."""

    batch_s = 0.006

    def __init__(self, slots=4096, room=1):
        self.workers, self.room = 1, room
        self.slots = Slots(slots, 2, 32)
        os.close(self.slots.descriptor)
        self.dispatcher = Dispatcher(self.slots, max_wait_s=1.0)
        self.batches, self.jobs, self.published, self.ages_s = deque(), [], [], []
        self.now_s = self.offered = 0

    def has_room(self):
        return self.workers and len(self.batches) < self.room

    def submit(self, jobs):
        self.batches.append(jobs)
        self.jobs += [(int(self.slots.blocks[job.slot, 0, 0].real), job.allow_refine) for job in jobs]

    def offer(self, count=1):
        for _ in range(count):
            slot = self.slots.put(np.full((2, 32), self.offered))
            self.dispatcher.add(BlockInfo(self.offered, None, 1.0, 1.0, 32, 1.0), slot, self.now_s)
            self.offered += 1
        self.dispatcher.dispatch(self, self.now_s)

    def answer(self, which=0, outcome="estimated", seconds=0.01):
        jobs = self.batches[which]
        del self.batches[which]
        self.dispatcher.collect([Result(job.number, outcome, seconds=seconds) for job in jobs], self.now_s)
        self.dispatcher.dispatch(self, self.now_s)
        while self.dispatcher.has_finished:
            self.dispatcher.deliver(self.publish)

    def publish(self, ticket):
        assert ticket.slot < 0 or self.slots.blocks[ticket.slot, 0, 0] == ticket.info.sample_index
        self.published.append(ticket.info.sample_index)
        self.ages_s.append(self.now_s - ticket.queued_s)
        return True

    def run(self, seconds, load):
        """One worker that takes 10 ms a block, offered `load` times what it can do."""
        owed = 0.0
        for _ in range(round(seconds / 0.01)):
            self.now_s += 0.01
            if self.batches:
                self.answer()
            owed += load
            self.offer(int(owed))
            owed %= 1


def test_results_are_published_in_order_and_a_lost_block_holds_up_nothing():
    bench = Bench(room=3)
    for _ in range(3):
        bench.offer()
    bench.answer(2)
    assert bench.published == []
    bench.answer(1)
    bench.answer(0, "lost")
    assert bench.published == [1, 2]
    assert bench.dispatcher.outcomes == {"estimated": 2, "shed": 0, "lost": 1, "failed": 0}


def test_a_burst_within_the_wait_loses_nothing():
    bench = Bench()
    bench.offer(90)
    bench.run(1, load=0)
    assert bench.published == list(range(90))


def test_at_three_times_capacity_refinement_goes_first_then_the_oldest_and_recovery_takes_under_a_second():
    bench = Bench()
    bench.run(10, load=3)
    first_hurried = next(number for number, allowed in bench.jobs if not allowed)
    first_shed = min(set(range(bench.offered)) - set(bench.published))
    assert 0 < first_hurried < first_shed
    assert len(bench.published) == 999  # the worker never idled
    assert max(bench.ages_s) < 1.03
    assert max(bench.ages_s[-500:]) < 0.28
    bench.run(1, load=0.5)
    shed = bench.dispatcher.outcomes["shed"]
    assert bench.ages_s[-1] == pytest.approx(0.01)
    assert bench.jobs[-1][1]
    bench.run(1, load=0.5)
    assert bench.dispatcher.outcomes["shed"] == shed


def test_a_full_queue_sheds_its_oldest_and_leaves_ingest_free_slots():
    bench = Bench(slots=16)
    bench.offer()
    bench.offer(100)
    bench.run(0.5, load=0)
    assert bench.published == [0, *range(90, 101)]


def test_time_spent_waiting_for_a_new_worker_is_no_overload():
    bench = Bench()
    bench.workers = 0
    bench.run(3, load=0.1)
    bench.workers = 1
    bench.run(1, load=0)
    assert bench.published == list(range(bench.offered))


def test_but_after_a_long_outage_old_blocks_are_shed():
    bench = Bench()
    bench.workers = 0
    bench.run(60, load=0.01)
    bench.workers = 1
    bench.run(1, load=0)
    assert 10 < max(bench.ages_s) < 17


def test_cheap_blocks_travel_in_batches():
    bench = Bench()
    bench.offer(1000)
    for _ in range(60):
        bench.answer(seconds=0.001)
    assert len(bench.batches[0]) == 6


def test_a_block_that_cannot_be_published_counts_as_failed():
    bench = Bench()
    bench.publish = lambda ticket: False
    bench.offer()
    bench.answer()
    assert bench.dispatcher.outcomes == {"estimated": 0, "shed": 0, "lost": 0, "failed": 1}


steps = st.tuples(
    st.integers(0, 6), st.sampled_from(["estimated", "lost", "failed"]), st.integers(0, 2), st.floats(0, 1)
)


@given(st.lists(steps, max_size=40))
def test_whatever_happens_the_totals_balance_and_every_slot_comes_back(steps):
    bench = Bench(slots=32, room=3)
    for count, outcome, which, pause_s in steps:
        bench.offer(count)
        bench.now_s += pause_s
        if which < len(bench.batches):
            bench.answer(which, outcome)
        assert sum(bench.dispatcher.outcomes.values()) + bench.dispatcher.pending == bench.offered
    bench.dispatcher.abandon()
    while bench.dispatcher.has_finished:
        bench.dispatcher.deliver(bench.publish)
    assert sum(bench.dispatcher.outcomes.values()) == bench.offered
    assert bench.published == sorted(set(bench.published))
    assert [bench.slots.put(np.zeros((2, 32))) for _ in range(33)] == [*range(32), None]
