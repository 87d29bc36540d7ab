"""`chirptrack process`."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import (
    BoardName,
    OptionalConfig,
    RecordingPaths,
    Warnings,
    counted,
    progress_bar,
    say,
    writing,
)
from chirptrack.errors import InputError
from chirptrack.text import one_line

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.offline.recordings import Recording
    from chirptrack.realtime.conditioning import Block, Chain
    from chirptrack.realtime.conditioning.counts import Counts


def process(
    recording: RecordingPaths,
    config: OptionalConfig = None,
    csv: Annotated[Path | None, typer.Option(help="Also write the detections to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw them in this .png, .svg or .pdf file.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Leave out the JSON lines.")] = False,
    board: BoardName = None,
) -> None:
    """Run the service's stages on a recording, and print its messages as JSON lines."""
    from chirptrack.offline.inspection.doubts import recording_doubts
    from chirptrack.offline.inspection.watch import Watch
    from chirptrack.offline.recordings import open_recording
    from chirptrack.offline.recordings.results import DetectionTable
    from chirptrack.realtime.conditioning import Chain
    from chirptrack.realtime.publishing.reporter import Reporter
    from chirptrack.realtime.runtime.kernels import compile_kernels, kind_of
    from chirptrack.realtime.workers import BlockEstimator

    source, settings = open_recording(recording, config, board=board)
    chain = Chain(settings, in_order=True)
    estimator, reporter = BlockEstimator(settings), Reporter(settings, uuid.uuid4().hex)
    inputs = [path for path in (*recording, source.path, config) if path and path.exists()]
    for output in filter(None, (csv, plot)):
        if output.exists() and any(map(output.samefile, inputs)):
            raise InputError(f"{output} is one of the inputs: write the results to another file")
        if not output.parent.is_dir():
            raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    picture = table = None
    if plot:
        from chirptrack.offline.recordings.plot import ResultPlot  # Matplotlib is slow to load

        picture = ResultPlot(plot, one_line(source.path.name), settings)
    detections, watch, warn = 0, Watch(settings, chain), Warnings()
    warn([*source.warnings, *source.conflicts, *recording_doubts(source, settings)[0]])
    with writing(csv), ExitStack() as stack:
        if csv:
            table = DetectionTable(stack.enter_context(csv.open("w", newline="", encoding="utf-8")), settings)
        compile_kernels(kind_of(settings), say=say)
        advance = stack.enter_context(progress_bar(source.snapshots))
        for block in _blocks(source, settings, chain, advance):
            info = block.info
            digest = estimator.digest(block.samples, info.sample_rate_hz, info.carrier_hz, True, info.dc_hz)
            warn(watch.add(info, digest))
            detections += digest.count
            lines = [payload.decode() for _, payload in reporter.report(info, digest)]
            if not quiet:
                print(*lines, sep="\n")
            if table:
                table.add(*map(json.loads, lines))
            if picture:
                picture.add(block, *map(json.loads, lines))
    warn([*source.warnings, *watch.finish(), *reporter.warnings])
    if not chain.counts.blocks:
        raise InputError(f"{source.path} gave no block: {_why_no_block(source, settings, chain.counts)}")
    if picture:
        with writing(plot):
            picture.save()
    if settings.build_dwell() and (partial := chain.counts.snapshots["partial"]):
        warn([f"{counted(partial, 'snapshot')} belong to no whole dwell, and were left out"])
    _summarise(source, chain.counts, detections, warn)


def _blocks(
    source: "Recording", settings: "Settings", chain: "Chain", advance: Callable[[int], None]
) -> Iterator["Block"]:
    from chirptrack.realtime.ingest import FrameError

    refusal: FrameError | None = None
    # Short frames keep the bar moving.
    longest = None if settings.build_dwell() else 16 * settings.window.snapshots * _decimation(settings)
    for frame in source.frames(longest):
        try:
            yield from chain.cut(frame)
        except FrameError as error:  # a later capture may be tuned better
            refusal = refusal or error
        advance(frame.snapshots)
    chain.flush()
    if refusal and not chain.counts.received:
        raise InputError(f"{source.path}: {refusal}")
    if refusal:
        source.warnings.append(f"part of the recording was left out: {refusal}")


def _decimation(settings: "Settings") -> int:
    return (settings.downconvert and settings.downconvert.decimation) or 1


def _why_no_block(source: "Recording", settings: "Settings", counts: "Counts") -> str:
    if not source.holds(calibration=False):
        return "all its captures are marked as calibration: give it to `chirptrack calibrate`"
    if counts.non_finite_blocks:
        return f"every block held NaN, infinity or huge values: check that the samples are {source.datatype}"
    if counts.snapshots["settling"]:
        return "what input.settle_s leaves after each retune is too short: lower it"
    keys = "dwell.sweeps and [waveform]" if settings.build_dwell() else "window.snapshots and downconvert.decimation"
    if any(counts.breaks.values()):
        return f"no stretch between its gaps and retunes is long enough: check {keys}"
    return f"with {counted(counts.received, 'snapshot')}, it is too short for one block: check {keys}"


def _summarise(source: "Recording", counts: "Counts", detections: int, warn: Warnings) -> None:
    if source.holds(calibration=True):
        warn(["the captures that are marked as calibration were left out"])
    if counts.non_finite_blocks:
        warn([f"{counted(counts.non_finite_blocks, 'block')} held NaN or infinity, and gave no message"])
    if counts.snapshots["settling"]:
        warn([f"{counted(counts.snapshots['settling'], 'snapshot')} after a retune were left out, by input.settle_s"])
    gaps = f", {counts.missing:,} missing" if counts.missing else ""
    results = f"{counted(counts.blocks, 'block')}, {counted(detections, 'detection')}"
    say(f"{counted(counts.received, 'snapshot')}{gaps}: {results}")
