"""Files that hold samples and nothing else."""

from pathlib import Path

from chirptrack.errors import InputError
from chirptrack.ingest.layouts import Packing
from chirptrack.recordings.binary import binary_dataset, whole_snapshots
from chirptrack.recordings.recording import Recording, Span

BARE = "bare samples"


def open_bare(path: Path, packing: Packing) -> Recording:
    warnings: list[str] = []
    size_bytes = path.stat().st_size
    if packing.sweep_samples:
        span = Span(0, size_bytes // packing.group_bytes * packing.sweep_samples)
    elif packing.layout == "planar":
        if size_bytes % packing.snapshot_bytes:  # every channel but the first would be read from the wrong place
            raise InputError(
                f"{path} does not divide into {packing.channels} equal channels of {packing.datatype}: check "
                "input.datatype and input.channels, and that the file is complete"
            )
        span = Span(0, size_bytes // packing.snapshot_bytes, channel_stride_bytes=size_bytes // packing.channels)
    else:
        span = Span(0, whole_snapshots(size_bytes, packing.snapshot_bytes, size_bytes, warnings))
    dataset = binary_dataset(lambda: path.open("rb"), packing, [span])
    return Recording(path, BARE, packing.datatype, [dataset], warnings=warnings)
