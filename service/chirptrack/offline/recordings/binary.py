"""Samples that lie in a file as plain bytes.

They are read with plain reads of a megabyte or so: mapped pages would count as memory in use.
"""

import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from io import BufferedIOBase

from numpy.typing import NDArray

from chirptrack.modes.framing import Burst
from chirptrack.offline.recordings.recording import MAX_SPANS, Dataset, Read, Span, stacked
from chirptrack.realtime.ingest.layouts import Packing

Skip = tuple[int, int]
"""As `input.skip_bytes`."""
READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def binary_dataset(open_file: Callable[[], BufferedIOBase], packing: Packing, spans: Iterable[Span]) -> Dataset:
    @contextmanager
    def reading() -> Iterator[Read]:
        with closing(open_file()) as file:
            yield partial(_read, file, packing)

    return Dataset(reading, packing.channels, tuple(spans))


def sweep_spans(present: Iterable[range], packing: Packing, shape: Burst | None, skip_bytes: Skip) -> list[Span]:
    """The whole groups in those bytes of a stream that are there, less the bytes to skip around each dwell."""
    spans: list[Span] = []
    group_bytes = packing.group_bytes
    for part in present:
        stretches = [(0, 0, part)]
        if shape and any(skip_bytes):
            dwell_bytes = shape.snapshots * packing.snapshot_bytes
            frame_bytes = dwell_bytes + sum(skip_bytes)
            frames = range(part.start // frame_bytes, -(-part.stop // frame_bytes))[: MAX_SPANS - len(spans)]
            stretches = [
                (start, number * shape.snapshots, range(max(part.start, start), min(part.stop, start + dwell_bytes)))
                for number in frames
                for start in [number * frame_bytes + skip_bytes[0]]
            ]
        for origin, index, held in stretches:
            if groups := range(-((origin - held.start) // group_bytes), (held.stop - origin) // group_bytes):
                snapshots, first = len(groups) * packing.group_snapshots, groups.start * packing.group_snapshots
                spans.append(Span(origin + groups.start * group_bytes, snapshots, index + first))
    return spans


def _read(file: BufferedIOBase, packing: Packing, span: Span, start: int, count: int) -> NDArray:
    if not span.channel_stride_bytes:
        return _read_groups(file, packing, span.offset_bytes, start, count)
    offsets = (span.offset_bytes + channel * span.channel_stride_bytes for channel in range(packing.channels))
    rows = [_read_groups(file, replace(packing, channels=1), offset_bytes, start, count) for offset_bytes in offsets]
    return stacked(rows)


def _read_groups(file: BufferedIOBase, packing: Packing, offset_bytes: int, start: int, count: int) -> NDArray:
    first, skipped = divmod(start, packing.group_snapshots)
    groups = -(-(skipped + count) // packing.group_snapshots)
    data = read_what_is_there(file, offset_bytes + first * packing.group_bytes, groups * packing.group_bytes)
    return packing.unpack(data[: len(data) - len(data) % packing.group_bytes])[:, skipped : skipped + count]


def read_what_is_there(file: BufferedIOBase, offset_bytes: int, size_bytes: int) -> bytes:
    """Up to `size_bytes`. A plain read of a damaged archive would lose the good bytes along with the bad."""
    pieces: list[bytes] = []
    try:
        file.seek(offset_bytes)
        while size_bytes and (piece := file.read1(size_bytes)):
            pieces.append(piece)
            size_bytes -= len(piece)
    except READ_ERRORS:
        pass
    return b"".join(pieces)


def whole_snapshots(present_bytes: int, snapshot_bytes: int, promised_bytes: int, warnings: list[str]) -> int:
    """How many snapshots can be read, with a warning if the file was cut."""
    snapshots, spare_bytes = divmod(max(0, min(present_bytes, promised_bytes)), snapshot_bytes)
    if present_bytes < promised_bytes:
        warnings.append(
            f"the file is truncated: it has {snapshots} whole snapshots of the {promised_bytes // snapshot_bytes} "
            "that its header promises"
        )
    elif spare_bytes:
        warnings.append(
            f"the file ends {spare_bytes} bytes into a snapshot, so it is truncated or has another datatype or number "
            f"of channels; its {snapshots} whole snapshots are used"
        )
    return snapshots
