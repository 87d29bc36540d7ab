"""`chirptrack process`."""

import json
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chirptrack.commands.frontend import OptionalConfig, RecordingPath, counted, progress_bar, say, warn, writing
from chirptrack.errors import InputError
from chirptrack.text import one_line

if TYPE_CHECKING:
    from chirptrack.conditioning import Block, Chain
    from chirptrack.config import Settings
    from chirptrack.recordings import Recording

_COMPILING_S = 4


def process(
    recording: RecordingPath,
    config: OptionalConfig = None,
    csv: Annotated[Path | None, typer.Option(help="Also write the detections to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw them in this .png, .svg or .pdf file.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Leave out the JSON lines.")] = False,
) -> None:
    """Run the service's stages on a recording, and print its messages as JSON lines."""
    from chirptrack.conditioning import Chain
    from chirptrack.publishing.reporter import Reporter
    from chirptrack.recordings import open_recording
    from chirptrack.recordings.results import DetectionPlot, DetectionTable
    from chirptrack.runtime.kernels import kernels_cached
    from chirptrack.workers import BlockEstimator

    source, settings = open_recording(recording, config)
    chain = Chain(settings, in_order=True)
    estimator, reporter = BlockEstimator(settings), Reporter(settings, uuid.uuid4().hex)
    for output in filter(None, (csv, plot)):
        if output.exists() and any(output.samefile(other) for other in filter(None, (source.path, config))):
            raise InputError(f"{output} is one of the inputs: write the results to another file")
        if not output.parent.is_dir():
            raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    picture = plot and DetectionPlot(plot, one_line(source.path.name), settings.array.build().field_of_view_deg)
    detections = 0
    with writing(csv), ExitStack() as stack:
        outputs: list[Callable[[Any, Any], None]] = [picture.add] if picture else []
        if csv:
            file = stack.enter_context(csv.open("w", newline="", encoding="utf-8"))
            outputs.append(DetectionTable(file, settings.estimator.order, settings.waveform is not None).add)
        notice = threading.Timer(_COMPILING_S, say, ["compiling the kernels, which takes a minute or two, once"])
        stack.callback(notice.cancel)
        if not kernels_cached():  # an earlier run may have left the few that we need, so wait and see
            notice.start()
        advance = stack.enter_context(progress_bar(source.snapshots))
        for block in _blocks(source, settings, chain, advance):
            estimate = estimator.run(block)
            notice.cancel()
            detections += len(estimate.sources)
            lines = [payload.decode() for _, payload in reporter.report(block.info, estimate)]
            if not quiet:
                print(*lines, sep="\n")
            for add in outputs:
                add(*map(json.loads, lines))
    if picture:
        with writing(plot):
            picture.save()
    _summarise(source, chain, detections)


def _blocks(
    source: "Recording", settings: "Settings", chain: "Chain", advance: Callable[[int], None]
) -> Iterator["Block"]:
    from chirptrack.ingest import FrameError

    refusal: FrameError | None = None
    # Short frames keep the bar moving.
    for frame in source.frames(16 * settings.window.snapshots * _decimation(settings)):
        try:
            for block in chain.cut(frame):
                if chain.counts.blocks == 1:
                    warn(settings.array.build().ambiguities(block.info.carrier_hz))
                yield block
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


def _summarise(source: "Recording", chain: "Chain", detections: int) -> None:
    counts = chain.counts
    warn([*source.warnings, *chain.calibration_suspect.values()])
    if source.holds(calibration=True):
        warn(["the captures that are marked as calibration were left out"])
    if counts.non_finite_blocks:
        warn([f"{counted(counts.non_finite_blocks, 'block')} held NaN or infinity, and gave no message"])
    elif not counts.blocks:
        warn(["the recording is too short for one block: lower window.snapshots or downconvert.decimation"])
    gaps = f", {counts.missing:,} missing" if counts.missing else ""
    results = f"{counted(counts.blocks, 'block')}, {counted(detections, 'detection')}"
    say(f"{counted(counts.received, 'snapshot')}{gaps}: {results}")
