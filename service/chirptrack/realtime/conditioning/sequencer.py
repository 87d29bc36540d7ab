"""Putting frames in order, and telling a gap from a restart, a duplicate or a stray index.

One frame out of sequence proves nothing, so it waits for the frames after it to show what it was.
"""

import bisect
from collections import deque

from chirptrack.realtime.conditioning.counts import Break, Counts
from chirptrack.realtime.ingest.frame import Frame

Step = tuple[Frame, Break | None]
"""A frame in its turn, and why it does not follow on from the one before."""

REORDER_WAIT_S = 0.05
_REORDER_BYTES = 32 << 20
# A frame further ahead than this many of its own lengths is not believed until another follows it.
_NEAR_FRAMES = 16
# Or until nothing has come for this long, plus twice its duration.
_SUSPECT_WAIT_S = 0.25
# A longer gap says nothing about how much was lost: the count itself has changed.
_MAX_GAP_SNAPSHOTS, _MAX_GAP_S = 1 << 32, 3600
_REMEMBERED = 256
# More repeats than this in a row are a sender playing the same samples again.
_MAX_REPEATS = 16


def _fingerprint(frame: Frame) -> tuple[int, bytes]:
    return frame.sample_index, frame.samples[0, :8].tobytes()


class Sequencer:
    """With `reorder_frames` None every index is believed at once, as suits a recording."""

    def __init__(self, reorder_frames: int | None, counts: Counts) -> None:
        self._is_trusting = reorder_frames is None
        self._reorder_frames = reorder_frames or 0
        self._counts = counts
        self._first_index = 0
        self._next_index = -1
        self._early: list[Frame] = []
        self._suspect: Frame | None = None
        self._gaps: deque[range] = deque(maxlen=_REMEMBERED)
        self._recent: deque[tuple[int, bytes]] = deque(maxlen=_REMEMBERED)
        self._repeats = 0
        self._last_arrival_s = 0.0

    @property
    def held_snapshots(self) -> int:
        return sum(frame.snapshots for frame in self._early) + (self._suspect.snapshots if self._suspect else 0)

    def push(self, frame: Frame) -> list[Step]:
        self._last_arrival_s = frame.arrival_s
        if self._next_index < 0:
            self._first_index = self._next_index = frame.sample_index
        if self._suspect is None:
            return self._place(frame)
        if _fingerprint(frame) == _fingerprint(self._suspect):
            self._counts.snapshots["duplicate"] += frame.snapshots
            return []
        return self._settle_suspect(self._confirms(frame, self._suspect)) + self._place(frame)

    def expire(self, now_s: float) -> list[Step]:
        """Stop waiting for frames that have had their time."""
        waited_s = now_s - self._last_arrival_s
        steps = self._release_early(0) if waited_s >= REORDER_WAIT_S else []
        if suspect := self._suspect:
            duration_s = suspect.snapshots / (suspect.sample_rate_hz or 1)
            if waited_s >= _SUSPECT_WAIT_S + 2 * duration_s:
                steps += self._settle_suspect(_fingerprint(suspect) not in self._recent)
        return steps

    def _place(self, frame: Frame) -> list[Step]:
        index = frame.sample_index
        if index == self._next_index:
            steps = [self._accept(frame, None)]
            return steps + self._release_early(self._reorder_frames) if self._early else steps
        if self._is_trusting:
            self._suspect = frame
            return self._settle_suspect(True)
        if index > self._next_index:
            if index - self._frontier() > _NEAR_FRAMES * frame.snapshots:
                self._suspect = frame
                return []
            bisect.insort(self._early, frame, key=lambda each: each.sample_index)
            return self._release_early(self._reorder_frames)
        is_start = self._is_start(frame)
        if not is_start and frame.end_index > self._next_index:
            return self._trim(frame) + self._release_early(self._reorder_frames)
        if any(index in gap for gap in self._gaps):
            self._counts.snapshots["late"] += frame.snapshots
        elif not is_start and self._repeats < _MAX_REPEATS and _fingerprint(frame) in self._recent:
            self._repeats += 1
            self._counts.snapshots["duplicate"] += frame.snapshots
        else:
            self._suspect = frame
        return []

    def _is_start(self, frame: Frame) -> bool:
        """Whether it is where a sender that started again would be, even one that plays the same recording."""
        return frame.sample_index in (0, self._first_index)

    def _frontier(self) -> int:
        return self._early[-1].end_index if self._early else self._next_index

    def _confirms(self, frame: Frame, suspect: Frame) -> bool:
        """Whether a frame follows the suspect rather than the stream that was."""
        step = frame.sample_index - suspect.end_index
        if suspect.sample_index > self._next_index:
            return 0 <= step <= _NEAR_FRAMES * (suspect.sample_index - self._next_index)
        if frame.sample_index == self._next_index:
            return step == 0 and self._is_start(suspect) and _fingerprint(suspect) not in self._recent
        return step == 0 or 0 < step < self._next_index - frame.sample_index

    def _settle_suspect(self, is_real: bool) -> list[Step]:
        suspect, self._suspect = self._suspect, None
        assert suspect is not None
        if not is_real:
            seen = self._first_index <= suspect.sample_index < self._next_index
            self._counts.snapshots["duplicate" if seen else "stray"] += suspect.snapshots
            return []
        steps = self._release_early(0)
        gap = suspect.sample_index - self._next_index
        if 0 <= gap <= max(_MAX_GAP_SNAPSHOTS, _MAX_GAP_S * (suspect.sample_rate_hz or 0)):
            # Not remembered: frames that come back into so long a gap are better taken for a restart than dropped.
            self._counts.missing += gap
            return [*steps, self._accept(suspect, "gap")]
        self._gaps.clear()
        self._recent.clear()
        self._first_index = suspect.sample_index
        return [*steps, self._accept(suspect, "restart" if gap < 0 else "jump")]

    def _release_early(self, keep: int) -> list[Step]:
        """Every early frame whose turn has come, giving up on gaps until at most `keep` still wait."""
        steps, early = [], self._early
        while early:
            gap = range(self._next_index, early[0].sample_index)
            if not gap:
                steps += self._trim(early.pop(0))
            elif len(early) > keep or sum(frame.samples.nbytes for frame in early) > _REORDER_BYTES:
                self._gaps.append(gap)
                self._counts.missing += len(gap)
                steps.append(self._accept(early.pop(0), "gap"))
            else:
                break
        return steps

    def _trim(self, frame: Frame) -> list[Step]:
        repeated = min(frame.snapshots, self._next_index - frame.sample_index)
        self._counts.snapshots["duplicate"] += repeated
        return [self._accept(frame.part(repeated), None)] if repeated < frame.snapshots else []

    def _accept(self, frame: Frame, reason: Break | None) -> Step:
        self._next_index = frame.end_index
        self._recent.append(_fingerprint(frame))
        self._repeats = 0
        return frame, reason
