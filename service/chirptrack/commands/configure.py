"""`chirptrack configure`."""

from pathlib import Path
from typing import Annotated

import typer

from chirptrack.commands.frontend import BoardName, warn
from chirptrack.errors import InputError, Note


def configure(
    file: Annotated[
        Path, typer.Argument(help="A radar chip's own configuration, or a recording that has one beside it.")
    ],
    board: BoardName = None,
) -> None:
    """Print a commented configuration, made from a radar chip's own."""
    from chirptrack.config.boards import read_setup
    from chirptrack.config.settings import settings_from_table
    from chirptrack.offline.recordings.beside import own_configuration

    file = own_configuration(file) or file
    if (setup := read_setup(file, board)) is None:
        raise InputError(
            f"{file} is neither a TI .cfg, a file of mmWave Studio's nor an Infineon config.json: name one"
        )
    settings_from_table(setup.table(), file)
    warn(remark for remark in setup.remarks() if not isinstance(remark, Note))
    print(setup.as_toml(), end="")
