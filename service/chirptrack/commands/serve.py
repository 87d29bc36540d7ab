"""`chirptrack serve`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName
from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.config import Settings


def serve(
    config: Annotated[Path, typer.Option("--config", "-c", help="The configuration file.")],
    check: Annotated[
        bool, typer.Option("--check", help="Check the configuration, show its warnings and exit.")
    ] = False,
    board: BoardName = None,
) -> None:
    """Run the service: frames in; detections, tracks, status and metrics out."""
    from chirptrack.config.boards import load_configuration
    from chirptrack.realtime.runtime.logs import start_logging
    from chirptrack.realtime.runtime.service import Service, check_settings
    from chirptrack.text import one_line

    settings = load_configuration(config, board)
    start_logging(settings.log)
    try:
        warnings = check_settings(settings)
        if check:
            _check_estimator(settings)
            print(*(f"warning: {warning}" for warning in warnings), one_line(f"{config} is valid"), sep="\n")
        else:
            Service(settings).run()
    except InputError as error:
        if settings.log.format != "json":
            raise
        logging.getLogger(__name__).error("%s", error)
        raise typer.Exit(2) from None


def _check_estimator(settings: "Settings") -> None:
    """The limits that workers check as they warm up, unless that would mean waiting for the compiler."""
    from chirptrack.realtime.conditioning import block_tuning
    from chirptrack.realtime.runtime.kernels import kernels_cached, kind_of
    from chirptrack.realtime.workers import BlockEstimator

    if (tuning := block_tuning(settings)) and kernels_cached(kind_of(settings)):
        BlockEstimator(settings).prepare(*tuning)
