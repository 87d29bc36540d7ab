"""What every kind of file comes down to: where its samples lie, and what they mean."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.clock import StreamClock
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.realtime.ingest.layouts import Packing

MAX_SPANS = 1 << 20
_FRAME_BYTES = 1 << 20

Position = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Span:
    """Consecutive snapshots with one tuning: a SigMF capture, what lies between two losses, or a whole file."""

    offset_bytes: int
    snapshots: int
    sample_index: int = 0
    carrier_hz: float | None = None
    time_ns: int | None = None
    after_loss: bool = False
    is_calibration: bool = False
    phase_offset_deg: float = 0.0
    channel_stride_bytes: int = 0
    """From one channel to the next, if each lies whole."""


Read = Callable[[Span, int, int], NDArray]
"""(channels, snapshots) of a span, from a start and for a count. There are fewer if the file is damaged."""


@dataclass(frozen=True, slots=True)
class Dataset:
    """Some of a recording's channels, in one file."""

    open: Callable[[], AbstractContextManager[Read]]
    channels: int
    spans: tuple[Span, ...]


@dataclass(slots=True)
class Recording:
    """Samples are read a megabyte or so at a time."""

    path: Path
    kind: str
    """The format's name."""
    datatype: str
    datasets: list[Dataset]
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    """For spans that give none."""
    positions_m: list[Position | None] = field(default_factory=list)
    """By channel."""
    speed_m_s: float | None = None
    warnings: list[str] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)
    """Where its rate or carrier differs from that in `[input]`, and which is used."""
    clock: StreamClock = field(default_factory=StreamClock)
    repacked: Callable[[Packing], Dataset] | None = None
    """For a radar's bare words: what they would be in another order."""

    @property
    def channels(self) -> int:
        return sum(dataset.channels for dataset in self.datasets)

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.datasets[0].spans

    @property
    def snapshots(self) -> int:
        return sum(span.snapshots for span in self.spans)

    def holds(self, calibration: bool) -> bool:
        """Whether `frames` has any samples of this kind."""
        return any(span.snapshots and span.is_calibration == calibration for span in self.spans)

    def frames(self, most_snapshots: int | None = None, calibration: bool = False) -> Iterator[Frame]:
        """The samples in order: the ordinary ones, or else those marked as taken for calibration."""
        step = max(1, _FRAME_BYTES // (self.channels * datatypes.DTYPES[self.datatype].itemsize))
        step = min(step, most_snapshots or step)
        with ExitStack() as stack:
            try:
                reads = [stack.enter_context(dataset.open()) for dataset in self.datasets]
            except OSError as error:
                raise InputError(f"cannot read {self.path}: {error.strerror or error}; check the file") from None
            for number, span in enumerate(self.spans):
                for start, wanted in self._cuts(span, step) if span.is_calibration == calibration else ():
                    samples = self._read_all(reads, number, start, wanted)
                    if samples.shape[1]:
                        yield self._frame(samples, span, start)
                    if samples.shape[1] < wanted:
                        self.warnings.append("the samples end early or are damaged; the whole snapshots were read")
                        return

    def _cuts(self, span: Span, step: int) -> Iterator[tuple[int, int]]:
        """The start and length of each frame. None spans a pause, so that a replay need not hold a dwell's end back."""
        start = 0
        while start < span.snapshots:
            until_idle = self.clock.until_idle(span.sample_index + start, self.sample_rate_hz)
            length = min(step, span.snapshots - start, until_idle or step)
            yield start, length
            start += length

    def _frame(self, samples: NDArray, span: Span, start: int) -> Frame:
        time_ns, rate_hz = span.time_ns, self.sample_rate_hz
        if time_ns is not None and start:
            time_ns = time_ns + self.clock.span_ns(span.sample_index, start, rate_hz) if rate_hz else None
        carrier_hz = self.carrier_hz if span.carrier_hz is None else span.carrier_hz
        after_loss = span.after_loss and not start
        return Frame(samples, span.sample_index + start, rate_hz, carrier_hz, time_ns, 0.0, after_loss)

    def _read_all(self, reads: list[Read], number: int, start: int, count: int) -> NDArray:
        spans = [dataset.spans[number] for dataset in self.datasets]
        pieces = [read(span, start, count) for read, span in zip(reads, spans, strict=True)]
        offsets_deg = [span.phase_offset_deg for span in spans]
        if len(set(offsets_deg)) > 1 and self.datatype.startswith("c"):
            turns = np.exp(-1j * np.radians(offsets_deg)).astype(np.complex64)
            with np.errstate(invalid="ignore", over="ignore"):
                pieces = [datatypes.to_float(piece) * turn for piece, turn in zip(pieces, turns, strict=True)]
        return stacked(pieces)


def stacked(pieces: list[NDArray]) -> NDArray:
    """The channels of all the pieces, as far as the shortest reaches."""
    if len(pieces) == 1:
        return pieces[0]
    shortest = min(piece.shape[1] for piece in pieces)
    return np.concatenate([piece[:, :shortest] for piece in pieces], dtype=pieces[0].dtype)
