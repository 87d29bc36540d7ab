"""Cutting unbroken runs of samples into blocks.

Blocks lie on a grid fixed to the sender's sample index, not to where we joined, so those after a gap, and those of a
recording, are the ones that an unbroken run would have given. Only a framing that reads its timing from the samples
moves the grid.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.calibration import Corrections
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block, BlockGrid, BlockInfo
from chirptrack.modes.framing import Framing
from chirptrack.realtime.conditioning.counts import Counts, Outcome
from chirptrack.realtime.conditioning.downconverter import Downconverter
from chirptrack.realtime.conditioning.shaper import BlockShaper
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.frame import Frame

# Input samples converted at a time: few enough to be still in the cache when they are filtered.
_CHUNK_SAMPLES = 1 << 16
# Finding where bursts start moves the grid by under one step, and finding their first pulse by one more.
_MAX_MOVED_STEPS = 3


class Windower:
    """For one tuning. Only the samples that some block needs are ever converted or filtered."""

    def __init__(
        self, framing: Framing, band: Band, plan: ChannelPlan, corrections: Corrections, counts: Counts
    ) -> None:
        self.band = band
        self._counts = counts
        self._framing = framing
        self._snapshots = snapshots = framing.snapshots(band.sample_rate_hz)
        self._rows = len(plan.block_channels)
        self._chunk_snapshots = _CHUNK_SAMPLES // self._rows
        self._dc_hz = band.dc_hz
        # Unused channels go before the filters; the order, which is cheaper to change later, after them.
        channel_map = np.array(plan.block_channels)
        self._channels = np.sort(channel_map)
        order = np.searchsorted(self._channels, channel_map) if (self._channels != channel_map).any() else None
        response = framing.response(corrections, band.input_rate_hz)
        self._shaper = BlockShaper(band, snapshots, order, response, framing.remove_dc)
        self._downconverter = Downconverter(band, self._rows)
        self._reach = self._downconverter.reach + self._shaper.margin * band.decimation
        self._grid = framing.grid(band, self._reach)
        self._clock: tuple[int, int] | None = None
        self._epoch = self._end = self._counted = self._number = self._first = self._moved = 0
        self._has_cut = False

    @property
    def held_snapshots(self) -> int:
        return self._end - self._counted

    def start_run(self, index: int, epoch: int) -> None:
        if epoch != self._epoch:
            self._epoch, self._clock = epoch, None
        self._end = self._counted = index
        self._has_cut = False
        offset, step, scale = self._grid
        earliest = -(-(index + self._reach) // self.band.decimation)
        self._aim_at(-((offset - earliest * scale) // step))
        self._downconverter.restart(self._first * self.band.decimation - self._reach)

    def end_run(self) -> None:
        self._count_unused(min(self._end, self._first * self.band.decimation))
        self._count("partial", self._end)

    def cut(self, frame: Frame) -> Iterator[Block]:
        """The blocks that the run's next frame completes."""
        downconverter, decimation = self._downconverter, self.band.decimation
        self._set_clock(frame)
        samples, start, self._end = frame.samples, frame.sample_index, frame.end_index
        while (position := downconverter.input.end) < self._end:
            complete = (self._first + self._snapshots - 1) * decimation + self._reach + 1
            # Short frames gather until a chunk or a block is full, which spreads the cost of the calls.
            due = min(complete, (position // self._chunk_snapshots + 1) * self._chunk_snapshots)
            stop = min(self._end, due)
            chunk = samples[:, position - start : stop - start]
            downconverter.feed(chunk if len(chunk) == self._rows else chunk.T.take(self._channels, axis=1).T)
            if stop == due:
                downconverter.filter()
            if stop == complete and (block := self._finish_block(frame.arrival_s)):
                yield block
        if self._has_cut:
            self._count_unused(min(self._end, self._first * decimation))

    def _finish_block(self, arrival_s: float) -> Block | None:
        band, first, downconverter = self.band, self._first, self._downconverter
        samples = self._shaper.shape(downconverter.output.since(first - self._shaper.margin), first)
        if samples is not None and self._moves_grid(samples):
            return None
        self._count_unused(first * band.decimation)
        self._count("non_finite" if samples is None else "used", (first + self._snapshots) * band.decimation)
        self._has_cut = True
        self._move_on_to(self._number + 1)
        if samples is None:
            self._counts.non_finite_blocks += 1
            return None
        self._counts.blocks += 1
        index = (first + self._snapshots // 2) * band.decimation
        tuning = (band.sample_rate_hz, band.center_hz, self._snapshots, band.input_rate_hz)
        idle_s, time_ns = 0.0, self._time_ns(index)
        if (middle_s := self._framing.middle_s) is not None:
            start = first * band.decimation
            idle_s = self._framing.clock.time_s(start, band.input_rate_hz) + middle_s - index / band.input_rate_hz
            time_ns = None if (start_ns := self._time_ns(start)) is None else start_ns + round(1e9 * middle_s)
        return Block(samples, BlockInfo(index, time_ns, *tuning, self._epoch, arrival_s, self._dc_hz, idle_s))

    def _moves_grid(self, samples: NDArray[np.complex64]) -> bool:
        """To where the block should have been cut. After a long search it goes out anyway, to raise a warning."""
        offset, step, scale = self._grid
        if self._moved * scale >= _MAX_MOVED_STEPS * step or not (late := self._framing.lateness(samples, self.band)):
            self._moved = 0
            return False
        self._grid, self._moved = BlockGrid(offset + late * scale, step, scale), self._moved + late
        self._move_on_to(self._number)
        return True

    def _move_on_to(self, number: int) -> None:
        self._aim_at(number)
        if (needed := self._first * self.band.decimation - self._reach) > self._downconverter.input.end:
            self._downconverter.restart(needed)
        else:
            self._downconverter.output.forget_before(self._first - self._shaper.margin)

    def _aim_at(self, number: int) -> None:
        offset, step, scale = self._grid
        self._number, self._first = number, (offset + number * step) // scale

    def _count_unused(self, until: int) -> None:
        self._count("skipped" if self._has_cut else "partial", until)

    def _count(self, outcome: Outcome, until: int) -> None:
        if until > self._counted:
            self._counts.snapshots[outcome] += until - self._counted
            self._counted = until

    def _set_clock(self, frame: Frame) -> None:
        if frame.time_ns is None:
            if frame.after_loss:
                self._clock = None
        # A stamp that differs only by its rounding is ignored, or times would depend on where frames start.
        elif (expected_ns := self._time_ns(frame.sample_index)) is None or abs(frame.time_ns - expected_ns) > 1:
            self._clock = frame.sample_index, frame.time_ns

    def _time_ns(self, index: int) -> int | None:
        if self._clock is None:
            return None
        stamped, stamp_ns = self._clock
        return stamp_ns + self._framing.clock.span_ns(stamped, index - stamped, self.band.input_rate_hz)
