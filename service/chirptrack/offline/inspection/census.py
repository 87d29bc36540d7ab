"""Figures about whatever frames come, with no assumption that they suit the configuration."""

import contextlib
import math
from collections import Counter
from itertools import islice

import numpy as np

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.model.block import Block
from chirptrack.modes import mode_of
from chirptrack.modes.base import Mode
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.conditioning.checks import Fault, sample_faults
from chirptrack.realtime.conditioning.counts import Counts
from chirptrack.realtime.conditioning.sequencer import Sequencer, Step
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.thinning import Thinned

_KEPT_PIECES = 256
_KEPT_SAMPLES = 1 << 21
_KEPT_SHAPES = 8
_KEPT_BLOCKS = 2

Shape = tuple[np.dtype, int]


class Census:
    def __init__(self, reorder_frames: int | None, settings: Settings | None = None) -> None:
        """With `settings` whose blocks say something of the transmitter, it also cuts the first few."""
        self.blocks: list[Block] = []
        self._chain: Chain | None = None
        if settings is not None and mode_of(settings).framing.hears_transmitter:
            with contextlib.suppress(InputError):  # which the report finds for itself
                self._chain = Chain(settings, in_order=True)
        self.counts = Counts()
        self.frames = 0
        self.non_finite = 0
        """Snapshots."""
        self.first_time_ns: int | None = None
        self._sequencer = Sequencer(reorder_frames, self.counts)
        self._shapes: Counter[Shape] = Counter()
        self._pieces: Thinned[Frame] = Thinned(_KEPT_PIECES)
        self._tuning: tuple[float | None, float | None] | None = None
        self._first_arrival: tuple[float, int] | None = None
        self._last_arrival_s = 0.0

    def add(self, frame: Frame) -> None:
        if not frame.snapshots:
            return
        self.frames += 1
        self.counts.received += frame.snapshots
        self._first_arrival = self._first_arrival or (frame.arrival_s, frame.snapshots)
        self._last_arrival_s = frame.arrival_s
        self.first_time_ns = frame.time_ns if self.frames == 1 else self.first_time_ns
        if (shape := (frame.samples.dtype, len(frame.samples))) in self._shapes or len(self._shapes) < _KEPT_SHAPES:
            self._shapes[shape] += frame.snapshots
        if frame.samples.dtype.kind in "cf":
            self.non_finite += int(np.count_nonzero(~np.isfinite(frame.samples).all(0)))
        if self._pieces.wants_next():
            # The first frames may be all there is, so they give more.
            piece = frame.part(0, _KEPT_SAMPLES // len(frame.samples) // (8 if self.frames <= 8 else _KEPT_PIECES))
            piece.samples = piece.samples.copy()
            self._pieces.items.append(piece)
        self._note(self._sequencer.push(frame))

    def finish(self) -> None:
        self._note(self._sequencer.expire(math.inf))

    @property
    def listened_s(self) -> float:
        return self._last_arrival_s - self._first_arrival[0] if self._first_arrival else 0.0

    @property
    def arrival_rate_hz(self) -> float | None:
        """Snapshots a second by our clock, counting those lost on the way; None without enough to go on."""
        if self._first_arrival is None or self.listened_s < 0.5 or self.frames < 4:
            return None
        return (self.counts.received + self.counts.missing - self._first_arrival[1]) / self.listened_s

    @property
    def has_mixed_shapes(self) -> bool:
        return len(self._shapes) > 1

    def sample(self) -> Frame:
        """Snapshots from all along the input, of its commonest shape, with their latest tuning."""
        shapes = {(piece.samples.dtype, len(piece.samples)) for piece in self._pieces.items}
        shape = max(shapes, key=self._shapes.__getitem__)
        pieces = [piece for piece in self._pieces.items if (piece.samples.dtype, len(piece.samples)) == shape]
        samples = np.concatenate([piece.samples for piece in pieces], axis=1, dtype=shape[0])
        return Frame(samples, 0, *(self._tuning or (None, None)))

    def faults(self, mode: Mode) -> list[Fault]:
        """Of the channels in use."""
        samples = self.sample().samples
        listed = mode.framing.block_channels if mode.settings.conditioning.channel_map else range(len(samples))
        used = [each for each in listed if each < len(samples)]
        return sample_faults(samples[used], used, mode)

    def _note(self, steps: list[Step]) -> None:
        for frame, reason in steps:
            if self._chain and len(self.blocks) < _KEPT_BLOCKS:
                with contextlib.suppress(InputError):
                    self.blocks += islice(self._chain.cut(frame), _KEPT_BLOCKS - len(self.blocks))
            tuning = (frame.sample_rate_hz, frame.carrier_hz)
            if self._tuning not in (None, tuning) and None not in self._tuning:
                self.counts.breaks["retune"] += 1
            elif reason or frame.after_loss:
                self.counts.breaks[reason or "gap"] += 1
            self._tuning = tuning
