"""`chirptrack serve`."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName
from chirptrack.errors import InputError, Note

if TYPE_CHECKING:
    from chirptrack.config import Settings


def serve(
    config: Annotated[Path, typer.Option("--config", "-c", help="The configuration file.")],
    check: Annotated[
        bool, typer.Option("--check", help="Check the configuration, show its warnings and exit.")
    ] = False,
    board: BoardName = None,
) -> None:
    """Run the service: frames in; detections, tracks, status and metrics out. SIGHUP reloads the configuration."""
    from chirptrack.config.boards import load_configuration
    from chirptrack.realtime.runtime.logs import start_logging
    from chirptrack.realtime.runtime.service import Service, check_settings
    from chirptrack.text import one_line

    remarks: list[str] = []
    settings = load_configuration(config, board, remarks.extend)
    start_logging(settings.log)
    _log_remarks(remarks)
    try:
        warnings = check_settings(settings)
        if check:
            _check_estimator(settings)
            lines = [*(f"warning: {warning}" for warning in warnings), f"{config} is valid"]
            print(*map(one_line, lines), sep="\n")
        else:
            Service(settings, lambda: load_configuration(config, board, _log_remarks)).run()
    except InputError as error:
        if settings.log.format != "json":
            raise
        logging.getLogger(__name__).error("%s", error)
        raise typer.Exit(2) from None


def _log_remarks(remarks: Iterable[str]) -> None:
    for remark in remarks:
        logging.getLogger(__name__).log(logging.INFO if isinstance(remark, Note) else logging.WARNING, "%s", remark)


def _check_estimator(settings: "Settings") -> None:
    """The limits that workers check as they warm up, unless that would mean waiting for the compiler."""
    from chirptrack.modes import mode_of
    from chirptrack.realtime.conditioning import block_tuning
    from chirptrack.realtime.runtime.kernels import missing_warm_ups

    if (tuning := block_tuning(settings)) and not missing_warm_ups(mode := mode_of(settings)):
        mode.processor().prepare(tuning)
