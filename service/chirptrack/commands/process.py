"""`chirptrack process`."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from chirptrack.commands.frontend import BoardName, OptionalConfig, RecordingPaths, progress_bar, say, warn, writing
from chirptrack.errors import InputError
from chirptrack.text import one_line


def process(
    recording: RecordingPaths,
    config: OptionalConfig = None,
    csv: Annotated[Path | None, typer.Option(help="Also write the detections to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw them in this .png, .svg or .pdf file.")] = None,
    mcap: Annotated[Path | None, typer.Option(help="Also write ROS 2 messages to this MCAP file.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Leave out the JSON lines.")] = False,
    board: BoardName = None,
) -> None:
    """Run the service's stages on a recording, and print its messages as JSON lines."""
    from chirptrack.offline.run import RecordingRun
    from chirptrack.outputs.lines import JsonLines
    from chirptrack.outputs.ros.sinks import McapFile
    from chirptrack.outputs.table import CsvTable
    from chirptrack.realtime.runtime.kernels import compile_kernels

    run = RecordingRun(recording, config, board, warn=lambda sentence: warn([sentence]))
    mode, sinks, picture = run.stages.mode, run.stages.sinks, None
    check_outputs([csv, plot, mcap], [*recording, run.source.path, config])
    if plot:
        from chirptrack.outputs.plot import ResultPlot  # Matplotlib is slow to load

        sinks.append(picture := ResultPlot(plot, one_line(run.source.path.name), mode))
    with writing(csv), ExitStack() as stack:
        if csv:
            sinks.append(CsvTable(stack.enter_context(csv.open("w", newline="", encoding="utf-8")), mode))
        if mcap:
            sinks.append(stack.enter_context(closing(McapFile(mcap, mode.settings.output.ros_frame))))
        compile_kernels(mode, say=say)
        advance, done = stack.enter_context(progress_bar(run.source.snapshots)), 0
        if not quiet:
            # The bar may have redirected it. If its reader leaves, as `head` does, the files are still worth finishing.
            sinks.append(JsonLines(sys.stdout, _go_on_without_lines if csv or plot or mcap else None))
        for _ in run.reports():
            advance(run.snapshots_done - done)
            done = run.snapshots_done
    if picture:
        with writing(plot):
            picture.save()
        warn(picture.warnings)
    say(run.summary())


def _go_on_without_lines() -> None:
    say("warning: the reader of standard output has closed it, so the rest goes only to the files")


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    named = [output.resolve() for output in outputs if output]
    for output in filter(None, outputs):
        if named.count(output.resolve()) > 1:
            raise InputError(f"{output} is named for two outputs: give each a file of its own")
        if output.exists() and any(output.samefile(path) for path in inputs if path and path.exists()):
            raise InputError(f"{output} is one of the inputs: write the results to another file")
        if not output.parent.is_dir():
            raise InputError(f"cannot write {output}: there is no folder {output.parent}")
