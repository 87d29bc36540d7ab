"""Cutting unbroken runs of samples into blocks.

Blocks lie on a grid fixed to the sender's sample index, not to where we joined, so those after a gap, and those of a
recording, are the ones that an unbroken run would have given.
"""

from collections.abc import Iterator

import numpy as np

from chirptrack.config import Settings
from chirptrack.realtime.conditioning.band import Band
from chirptrack.realtime.conditioning.block import Block, BlockInfo
from chirptrack.realtime.conditioning.corrections import Corrections
from chirptrack.realtime.conditioning.counts import Counts, Outcome
from chirptrack.realtime.conditioning.downconverter import Downconverter
from chirptrack.realtime.conditioning.grid import dwell_grid, window_grid
from chirptrack.realtime.conditioning.shaper import BlockShaper
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.frame import Frame, span_ns

# Input samples converted at a time: few enough to be still in the cache when they are filtered.
_CHUNK_SAMPLES = 1 << 16


class Windower:
    """For one tuning. Only the samples that some block needs are ever converted or filtered."""

    def __init__(
        self, settings: Settings, band: Band, plan: ChannelPlan, corrections: Corrections, counts: Counts
    ) -> None:
        self.band = band
        self._counts = counts
        self._dwell = dwell = settings.build_dwell()
        self._snapshots = snapshots = dwell.snapshots(band.sample_rate_hz) if dwell else settings.window.snapshots
        self._sensors = plan.sensors
        self._chunk_snapshots = _CHUNK_SAMPLES // plan.sensors
        self._dc_hz = band.dc_hz
        # Unused channels go before the filters; the order, which is cheaper to change later, after them.
        channel_map = np.array(plan.channel_map or range(plan.sensors))
        self._channels = np.sort(channel_map)
        order = np.searchsorted(self._channels, channel_map) if (self._channels != channel_map).any() else None
        response = corrections.response(band.input_rate_hz)
        self._shaper = BlockShaper(band, snapshots, order, response, not dwell and settings.conditioning.remove_dc)
        self._downconverter = Downconverter(band, plan.sensors)
        self._reach = self._downconverter.reach + self._shaper.margin * band.decimation
        rate_hz = settings.input.sample_rate_hz
        self._grid = dwell_grid(dwell, band, rate_hz) if dwell else window_grid(settings, band, self._reach)
        self._clock: tuple[int, int] | None = None
        self._epoch = self._end = self._counted = self._number = self._first = 0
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
            downconverter.feed(chunk if len(chunk) == self._sensors else chunk.T.take(self._channels, axis=1).T)
            if stop == due:
                downconverter.filter()
            if stop == complete and (block := self._finish_block(frame.arrival_s)):
                yield block
        if self._has_cut:
            self._count_unused(min(self._end, self._first * decimation))

    def _finish_block(self, arrival_s: float) -> Block | None:
        band, first, downconverter = self.band, self._first, self._downconverter
        samples = self._shaper.shape(downconverter.output.since(first - self._shaper.margin), first)
        self._count_unused(first * band.decimation)
        self._count("non_finite" if samples is None else "used", (first + self._snapshots) * band.decimation)
        self._has_cut = True
        self._aim_at(self._number + 1)
        if (needed := self._first * band.decimation - self._reach) > downconverter.input.end:
            downconverter.restart(needed)
        else:
            downconverter.output.forget_before(self._first - self._shaper.margin)
        if samples is None:
            self._counts.non_finite_blocks += 1
            return None
        self._counts.blocks += 1
        index = (first + self._snapshots // 2) * band.decimation
        tuning = (band.sample_rate_hz, band.center_hz, self._snapshots, band.input_rate_hz)
        idle_s, time_ns = 0.0, self._time_ns(index)
        if dwell := self._dwell:  # its time zero is the middle of the ramps, which may lie between two of them
            start = first * band.decimation
            idle_s = dwell.time_s(start, band.input_rate_hz) + dwell.middle_s - index / band.input_rate_hz
            time_ns = None if (start_ns := self._time_ns(start)) is None else start_ns + round(1e9 * dwell.middle_s)
        return Block(samples, BlockInfo(index, time_ns, *tuning, self._epoch, arrival_s, self._dc_hz, idle_s))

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
        (stamped, stamp_ns), rate_hz = self._clock, self.band.input_rate_hz
        if self._dwell and self._dwell.waveform.gated:
            return stamp_ns + round(1e9 * (self._dwell.time_s(index, rate_hz) - self._dwell.time_s(stamped, rate_hz)))
        return stamp_ns + span_ns(index - stamped, rate_hz)
