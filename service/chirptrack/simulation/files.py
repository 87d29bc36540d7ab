"""Writing a scene to a file, in constant memory."""

import time
import wave
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.offline.recordings import SigmfWriter
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.simulation.scene import Scene
from chirptrack.simulation.simulator import Simulator

_PIECE_SAMPLES = 1 << 18
_MAX_WAV_BYTES = (1 << 32) - 64
_BARE_SUFFIXES = (".iq", ".raw", ".bin", ".dat")

Pieces = Iterator[NDArray]
"""Each (sensors, snapshots), as floats."""


def write_scene(
    scene: Scene, path: Path, snapshots: int, advance: Callable[[int], object] = lambda count: None
) -> None:
    """In the format that the path's suffix names. `advance` is told of each batch of snapshots."""
    writers = {".sigmf-meta": _write_sigmf, ".sigmf-data": _write_sigmf, ".wav": _write_wav, ".npy": _write_npy}
    writers |= dict.fromkeys(_BARE_SUFFIXES, _write_bare)
    if path.suffix.lower() not in writers:
        raise InputError(f"--output {path}: end the name in one of {', '.join(writers)}")

    def pieces() -> Pieces:
        simulator, step = Simulator(scene), _PIECE_SAMPLES // scene.channels
        for start in range(0, snapshots, step):
            yield simulator.read(min(step, snapshots - start))
            advance(simulator.sample_index - start)

    try:
        writers[path.suffix.lower()](scene, path, snapshots, pieces())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; check the folder and the free space") from None


def _interleaved(piece: NDArray, datatype: str) -> bytes:
    return np.ascontiguousarray(datatypes.from_float(piece, datatype).T).tobytes()


def _write_sigmf(scene: Scene, path: Path, snapshots: int, pieces: Pieces) -> None:
    started_ns, clock = time.time_ns(), scene.clock
    with SigmfWriter(path, scene.array.build(), scene.sensor_channels, clock) as writer:
        for piece in pieces:
            time_ns = started_ns + clock.span_ns(0, writer.snapshots, scene.sample_rate_hz)
            samples = datatypes.from_float(piece, scene.datatype)
            writer.write(Frame(samples, writer.snapshots, scene.sample_rate_hz, scene.carrier_hz, time_ns))


def _write_wav(scene: Scene, path: Path, snapshots: int, pieces: Pieces) -> None:
    """PCM; complex samples take two channels each, I and then Q."""
    width = 2 if datatypes.part_dtype(datatypes.DTYPES[scene.datatype]).itemsize <= 2 else 4
    channels = scene.channels * (1 if scene.is_real else 2)
    if scene.sample_rate_hz % 1:
        raise InputError(f"a WAV file cannot hold sample_rate_hz = {scene.sample_rate_hz:g}: write .sigmf-meta")
    if max(snapshots, scene.sample_rate_hz) * channels * width > _MAX_WAV_BYTES:
        raise InputError("a WAV file holds at most 4 GB, in all and in a second: write .sigmf-meta")
    with path.open("wb") as file, wave.open(file, "wb") as output:
        output.setparams((channels, width, int(scene.sample_rate_hz), snapshots, "NONE", ""))
        for piece in pieces:
            output.writeframesraw(_interleaved(piece, f"{scene.datatype[0]}i{8 * width}_le"))


def _write_npy(scene: Scene, path: Path, snapshots: int, pieces: Pieces) -> None:
    """(sensors, snapshots) of complex64 or float32, in Fortran's order, which is that of the stream."""
    datatype = f"{scene.datatype[0]}f32_le"
    shape = (scene.channels, snapshots)
    with path.open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": datatypes.DTYPES[datatype].str, "fortran_order": True, "shape": shape}
        )
        file.writelines(_interleaved(piece, datatype) for piece in pieces)


def _write_bare(scene: Scene, path: Path, snapshots: int, pieces: Pieces) -> None:
    with path.open("wb") as file:
        file.writelines(_interleaved(piece, scene.datatype) for piece in pieces)
