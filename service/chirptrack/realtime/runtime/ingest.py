"""The ingest process: from the input socket to blocks in shared memory. It never waits for the rest of the service."""

import contextlib
import gc
import logging
import time
from collections.abc import Iterable
from typing import Any

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.model.block import Block
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.conditioning.checks import Fault
from chirptrack.realtime.ingest import FrameError, make_decoder
from chirptrack.realtime.ingest.receiver import Receiver
from chirptrack.realtime.monitoring.figures import IngestReport, InputCounts
from chirptrack.realtime.runtime.intake import OPEN, STOP, WARM
from chirptrack.realtime.runtime.logs import start_logging
from chirptrack.realtime.workers.children import Link, join_parent
from chirptrack.realtime.workers.slots import Slots

_log = logging.getLogger("chirptrack.realtime.runtime.ingest")

# The longest wait for a message, and so how late a frame that is held for reordering is released.
_WAIT_S = 0.05
# The pace of reports while frames keep coming, since one costs as much as a small frame does here and in the parent.
_REPORT_S = 0.2
_CHANNEL_FIGURES_S = 1.0
# While messages are queued, blocks are announced together, but none waits for longer or for more than this.
_BATCH_S, _BATCH_BLOCKS = 0.001, 16
# At a stop, the time allowed for messages that have already arrived.
_DRAIN_S = 0.4


class Ingest:
    def __init__(self, settings: Settings, slots: Slots, parent: Link) -> None:
        self._decoder = make_decoder(settings)
        self._chain = Chain(settings)
        self._chain.prepare()
        self._slots = slots
        self._parent = parent
        self._frames = self._bytes = self._unplaced = 0
        self._rejected: dict[str, int] = {}
        self._rejection = ""
        self._frame_s: float | None = None
        self._channels_s = 0.0
        self._faults: tuple[Fault, ...] = ()
        self._cut: list[tuple[int, tuple[Any, ...]]] = []

    def run(self, receiver: Receiver) -> None:
        """Until the parent says to stop."""
        reported_s = announced_s = 0.0
        while True:
            parts = receiver.receive(_WAIT_S)
            if parts is not None:
                self._take(parts, receiver.arrival_s)
            now_s = time.monotonic()
            if parts is None:
                self._store(self._chain.expire(now_s))
            if not receiver.waiting or now_s > announced_s + _BATCH_S:
                self._announce()
                announced_s = now_s
            if parts is None or now_s > reported_s + _REPORT_S:
                self._report(receiver, now_s)
                reported_s = now_s
                if STOP in self._parent.receive():
                    return self._drain(receiver)

    def _drain(self, receiver: Receiver) -> None:
        deadline_s = time.monotonic() + _DRAIN_S
        while time.monotonic() < deadline_s and (parts := receiver.receive(0)) is not None:
            self._take(parts, receiver.arrival_s)
            self._announce()
        self._store(self._chain.flush())
        self._parent.flush(wait=True)
        self._report(receiver, time.monotonic())
        self._parent.flush(wait=True)

    def _take(self, parts: list[memoryview], arrival_s: float) -> None:
        try:
            for frame in self._decoder.decode(parts, arrival_s):
                self._store(self._chain.cut(frame))
        except FrameError as error:
            self._rejected[error.reason] = self._rejected.get(error.reason, 0) + 1
            self._rejection = str(error)
            _log.warning("rejected a frame: %s", error, extra={"kind": error.reason})
        else:
            self._frames += 1
            self._bytes += sum(map(len, parts))
            self._frame_s = arrival_s

    def _store(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            slot = self._slots.put(block.samples)
            if slot is None:
                self._unplaced += 1
            else:
                self._cut.append((slot, tuple(block.info)))
                if len(self._cut) == _BATCH_BLOCKS:
                    self._announce()

    def _announce(self) -> None:
        if self._cut:
            self._parent.send(self._cut)
            self._cut = []

    def _report(self, receiver: Receiver, now_s: float) -> None:
        self._announce()
        if not self._parent.flush():
            return
        chain, counts = self._chain, self._chain.counts
        channels = None
        if now_s > self._channels_s + _CHANNEL_FIGURES_S and (figures := chain.channel_figures()):
            channels, self._channels_s = [each._asdict() for each in figures], now_s
            self._faults = tuple(chain.faults())
        totals = InputCounts(
            frames=self._frames,
            bytes=self._bytes,
            received=counts.received,
            missing=counts.missing,
            buffered=chain.buffered_snapshots,
            non_finite_blocks=counts.non_finite_blocks,
            unplaced_blocks=self._unplaced,
            denied=receiver.denied,
            rejected={**self._rejected, "oversized": receiver.oversized},
            snapshots=dict(counts.snapshots.items()),
            breaks=dict(counts.breaks.items()),
        )
        suspect: dict[str, str] = dict(chain.calibration_suspect.items())
        warnings = self._decoder.warnings
        self._parent.send(
            IngestReport(
                totals, receiver.link, self._frame_s, self._rejection, suspect, channels, warnings, self._faults
            )
        )


def _main(parent: Link) -> None:
    [(settings, slots)] = parent.receive(wait=True)
    start_logging(settings.log)
    try:
        ingest = Ingest(settings, slots, parent)
        gc.freeze()
        parent.send(WARM)
        # The socket opens only once the workers are warm: until then a sender sees no subscriber, and can wait for one.
        if parent.receive(wait=True) == [OPEN]:
            with Receiver(settings) as receiver:
                ingest.run(receiver)
    except InputError as error:
        parent.send(InputError(str(error)))
    except EOFError:
        pass  # the parent has gone
    except Exception:
        _log.exception("ingest failed")


if __name__ == "__main__":
    with contextlib.suppress(EOFError):
        _main(join_parent())
