"""What the commands that deal with samples share."""

import math
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from chirptrack.errors import InputError, Note
from chirptrack.text import one_line

_CONFIG_HELP = "The configuration file, or a radar chip's own: from TI's SDK or mmWave Studio, or Infineon."
Config = Annotated[Path, typer.Option("--config", "-c", help=_CONFIG_HELP)]
OptionalConfig = Annotated[Path | None, typer.Option("--config", "-c", help=_CONFIG_HELP)]
RecordingPaths = Annotated[
    list[Path],
    typer.Argument(help="SigMF, sound, arrays, a radar's capture or bare samples; a file per channel; - for a pipe."),
]
BoardName = Annotated[
    str | None, typer.Option("--board", help="The radar board, such as xWR1843BOOST, if a chip's file does not say.")
]
Timeout = Annotated[float, typer.Option("--timeout", help="Stop after this many seconds without usable input.")]


def positive(flag: str, value: float | None, default: float = math.inf) -> float:
    if value is not None and not value > 0:
        raise InputError(f"{flag} {value:g}: give a number above 0")
    return default if value is None else value


def say(text: str) -> None:
    """On standard error, since standard output may be going to a program."""
    print(one_line(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        say(f"{'note' if isinstance(warning, Note) else 'warning'}: {warning}")


@contextmanager
def progress_bar(total: float | None) -> Iterator[Callable[[int], None]]:
    """A function that advances it by so many snapshots. Only a terminal shows it."""
    from rich import progress
    from rich.console import Console

    from chirptrack.offline.recordings.pipe import ENDLESS

    total = None if total == ENDLESS else total
    columns = (progress.BarColumn(), progress.TaskProgressColumn(), "{task.completed:,.0f} snapshots")
    bar = progress.Progress(
        *columns,
        progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # so that lines for the same terminal scroll above the bar
        disable=not sys.stderr.isatty(),
    )
    with bar:
        task = bar.add_task("", total=total)
        yield lambda snapshots: bar.advance(task, snapshots)


@contextmanager
def writing(path: Path | None) -> Iterator[None]:
    """Turns a failure to write into a one-line error."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or path or 'the results'}: {error.strerror}; check the folder and its space"
        ) from None


def interrupt_at_termination() -> None:
    """From now on, SIGTERM and SIGHUP act as Ctrl-C does."""
    from chirptrack_clients.signals import termination_signals

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a terminal that closes sends one, and its shell another
        raise KeyboardInterrupt

    for number in termination_signals():
        signal.signal(number, interrupt)
