"""From a radar chip's own configuration to ours (docs/boards.md)."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from chirptrack.config.boards import infineon, ti
from chirptrack.config.boards.setup import Setup
from chirptrack.config.files import MAX_FILE_BYTES, read_table, read_text
from chirptrack.config.settings import Settings, settings_from_table
from chirptrack.errors import InputError

__all__ = ["Configuration", "load_configuration", "origin_of", "read_configuration", "read_setup"]

Configuration = str | os.PathLike[str] | Mapping[str, Any]
"""A file, of ours or of a chip's, or the sections that ours would hold."""


def load_configuration(
    config: Configuration, board: str | None = None, warn: Callable[[list[str]], object] | None = None
) -> Settings:
    """`load_settings` for any of those. `warn` is told what was assumed of a chip's file."""
    table, setup = read_configuration(config, board)
    settings = settings_from_table(table, origin_of(config))
    if setup and warn:
        warn(setup.remarks())
    return settings


def origin_of(config: Configuration) -> Path:
    """What errors call it. A mapping's relative paths start at the working folder."""
    if not isinstance(config, str | os.PathLike | Mapping):
        raise InputError(f"config is a {type(config).__name__}: give a file's path, or a mapping of its sections")
    return Path("config" if isinstance(config, Mapping) else config)


def read_configuration(config: Configuration, board: str | None = None) -> tuple[dict[str, Any], Setup | None]:
    """`read_table` for any of those, and the setup that it was made from if the file is a chip's."""
    path = origin_of(config)
    if not isinstance(config, Mapping) and (setup := read_setup(path, board)) is not None:
        return setup.table(), setup
    if board is not None:
        raise InputError(f"--board goes with a radar chip's own configuration, which {path} is not: leave it out")
    if isinstance(config, Mapping):
        return {str(name): section for name, section in config.items()}, None
    return read_table(path), None


def read_setup(path: Path, board: str | None) -> Setup | None:
    """None if the file is not a chip's configuration. A name such as profile.cfg:1 asks for that subframe."""
    subframe = None
    if not path.exists() and (named := re.fullmatch(r"(.+):([0-9]{1,3})", str(path))):
        path, subframe = Path(named[1]), int(named[2])
    try:
        text = read_text(path)
    except InputError:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise
        text = path.read_text("ascii", "replace")  # a code page can matter only in comments
    if setup := ti.read_file(path, text, board, subframe):
        return setup
    if subframe is not None:
        raise InputError(f"{path} is not a TI file, so it has no subframes: leave out :{subframe}")
    return infineon.read_config(path, board) if re.search(r'"device_config"\s*:', text) else None
