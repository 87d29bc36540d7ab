"""The main process's side of ingest: it starts that process, hears from it, and replaces it."""

import logging
import math
import time
from collections import deque
from collections.abc import Collection
from typing import Any

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.model.block import BlockInfo
from chirptrack.realtime.conditioning.counts import BREAK_REASONS, SNAPSHOT_OUTCOMES
from chirptrack.realtime.ingest import REJECT_REASONS
from chirptrack.realtime.monitoring.figures import IngestReport, InputCounts
from chirptrack.realtime.workers.children import Child
from chirptrack.realtime.workers.dispatcher import Dispatcher
from chirptrack.realtime.workers.slots import Slots

_log = logging.getLogger(__name__)

WARM, OPEN, STOP = "warm", "open", "stop"

# Ingest reports at least five times a second; the largest frame, or a kernel loaded late, takes a second or two.
_HUNG_S = 15.0
_WARM_UP_TIMEOUT_S = 600.0
# More deaths than this in a minute will not be cured by another restart.
_MAX_DEATHS, _DEATHS_WINDOW_S = 5, 60.0


class Intake:
    """Feeds a dispatcher. The counts, the channel figures and doubts about the calibration survive a restart."""

    def __init__(self, settings: Settings, slots: Slots) -> None:
        self.report = IngestReport(InputCounts())
        self.channels: list[dict[str, Any]] = []
        self.calibration_suspect: dict[str, str] = {}
        self.frame_s: float | None = None
        self.restarts = 0
        self.listening = False
        """Whether the input socket has been opened."""
        self._settings, self._slots = settings, slots
        self._earlier = InputCounts(
            rejected=dict.fromkeys((*REJECT_REASONS, "oversized"), 0),
            snapshots=dict.fromkeys((*SNAPSHOT_OUTCOMES, "lost"), 0),
            breaks=dict.fromkeys(BREAK_REASONS, 0),
        )
        self._earlier_suspect: dict[str, str] = {}
        self._deaths_s: deque[float] = deque(maxlen=_MAX_DEATHS)
        self._child: Child | None = None
        self._warm = self._stopping = False
        self._deadline_s = math.inf
        self._first_epoch = self._next_epoch = 0

    @property
    def counts(self) -> InputCounts:
        return self._earlier + self.report.counts

    @property
    def pids(self) -> list[int]:
        return [self._child.pid] if self._child else []

    def descriptors(self) -> list[int]:
        return [self._child.link.descriptor] if self._child else []

    def start(self) -> None:
        self._child = Child("chirptrack.realtime.runtime.ingest", [self._slots.descriptor])
        self._child.link.send((self._settings, self._slots))
        self._deadline_s = time.monotonic() + _WARM_UP_TIMEOUT_S

    @property
    def is_warm(self) -> bool:
        """Whether it waits to be opened."""
        return self._warm

    def succeed(self, old: "Intake") -> None:
        """Carry on the counts and the epochs of one that has closed."""
        self._earlier, self.restarts, self.frame_s = old.counts, old.restarts, old.frame_s
        self._first_epoch = self._next_epoch = old._next_epoch

    def open_when_warm(self) -> None:
        if self._warm and self._child:
            self._warm = False
            self._child.link.send(OPEN)
            self._deadline_s = time.monotonic() + _HUNG_S

    def collect(self, readable: Collection[int], dispatcher: Dispatcher, now_s: float) -> None:
        if not self._child or (self._child.link.descriptor not in readable and now_s < self._deadline_s):
            return
        try:
            messages = self._child.link.receive()
        except EOFError:
            return self._replace(dispatcher, hung=False)
        for message in messages:
            self._deadline_s = now_s + _HUNG_S
            if isinstance(message, list):
                for slot, values in message:
                    dispatcher.add(self._block_info(values), slot, now_s)
            elif isinstance(message, IngestReport):
                self._note(message)
            elif isinstance(message, InputError):
                raise message
            else:
                self._warm, self._deadline_s = True, math.inf
        if now_s >= self._deadline_s:
            self._replace(dispatcher, hung=True)

    def stop(self) -> None:
        """Ask ingest to hand over what it has and leave. `pids` is empty once it has."""
        self._stopping, self._warm = True, False
        if self._child and self.listening:
            self._child.link.send(STOP)
        else:
            self.close()

    def close(self) -> str:
        ending = self._child.kill() if self._child else ""
        self._child, self._warm, self.listening = None, False, False
        self._earlier = self.counts
        self._earlier.snapshots["lost"] += self._earlier.buffered
        self._earlier.buffered = 0
        self.report = IngestReport(InputCounts())
        return ending

    def _block_info(self, values: tuple[Any, ...]) -> BlockInfo:
        info = BlockInfo(*values)
        # A new ingest process counts epochs from zero again, and cannot know what the sender did meanwhile.
        if self._first_epoch:
            info = info._replace(epoch=info.epoch + self._first_epoch)
        self._next_epoch = info.epoch + 1
        return info

    def _note(self, report: IngestReport) -> None:
        self.report, self.listening = report, True
        self.frame_s = report.frame_s or self.frame_s
        self.channels = report.channels or self.channels
        self.calibration_suspect = self._earlier_suspect | (report.calibration_suspect or {})

    def _replace(self, dispatcher: Dispatcher, hung: bool) -> None:
        ending = self.close()
        if self._stopping:
            return
        what = "hung" if hung else f"died ({ending})"
        now_s = time.monotonic()
        if len(self._deaths_s) == _MAX_DEATHS and now_s - self._deaths_s[0] < _DEATHS_WINDOW_S:
            raise InputError(f"ingest {what} for the sixth time in a minute; see its messages above, and free memory")
        _log.error("ingest %s; replacing it", what)
        self._deaths_s.append(now_s)
        self.restarts += 1
        self._first_epoch = self._next_epoch
        self._earlier_suspect = self.calibration_suspect
        self._slots.free_all_but(dispatcher.held_slots())
        self.start()
