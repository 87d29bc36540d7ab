"""The `chirptrack` command. Each subcommand is the function of the same name in the module of the same name."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from chirptrack import __version__
from chirptrack.commands.streams import fill_closed_streams, guarded_stderr, guarded_stdout
from chirptrack.errors import InputError
from chirptrack.interpreter import collect_less_garbage

_PANELS = {
    "Run": ("demo", "serve", "process", "listen", "fuse"),
    "Front end": ("inspect", "calibrate", "record", "replay", "simulate"),
    "Measure": ("bench", "evaluate"),
    "Set up": ("configure", "keygen", "compile"),
}
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"chirptrack {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the direction and polynomial phase of radar and sonar signals, in real time."""


def _build_app(wanted: str | None) -> typer.Typer:
    """With only the wanted command loaded, if it is one, so that none pays for another's imports."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    commands = {name: panel for panel, names in _PANELS.items() for name in names}
    for name in [wanted] if wanted in commands else commands:
        app.command(name, rich_help_panel=commands[name])(getattr(import_module(f"{__name__}.{name}"), name))
    return app


def main() -> None:
    # Parallelism comes from worker processes, and BLAS threads only fight them. This must precede NumPy's import.
    for variable in _THREAD_LIMITS:
        os.environ.setdefault(variable, "1")
    collect_less_garbage()
    fill_closed_streams()
    with guarded_stderr():
        try:
            with guarded_stdout():
                _build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="chirptrack")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
        except BrokenPipeError:  # as after `| head`
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)
