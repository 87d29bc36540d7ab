"""From frames, as they come, to blocks."""

import math
from collections.abc import Iterator
from typing import Literal, get_args

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block
from chirptrack.modes import mode_of
from chirptrack.realtime.conditioning.band import choose_band, configured_band
from chirptrack.realtime.conditioning.checks import Fault, sample_faults
from chirptrack.realtime.conditioning.counts import Break, Counts
from chirptrack.realtime.conditioning.meter import ChannelFigures, ChannelMeter
from chirptrack.realtime.conditioning.sequencer import Sequencer, Step
from chirptrack.realtime.conditioning.windower import Windower
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.frame import Frame, FrameError

Suspicion = Literal["retune", "restart"]
SUSPECT_REASONS: tuple[Suspicion, ...] = get_args(Suspicion)

_Tuning = tuple[float | None, float | None, bool]
_KEPT_WINDOWERS = 2
_RETUNED = "the input was retuned, which can change the channels' phases: calibrate again"
_RESTARTED = "the sender restarted, which can change the channels' phases: calibrate again"


class Chain:
    """Orders frames, down-converts, corrects and windows them, and accounts for every snapshot.

    `in_order` is for recordings, which need no reordering and state their own tuning.
    Raises InputError for settings that conflict.
    """

    def __init__(self, settings: Settings, in_order: bool = False) -> None:
        self.counts = Counts()
        self.calibration_suspect: dict[Suspicion, str] = {}
        """Why the channels' phases may have changed. It stays so, since going back need not bring them back."""
        self._settings = settings
        self._plan = ChannelPlan(settings)
        self._mode = mode_of(settings)
        self._framing = self._mode.framing
        self._corrections = self._framing.corrections()
        self._sequencer = Sequencer(None if in_order else settings.input.reorder_frames, self.counts)
        self._meter = ChannelMeter(self._plan.block_channels)
        self._windowers: dict[_Tuning, Windower] = {}
        self._windower: Windower | None = None
        self._epoch = self._lap = self._settled_index = 0
        self._was_retuned = False
        if not in_order and (band := configured_band(settings)) is not None:
            self._windower_for((band.input_rate_hz, band.input_carrier_hz, band.is_complex))

    def prepare(self) -> None:
        """Load the kernels now if the settings call for them, so that the first frame need not wait."""
        downconvert = self._settings.downconvert
        is_real = self._settings.input.datatype.startswith("r") and not self._framing.keeps_mirror
        if is_real or (downconvert and downconvert.decimation != 1) or self._corrections.has_delays:
            from chirptrack.realtime.conditioning.kernels import compile_kernels

            compile_kernels()

    @property
    def band(self) -> Band | None:
        """Of the latest frames."""
        return self._windower.band if self._windower else None

    @property
    def buffered_snapshots(self) -> int:
        """Received, and not yet counted under an outcome."""
        return self._sequencer.held_snapshots + (self._windower.held_snapshots if self._windower else 0)

    def faults(self) -> list[Fault]:
        """Of the latest snapshots, less the harmless ones. Finding them costs twice as much as `channel_figures`."""
        faults = sample_faults(self._meter.latest(), self._meter.channels, self._mode)
        return [fault for fault in faults if fault.kind != "note"]

    def channel_figures(self) -> list[ChannelFigures]:
        """One for each sensor, over the latest snapshots."""
        return self._meter.read()

    def push(self, frame: Frame) -> list[Block]:
        """The blocks that a frame completes. Raises FrameError, having counted nothing, if the frame is unusable."""
        return list(self.cut(frame))

    def cut(self, frame: Frame) -> Iterator[Block]:
        """`push`, one block at a time, for frames that may give very many. Take them all before the next call."""
        self._plan.check(len(frame.samples))
        try:
            self._windower_for(_tuning(frame))
        except FrameError:
            self._was_retuned = self._windower is not None  # right out of our band
            if self._corrections.is_calibrated and self._was_retuned:
                self.calibration_suspect.setdefault("retune", _RETUNED)
            raise
        if not frame.snapshots:
            return iter(())
        self.counts.received += frame.snapshots
        self._meter.add(frame.samples)
        return self._advance(self._sequencer.push(frame))

    def expire(self, now_s: float) -> list[Block]:
        """Call when no frame comes: it releases those that were waiting for one."""
        return list(self._advance(self._sequencer.expire(now_s)))

    def flush(self) -> list[Block]:
        """The stream is over: afterwards, nothing is buffered."""
        blocks = self.expire(math.inf)
        if self._windower is not None:
            self._windower.end_run()
            self._windower = None
            self._epoch += 1
        return blocks

    def _advance(self, steps: list[Step]) -> Iterator[Block]:
        for frame, reason in steps:
            windower = self._windower_for(_tuning(frame))
            is_new_lap, self._lap = frame.lap != self._lap and self._windower is not None, frame.lap
            self._epoch += (
                is_new_lap  # the radio is as it was, so unlike a restart this casts no doubt on a calibration
            )
            if reason or is_new_lap or frame.after_loss or windower is not self._windower:
                self._start_run(windower, frame.sample_index, reason or "gap")
            unsettled = min(frame.snapshots, max(0, self._settled_index - frame.sample_index))
            self.counts.snapshots["settling"] += unsettled
            if unsettled < frame.snapshots:
                yield from windower.cut(frame.part(unsettled) if unsettled else frame)

    def _start_run(self, windower: Windower, index: int, reason: Break) -> None:
        previous, self._windower, band = self._windower, windower, windower.band
        if previous is not None:
            previous.end_run()
            if self._corrections.is_calibrated and band != previous.band:
                self.calibration_suspect["retune"] = _RETUNED
            if self._corrections.is_calibrated and reason in ("restart", "jump"):
                self.calibration_suspect["restart"] = _RESTARTED
            reason = "retune" if reason == "gap" and band != previous.band else reason
            self.counts.breaks[reason] += 1
            self._epoch += reason != "gap"
        if mistuning := self._corrections.mistuning(band.input_rate_hz, band.input_carrier_hz):
            self.calibration_suspect["retune"] = mistuning
        if self._was_retuned or (previous is not None and band != previous.band):
            self._settled_index = index + round(self._settings.input.settle_s * band.input_rate_hz)
        elif reason != "gap":
            self._settled_index = 0
        self._was_retuned = False
        windower.start_run(max(index, self._settled_index), self._epoch)

    def _windower_for(self, tuning: _Tuning) -> Windower:
        if (windower := self._windowers.get(tuning)) is not None:
            return windower
        try:
            band = choose_band(self._settings, *tuning)
            if self._windower is not None and self._windower.band == band:
                windower = self._windower
            else:
                windower = Windower(self._framing, band, self._plan, self._corrections, self.counts)
        except InputError as error:
            raise FrameError("tuning", str(error)) from None
        if len(self._windowers) == _KEPT_WINDOWERS:
            del self._windowers[next(iter(self._windowers))]
        self._windowers[tuning] = windower
        return windower


def _tuning(frame: Frame) -> _Tuning:
    return frame.sample_rate_hz, frame.carrier_hz, datatypes.is_complex(frame.samples.dtype)
