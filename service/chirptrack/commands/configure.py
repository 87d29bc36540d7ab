"""`chirptrack configure`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from chirptrack.commands.frontend import BoardName
from chirptrack.errors import InputError


def configure(
    file: Annotated[Path, typer.Argument(help="A TI .cfg, or an Infineon config.json or its folder.")],
    board: BoardName = None,
) -> None:
    """Print a commented configuration, made from a radar chip's own."""
    from chirptrack.config.boards import read_setup
    from chirptrack.config.boards.infineon import recording_folder
    from chirptrack.config.settings import settings_from_table

    if folder := recording_folder(file):
        file = folder / "config.json"
    if (setup := read_setup(file, board)) is None:
        raise InputError(f"{file} is neither a TI .cfg, with a profileCfg, nor an Infineon config.json: name one")
    text = setup.as_toml(file.name)
    settings_from_table(tomllib.loads(text), file)
    print(text, end="")
