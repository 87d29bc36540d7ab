"""The service's stages in one process, on samples that a program holds."""

import logging
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from chirptrack.config import Settings
from chirptrack.config.boards import Configuration, load_configuration
from chirptrack.errors import InputError, Note
from chirptrack.modes import mode_of
from chirptrack.outputs.reporter import Reporter
from chirptrack.outputs.sink import Report, Sink, Topic
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.conditioning.checks import Fault
from chirptrack.realtime.ingest import Frame
from chirptrack.realtime.monitoring.watch import Watch
from chirptrack.text import gist_of

Warn = Callable[[str], object]

# The service looks once a second. Here there is no such clock, and the fit's watch remembers about this many blocks.
_REVIEW_BLOCKS = 16


def _as_python_warning(sentence: str) -> None:
    if isinstance(sentence, Note):
        logging.getLogger(__name__).info("%s", sentence)
    else:
        warnings.warn(f"chirptrack: {sentence}", stacklevel=2)


class Stages(Sink):
    """From frames to reports. It sheds nothing, and says each warning once. It is itself the first of its `sinks`."""

    def __init__(self, settings: Settings, warn: Warn | None) -> None:
        self.mode, self.chain = mode_of(settings), Chain(settings, in_order=True)
        self.sinks: list[Sink] = [self]
        self._processor, self._reporter = self.mode.processor(), Reporter(self.mode, self.sinks)
        self.watch, self._say = Watch(self.mode), warn or _as_python_warning
        self._said: set[str] = set()
        self._faults: dict[str, Fault] = {}
        self.warn(self.mode.settings_warnings())

    def publish(self, topic: Topic, report: Report) -> None:
        self._latest = report

    def take(self, frame: Frame) -> Iterator[Report]:
        """Raises FrameError, having counted nothing, if the frame is unusable."""
        for block in self.chain.cut(frame):
            detections = self._processor.process(block.samples, block.info)
            self._reporter.report(block.info, detections, block.samples)
            self.watch.add(block.info, detections)
            if detections.cut_short:
                self.warn([self.mode.cut_short_warning])
            if self.chain.counts.blocks % _REVIEW_BLOCKS == 1:
                self._review(block.info.time_s)
            self.warn(self._reporter.warnings)
            yield self._latest

    def finish(self) -> None:
        """A fit that is poor at the end counts as lasting, since a recording may be too short to show it."""
        self.chain.flush()
        self._review(0)
        self._review(math.inf)

    def _review(self, time_s: float) -> None:
        watch, faults = self.watch, self.chain.faults()
        watch.review(time_s)
        self.warn([*watch.warnings, *watch.fit.advice, *self.chain.calibration_suspect.values()])
        self.warn_of(faults)
        # A fault of the input would make these blame the wrong thing.
        if not any(fault.kind == "sure" for fault in self._faults.values()):
            self.warn(filter(None, [watch.fit.complaint, watch.interference.figures.complaint]))

    def warn_of(self, faults: Iterable[Fault]) -> None:
        """A fault with the same remedy as an earlier one is no news."""
        remedies = {fault.sentence.rpartition(": ")[2]: fault for fault in faults if fault.kind != "note"}
        self.warn(self._faults.setdefault(*each).sentence for each in remedies.items())

    def warn(self, sentences: Iterable[str]) -> None:
        for sentence in sentences:
            if (gist := gist_of(sentence)) not in self._said:
                self._said.add(gist)
                self._say(sentence)


class Stream:
    """Turns consecutive samples into detections and tracks, as the service would, with no socket or process.

    Parameters
    ----------
    config
        A configuration file, a radar chip's own, or a mapping of the same sections. It must give the sample rate.
    board
        The radar board, if a chip's file does not say.
    warn
        Called once with each warning that the service would give. By default they are Python's warnings.
    """

    def __init__(self, config: Configuration, *, board: str | None = None, warn: Warn | None = None) -> None:
        remarks: list[str] = []
        settings = load_configuration(config, board, remarks.extend)
        if settings.input.sample_rate_hz is None:
            raise InputError("samples in memory do not say their rate: set input.sample_rate_hz")
        self._stages, self._input, self._skipped = Stages(settings, warn), settings.input, 0
        self._stages.warn(remarks)

    def feed(self, samples: ArrayLike, time_ns: int | None = None) -> list[Report]:
        """The reports of the blocks that these (channels, snapshots) complete. They may be of any length.

        The numbers are taken as they are, real or complex. `time_ns` is that of the first snapshot, if it is known.
        """
        counts, stamp_ns = self._stages.chain.counts, None if time_ns is None else _whole("time_ns", time_ns)
        tuning = self._input.sample_rate_hz, self._input.carrier_hz
        reports = list(self._stages.take(Frame(_checked(samples), counts.received + self._skipped, *tuning, stamp_ns)))
        if counts.non_finite_blocks:
            self._stages.warn(["blocks that hold NaN or infinity give no report"])
        return reports

    def skip(self, snapshots: int) -> None:
        """Say that so many were lost. No block spans the gap, and later ones keep their places and times."""
        self._skipped += _whole("snapshots", snapshots)


def _checked(samples: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(samples)
    except ValueError:
        raise InputError("the samples' rows differ in length: give an array of (channels, snapshots)") from None
    if values.ndim != 2 or values.dtype.kind not in "iufc":
        raise InputError(
            f"the samples are {values.dtype} of shape {values.shape}: give numbers, as (channels, snapshots)"
        )
    with np.errstate(over="ignore"):  # what is too large becomes infinite, and is counted
        return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32, copy=False)


def _whole(name: str, value: object) -> int:
    if not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} = {value!r}: give a whole number, from 0 up")
    return int(value)
