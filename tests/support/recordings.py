"""Recordings in each format, built from the formats' own descriptions or by the sigmf package."""

import json
import struct
import tracemalloc

import numpy as np
import sigmf

from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import CARRIER_HZ, RATE_HZ, SPACING_M, config_with, interleaved, noise

# Exact in every type from 8 bits up.
SAMPLES = (np.rint(20 * noise(200)) / 128).astype(np.complex64)
GEOMETRY = [{"point": [0, m * SPACING_M, 0]} for m in range(4)]
SPATIAL = [{"name": "spatial", "version": "1.1.0", "optional": True}]


def saved(path, content):
    path.write_bytes(content)
    return path


def wav_bytes(values, bits, is_float=False, container="plain"):
    """`values` is real (channels, snapshots), within full scale."""
    if is_float:
        data = values.T.astype(f"<f{bits // 8}").tobytes()
    else:
        codes = np.rint(values.T * 2 ** (bits - 1)).astype("<i4") + (128 if bits == 8 else 0)
        data = np.ascontiguousarray(codes).view(np.uint8).reshape(-1, 4)[:, : bits // 8].tobytes()
    coding, width, rate_hz = 3 if is_float else 1, len(values) * bits // 8, int(RATE_HZ)
    layout = struct.pack("<HIIHH", len(values), rate_hz, rate_hz * width, width, bits)
    if container == "extensible":
        layout = (
            b"\xfe\xff"
            + layout
            + struct.pack("<HHIH", 22, bits, 0, coding)
            + bytes.fromhex("000000001000800000aa00389b71")
        )
    else:
        layout = struct.pack("<H", coding) + layout
    is_64 = container == "rf64"
    body = _chunk(b"ds64", struct.pack("<QQQI", 0, len(data), values.shape[1], 0)) if is_64 else b""
    body += _chunk(b"LIST", b"odd") + _chunk(b"fmt ", layout)
    body += _chunk(b"data", data, 0xFFFFFFFF if is_64 else None) + _chunk(b"id3 ", b"not samples")
    return _chunk(b"RF64" if is_64 else b"RIFF", b"WAVE" + body)


def _chunk(name, body, size=None):
    return name + struct.pack("<I", size or len(body)) + body + bytes(len(body) % 2)


def write_sigmf(stem, samples, captures=None, **fields):
    """A pair; returns the sigmf package's object."""
    stem.with_suffix(".sigmf-data").write_bytes(interleaved(samples))
    info = {"core:datatype": datatypes.NAMES[samples.dtype], "core:num_channels": len(samples)}
    info |= {"core:sample_rate": RATE_HZ, "core:extensions": SPATIAL, **fields}
    recording = sigmf.SigMFFile(data_file=stem.with_suffix(".sigmf-data"), global_info=info)
    for start, capture in (captures or {0: {}}).items():
        recording.add_capture(start, {"core:frequency": CARRIER_HZ, **capture})
    recording.tofile(stem.with_suffix(".sigmf-meta"))
    return recording


def write_collection(folder, samples, order=range(4)):
    """One pair for each channel, listed in the given order."""
    for channel, row in enumerate(samples):
        write_sigmf(folder / f"element{channel}", row[None], **{"spatial:channel_index": channel})
    collection = sigmf.SigMFCollection([f"element{channel}.sigmf-meta" for channel in order], base_path=folder)
    collection.set_collection_field("spatial:element_geometry", GEOMETRY)
    collection.tofile(folder / "array.sigmf-collection")
    return folder / "array.sigmf-collection"


def edit_json(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def assert_read_in_little_memory(path, snapshots):
    tracemalloc.start()
    count = sum(frame.snapshots for frame in open_recording(path, config_with(path.parent))[0].frames())
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == snapshots
    assert peak_bytes < 8 << 20


def read_all(path, **sections):
    """The scaled samples, the frames and the warnings."""
    recording, _ = open_recording(path, config_with(path.parent, **sections))
    frames = list(recording.frames(70))
    values = [datatypes.to_float(frame.samples) for frame in frames]
    return np.hstack(values) if values else None, frames, recording.warnings
