"""The service's stages in one process, on a recording."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from chirptrack.config.boards import Configuration
from chirptrack.errors import InputError
from chirptrack.offline.inspection.census import Census
from chirptrack.offline.inspection.doubts import recording_doubts
from chirptrack.offline.recordings import open_recording
from chirptrack.offline.stream import Stages, Warn
from chirptrack.outputs.sink import Report
from chirptrack.realtime.ingest import FrameError
from chirptrack.text import counted

PathName = str | os.PathLike[str]


def process(
    recording: PathName | Sequence[PathName],
    config: Configuration | None = None,
    *,
    board: str | None = None,
    warn: Warn | None = None,
) -> Iterator[Report]:
    """A report for each block of a recording, as `chirptrack process` makes them. It reads only as far as is asked.

    Parameters
    ----------
    recording
        Any file that the command takes, or a file for each channel.
    config, board, warn
        As for `Stream`. A recording that says where its sensors are needs no configuration.
    """
    paths = [recording] if isinstance(recording, str | os.PathLike) else recording
    return RecordingRun(list(map(Path, paths)), config, board, warn).reports()


class RecordingRun:
    """A recording that has been opened and checked."""

    def __init__(self, paths: list[Path], config: Configuration | None, board: str | None, warn: Warn | None) -> None:
        if not paths:
            raise InputError("no recording was named: give a file, or one for each channel")
        self.source, settings = open_recording(paths, config, board=board)
        self.stages = Stages(settings, warn)
        self.stages.warn([*self.source.warnings, *self.source.conflicts, *recording_doubts(self.source, settings)[0]])
        self._counts = self.stages.chain.counts

    @property
    def snapshots_done(self) -> int:
        return self._counts.received - self.stages.chain.buffered_snapshots

    def reports(self) -> Iterator[Report]:
        """Raises InputError at the end if there were none."""
        source, census, refusal = self.source, Census(reorder_frames=None), None
        for frame in source.frames():
            try:
                yield from self.stages.take(frame)
                census.add(frame)
            except FrameError as error:  # a later capture may be tuned better
                refusal = refusal or error
        if refusal and not self._counts.received:
            raise InputError(f"{source.path}: {refusal}")
        self.stages.warn([*source.warnings, *[f"part of the recording was left out: {refusal}"] * bool(refusal)])
        self.stages.finish()
        if census.frames:  # the stages look only now and then, and this looks where `inspect` does
            self.stages.warn_of(census.faults(self.stages.mode))
        if not self._counts.blocks:
            raise InputError(f"{source.path} gave no block: {self._why_no_block()}")
        self.stages.warn(self._left_out())

    def summary(self) -> str:
        counts = self._counts
        gaps = f", {counts.missing:,} missing" if counts.missing else ""
        results = f"{counted(counts.blocks, 'block')}, {counted(self.stages.watch.detections, 'detection')}"
        if cut_short := self.stages.watch.cut_short_blocks:
            results += f"; {counted(cut_short, 'block')} cut short"
        return f"{counted(counts.received, 'snapshot')}{gaps}: {results}"

    def _why_no_block(self) -> str:
        counts, keys = self._counts, self.stages.mode.framing.size_keys
        if not self.source.holds(calibration=False):
            return "all its captures are marked as calibration: give it to `chirptrack calibrate`"
        if counts.non_finite_blocks:
            return f"every block held NaN, infinity or huge values: check that the samples are {self.source.datatype}"
        if counts.snapshots["settling"]:
            return "what input.settle_s leaves after each retune is too short: lower it"
        if any(counts.breaks.values()):
            return f"no stretch between its gaps and retunes is long enough: check {keys}"
        return f"with {counted(counts.received, 'snapshot')}, it is too short for one block: check {keys}"

    def _left_out(self) -> Iterator[str]:
        counts, burst = self._counts, self.stages.mode.framing.burst_name
        # A window may end anywhere, but a sender that makes bursts makes whole ones.
        if counts.snapshots["partial"] and burst:
            yield f"{counted(counts.snapshots['partial'], 'snapshot')} belong to no whole {burst}, and were left out"
        if self.source.holds(calibration=True):
            yield "the captures that are marked as calibration were left out"
        if counts.non_finite_blocks:
            yield f"{counted(counts.non_finite_blocks, 'block')} held NaN or infinity, and gave no message"
        if counts.snapshots["settling"]:
            yield f"{counted(counts.snapshots['settling'], 'snapshot')} after a retune were left out, by input.settle_s"
