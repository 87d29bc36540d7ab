"""From a radar chip's own configuration to ours (docs/boards.md)."""

import re
import tomllib
from pathlib import Path
from typing import Any

from chirptrack.config.boards import infineon, ti
from chirptrack.config.boards.setup import Setup
from chirptrack.config.files import MAX_FILE_BYTES, read_table, read_text
from chirptrack.config.settings import Settings, settings_from_table
from chirptrack.errors import InputError

__all__ = ["load_configuration", "read_configuration", "read_setup"]


def load_configuration(path: Path, board: str | None = None) -> Settings:
    """`load_settings` for a configuration of ours or of a chip's."""
    return settings_from_table(read_configuration(path, board), path)


def read_configuration(path: Path, board: str | None = None) -> dict[str, Any]:
    """`read_table` for a configuration of ours or of a chip's."""
    if (setup := read_setup(path, board)) is not None:
        return tomllib.loads(setup.as_toml(path.name))
    if board is not None:
        raise InputError(f"--board goes with a TI .cfg or an Infineon config.json, and {path} is neither: leave it out")
    return read_table(path)


def read_setup(path: Path, board: str | None) -> Setup | None:
    """None if the file is not a chip's configuration."""
    try:
        text = read_text(path)
    except InputError:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise
        text = path.read_text("ascii", "replace")  # a code page can matter only in comments
    if ti.is_cfg(text):
        return ti.read_cfg(path, text, board)
    if re.search(r'"device_config"\s*:', text):
        return infineon.read_config(path, board)
    return None
