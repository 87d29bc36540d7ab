"""The configuration that a radar's own tools leave beside its recording."""

import re
from collections.abc import Sequence
from pathlib import Path

from chirptrack.config.boards import Configuration
from chirptrack.config.boards.infineon import recording_folder
from chirptrack.offline.recordings import cascade

_LOG, _EXPORT = "_logfile.txt", ".mmwave.json"


def locate(paths: Sequence[Path], config: Configuration | None) -> tuple[list[Path], Configuration | None]:
    """The files that a folder stands for, and the recording's own configuration unless one is given."""
    if config is None:
        config = own_configuration(paths[0])
    if len(paths) == 1 and (folder := recording_folder(paths[0])):
        return [folder / "radar.npy"], config
    if len(paths) == 1 and (masters := cascade.master_files(paths[0])):
        return masters[:1], config
    return list(paths), config


def own_configuration(path: Path) -> Path | None:
    if folder := recording_folder(path):
        return own if (own := folder / "config.json").is_file() else None
    path = next(iter(cascade.master_files(path)), path)
    if path.suffix.lower() != ".bin" or not path.is_file():
        return None
    try:
        files = {each.name.lower(): each for each in path.parent.iterdir()}
    except OSError:
        return None
    stem = _capture_name(path.name.lower())
    names = [stem + ending for ending in (_LOG, "_raw" + _LOG, _EXPORT, ".cfg")]
    # A capture may have been renamed, or be a cascade's. Beside other captures, the file could be theirs.
    if cascade.is_chips_file(path) or {_capture_name(name) for name in files if name.endswith(".bin")} == {stem}:
        for ending in (_EXPORT,) if cascade.is_chips_file(path) else (_LOG, _EXPORT):
            names += found if len(found := [name for name in files if name.endswith(ending)]) == 1 else []
    return next((files[name] for name in names if name in files), None)


def _capture_name(file_name: str) -> str:
    return re.sub(r"(_raw_\d+)?\.bin$", "", file_name)
