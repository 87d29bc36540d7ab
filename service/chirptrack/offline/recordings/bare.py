"""Files that hold samples and nothing else."""

from pathlib import Path

from chirptrack.errors import InputError
from chirptrack.modes.framing import Burst
from chirptrack.offline.recordings.binary import binary_dataset, sweep_spans, whole_snapshots
from chirptrack.offline.recordings.recording import Dataset, Recording, Span
from chirptrack.offline.recordings.sizes import size_warnings
from chirptrack.realtime.ingest.layouts import Packing

BARE = "bare samples"


def open_bare(path: Path, packing: Packing, shape: Burst | None = None) -> Recording:
    warnings: list[str] = []
    size_bytes = path.stat().st_size
    if shape:
        with path.open("rb") as file:
            warnings += size_warnings(path, file, size_bytes, packing, shape)
    if shape or packing.sweep_samples:
        span = Span(0, size_bytes // packing.group_bytes * packing.group_snapshots)
    elif packing.layout == "planar":
        if size_bytes % packing.snapshot_bytes:  # every channel but the first would be read from the wrong place
            raise InputError(
                f"{path} does not divide into {packing.channels} equal channels of {packing.datatype}: check "
                "input.datatype and input.channels, and that the file is complete"
            )
        span = Span(0, size_bytes // packing.snapshot_bytes, channel_stride_bytes=size_bytes // packing.channels)
    else:
        span = Span(0, whole_snapshots(size_bytes, packing.snapshot_bytes, size_bytes, warnings))

    def repacked(other: Packing) -> Dataset:
        return binary_dataset(lambda: path.open("rb"), other, sweep_spans([range(size_bytes)], other, None, (0, 0)))

    dataset = binary_dataset(lambda: path.open("rb"), packing, [span])
    return Recording(path, BARE, packing.datatype, [dataset], warnings=warnings, repacked=repacked if shape else None)
