"""Lining up separately sent streams by their timestamps."""

from collections import OrderedDict

import numpy as np
from numpy.typing import DTypeLike, NDArray

_PS_PER_S = 10**12
_REMEMBERED_STAMPS = 8192


class SampleClock:
    """Turns timestamps into sample positions, the same way for every stream.

    Real stamps jitter by up to a sample and may drift from the nominal rate, so rounding each would tear the streams.
    Instead equal stamps get equal positions, and a packet near where its stream's packets fall is put exactly there.
    """

    def __init__(self, rate_hz: float, jitter_snapshots: float, stamp_ps: int, position: int) -> None:
        self._per_ps = rate_hz / _PS_PER_S
        self._jitter = jitter_snapshots
        self._latest = (stamp_ps, position)
        self._known: OrderedDict[int, int] = OrderedDict()
        self._last_packets: dict[int, tuple[int, int]] = {}

    def position(self, stream: int, stamp_ps: int) -> int:
        if (known := self._known.get(stamp_ps)) is not None:
            return known
        estimate = (stamp_ps - self._latest[0]) * self._per_ps
        if stream in self._last_packets:
            start, length = self._last_packets[stream]
            start -= self._latest[1]
            nearest = start + length * round((estimate - start) / length)
            if abs(estimate - nearest) <= self._jitter:
                return self._latest[1] + nearest
        return self._latest[1] + round(estimate)

    def accept(self, stream: int, stamp_ps: int, position: int, snapshots: int) -> None:
        """Learn from a packet that is being used."""
        self._latest = (stamp_ps, position)
        self._last_packets[stream] = (position, snapshots)
        self._known[stamp_ps] = position
        if len(self._known) > _REMEMBERED_STAMPS:
            self._known.popitem(last=False)

    def stamp_ps(self, position: int) -> int:
        return self._latest[0] + round((position - self._latest[1]) / self._per_ps)


class Weave:
    """A ring that collects the channels' samples and gives out, in order, the snapshots that have them all."""

    def __init__(self, channels: int, capacity: int, dtype: DTypeLike, start: int) -> None:
        self.capacity = capacity
        self.start = start
        """Positions before this have been given out or given up."""
        self.end = start
        self.incomplete_snapshots = 0
        """Given up with only some of their channels."""
        self.lacking_channels: list[int] = []
        """The channels that the last such snapshots lacked."""
        self._samples = np.zeros((channels, capacity), dtype)
        self._present = np.zeros((channels, capacity), bool)

    def put(self, channel: int, position: int, samples: NDArray) -> bool:
        """Store (channels, snapshots) within `capacity` of `start`. False if all of it was late or already there."""
        rows, end = slice(channel, channel + len(samples)), position + samples.shape[1]
        is_new = False
        for first, columns in self._spans(max(position, self.start), end):
            is_new = is_new or not self._present[channel, columns].all()
            self._samples[rows, columns] = samples[:, first - position :][:, : columns.stop - columns.start]
            self._present[rows, columns] = True
        self.end = max(self.end, end)
        return is_new

    def take(self, overdue: int) -> list[tuple[int, NDArray]]:
        """(position, samples) of the whole snapshots, passing over holes only before position `overdue`."""
        runs = []
        for first, columns in self._spans(self.start, self.end):
            present = self._present[:, columns]
            whole = np.logical_and.reduce(present)
            settled = min(max(overdue - first, 0), len(whole))
            holes = np.flatnonzero(~whole[settled:])
            count = settled + int(holes[0]) if len(holes) else len(whole)
            edges = np.flatnonzero(np.diff(whole[:count], prepend=False, append=False)).tolist()
            for low, high in zip(edges[::2], edges[1::2], strict=True):
                runs.append((first + low, self._samples[:, columns][:, low:high].copy()))
            partial = present[:, :count].any(axis=0) & ~whole[:count]
            if partial.any():
                self.incomplete_snapshots += int(partial.sum())
                self.lacking_channels = np.flatnonzero(~present[:, :count][:, partial].all(axis=1)).tolist()
            present[:, :count] = False
            self.start = first + count
            if len(holes):
                break
        self.start = max(self.start, overdue)
        self.end = max(self.end, self.start)
        return runs

    def whole_end(self) -> int:
        """The position after the newest whole snapshot."""
        for first, columns in reversed(self._spans(self.start, self.end)):
            if len(whole := np.flatnonzero(self._present[:, columns].all(axis=0))):
                return first + int(whole[-1]) + 1
        return self.start

    def _spans(self, start: int, end: int) -> list[tuple[int, slice]]:
        """(first position, ring columns) of the one or two pieces in which these positions lie."""
        if end <= start:
            return []
        column = start % self.capacity
        head = min(end - start, self.capacity - column)
        spans = [(start, slice(column, column + head))]
        return spans if head == end - start else [*spans, (start + head, slice(0, end - start - head))]
