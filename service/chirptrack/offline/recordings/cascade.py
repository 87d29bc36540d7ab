"""Captures from TI's cascade: a file of samples for each chip, an index of its frames, in one set or several."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.boards.ti.chip import RECEIVERS
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.modes.framing import Burst
from chirptrack.offline.recordings.binary import binary_dataset
from chirptrack.offline.recordings.joining import end_to_end, side_by_side
from chirptrack.offline.recordings.recording import MAX_SPANS, Recording, Span
from chirptrack.offline.recordings.sizes import configured_burst
from chirptrack.realtime.ingest.layouts import Packing

CASCADE_KIND = "TI cascade"

_CHIPS = ("master", "slave1", "slave2", "slave3")
_NAME = re.compile(rf"({'|'.join(_CHIPS)})_(\d{{4}})_data\.bin")
_INDEX_HEADER_BYTES = 24
_INDEX_ENTRY = np.dtype({"names": ["size", "time"], "formats": ["<u4", "<u8"], "offsets": [28, 32], "itemsize": 48})


def is_chips_file(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def master_files(folder: Path) -> list[Path]:
    return sorted(filter(is_chips_file, folder.glob("master_*"))) if folder.is_dir() else []


def open_cascade(paths: Sequence[Path], settings: Settings, channels: int | None) -> Recording:
    """Any one of the files stands for the whole capture, and several for the sets that they belong to."""
    folder, shape = paths[0].parent, configured_burst(settings)
    assert shape
    if not channels or channels % RECEIVERS or channels > RECEIVERS * len(_CHIPS):
        raise InputError(f"{paths[0]} is a cascade's, with {RECEIVERS} receivers a chip: give its .mmwave.json")
    named = [*paths, *master_files(folder)] if len(paths) == 1 else paths
    packing = Packing.configured(settings.input, RECEIVERS, mode_of(settings).framing)
    sets = []
    for number in sorted({match[2] for path in named if (match := _NAME.fullmatch(path.name))}):
        files = [folder / f"{chip}_{number}_data.bin" for chip in _CHIPS[: channels // RECEIVERS]]
        warnings: list[str] = []
        if len(files) < len(_CHIPS) and (unused := folder / f"{_CHIPS[len(files)]}_{number}_data.bin").exists():
            warnings.append(f"the configuration has no receivers for {unused.name}: give the capture's .mmwave.json")
        spans = _spans(files, packing, shape, settings.input.skip_bytes, warnings)
        chips = [_chip(file, packing, spans) for file in files]
        sets.append(side_by_side(chips, f"the files in {folder}"))
        sets[-1].warnings += warnings
    return end_to_end(sets, f"the files in {folder}", shape.snapshots)


def _chip(file: Path, packing: Packing, spans: list[Span]) -> Recording:
    return Recording(file, CASCADE_KIND, packing.datatype, [binary_dataset(lambda: file.open("rb"), packing, spans)])


def _spans(files: list[Path], packing: Packing, shape: Burst, skip: tuple[int, int], warnings: list[str]) -> list[Span]:
    """One for each frame. The files are made larger than they need be, so only the index says where the frames end."""
    frame_bytes = shape.snapshots * packing.snapshot_bytes + sum(skip)
    held = min(file.stat().st_size for file in files) // frame_bytes
    index = files[0].with_name(files[0].name.replace("_data", "_idx"))
    if index.is_file():
        numbers = _frame_numbers(index, frame_bytes, warnings)
        if held < len(numbers):
            warnings.append(f"{index.name} lists {len(numbers):,} frames, but the files hold only {held:,}")
    else:
        numbers = list(range(min(held, MAX_SPANS)))
        warnings.append(f"there is no {index.name}, so lost frames and unused space at the end cannot be told")
    starts = itertools.count(skip[0], frame_bytes)
    return [Span(next(starts), shape.snapshots, number * shape.snapshots) for number in numbers[:held]]


def _frame_numbers(index: Path, frame_bytes: int, warnings: list[str]) -> list[int]:
    """Counted by their times, so that a frame that was lost leaves a gap."""
    with index.open("rb") as file:
        count = int.from_bytes(file.read(_INDEX_HEADER_BYTES)[12:16], "little")
        data = file.read(min(count, MAX_SPANS) * _INDEX_ENTRY.itemsize)
    entries = np.frombuffer(data, _INDEX_ENTRY, len(data) // _INDEX_ENTRY.itemsize)
    if len(other := entries["size"][(entries["size"] != frame_bytes) & (entries["size"] > 0)]):
        raise InputError(
            f"{index} has frames of {other[0]:,} bytes, where the configuration makes {frame_bytes:,}: give the "
            ".mmwave.json of this capture"
        )
    steps = np.diff(entries["time"].astype(float))
    if len(entries) < max(count, 2) or steps.min() <= 0:
        return list(range(min(count, MAX_SPANS)))
    # The times' unit is not documented, so the usual step stands for the period.
    periods = np.clip(np.rint(steps / np.quantile(steps, 0.5, method="lower")), 1, MAX_SPANS).astype(int)
    if lost := int(periods.sum()) - len(periods):
        warnings.append(f"by the times in {index.name}, {lost:,} frames were lost: lengthen the frame's period")
    return [0, *np.cumsum(periods).tolist()]
