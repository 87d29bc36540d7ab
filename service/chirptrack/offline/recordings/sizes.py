"""Naming the setting that is wrong when a radar's bare capture is not a whole number of dwells.

Many settings would make the size fit. The samples choose among them: leakage and clutter repeat with each turn of the
transmitters, so the bytes correlate at that distance.
"""

import math
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.modes.framing import Burst
from chirptrack.offline.recordings.binary import read_what_is_there
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.layouts import Packing, full_scale

_SAMPLE_BYTES = 1 << 20
_LIKELY_SAMPLES, _LIKELY_CHANNELS, _LIKELY_TRANSMITTERS = range(16, 4097), range(1, 17), range(1, 5)
# A correlation this much over another is clearly higher. Real captures give 0.5 and more at the right distance.
_CLEARLY = 0.3
_NAMED = 3


def configured_burst(settings: Settings) -> Burst | None:
    """None unless the stream is gated."""
    framing, rate_hz = mode_of(settings).framing, settings.input.sample_rate_hz
    return framing.burst(rate_hz) if framing.clock.is_gated and rate_hz else None


def size_warnings(path: Path, file: BufferedIOBase, size_bytes: int, packing: Packing, shape: Burst) -> list[str]:
    """Raises InputError if the samples clearly call for another setting."""
    size_bytes -= shape.first * packing.snapshot_bytes
    turn_bytes = shape.transmitters * shape.samples * packing.snapshot_bytes
    if size_bytes <= 0 or not size_bytes % (shape.sweeps * turn_bytes):
        return []
    misfit = (
        f"{path.name} holds {size_bytes / (shape.sweeps * turn_bytes):.6g} dwells of {shape.sweeps} sweeps, "
        f"{shape.transmitters} transmitters, {packing.channels} channels and {shape.samples} {packing.datatype} samples"
    )
    data = read_what_is_there(file, 0, _SAMPLE_BYTES)
    likeness = _likeness(data, packing)

    def repeats(distance_bytes: int) -> float:
        return likeness[distance_bytes] if distance_bytes < len(likeness) else 0.0

    others = sorted(_other_settings(packing, shape), key=lambda other: abs(math.log(other[1] / turn_bytes)))
    fitting = [other for other in others if not size_bytes % (shape.sweeps * other[1])]
    best = max(repeats(distance) for _, distance in others)
    if best > repeats(turn_bytes) + _CLEARLY:
        # Those that fit the size, if any do: the capture may have been cut short as well.
        repeating = [other for other in others if repeats(other[1]) > best - _CLEARLY]
        repeating = [other for other in repeating if other in fitting] or repeating
        shortest = min(distance for _, distance in repeating)
        names = [name for name, distance in repeating if distance == shortest]
        if best > _coherence(data, packing, shape) + _CLEARLY:
            raise InputError(f"{misfit}, and its sweeps repeat at another length: try {_either(names)}")
    else:
        names = [] if repeats(turn_bytes) > _CLEARLY else [name for name, _ in fitting]
    if not size_bytes % turn_bytes:
        counts = [count for count in range(2, 1025) if not size_bytes // turn_bytes % count] or [1]
        names.insert(0, f"dwell.sweeps = {min(counts, key=lambda count: abs(math.log(count / shape.sweeps)))}")
    remedy = f"try {_either(names)}" if names else "check dwell.sweeps, waveform.sweep_s and input.channels"
    return [f"{misfit}: unless the capture was stopped within a dwell, {remedy}"]


def _either(names: list[str]) -> str:
    return " or ".join(names[:_NAMED])


def _other_settings(packing: Packing, shape: Burst) -> Iterator[tuple[str, int]]:
    """Each change of one setting, and the bytes that a turn of the transmitters would then take."""
    turn_snapshots, snapshot_bytes = shape.transmitters * shape.samples, packing.snapshot_bytes
    for count in set(_LIKELY_TRANSMITTERS) - {shape.transmitters}:
        yield f"{count} in dwell.transmitters_m", count * shape.samples * snapshot_bytes
    if packing.layout != "dca1000-4-lane":
        for count in set(_LIKELY_CHANNELS) - {packing.channels}:
            yield f"input.channels = {count}", turn_snapshots * snapshot_bytes // packing.channels * count
    is_complex = packing.datatype.startswith("c")
    other = ("r" if is_complex else "c") + packing.datatype[1:]
    yield f'input.datatype = "{other}"', turn_snapshots * snapshot_bytes * (1 if is_complex else 4) // 2
    for count in set(_LIKELY_SAMPLES) - {shape.samples}:
        name = f"waveform.sweep_s = {count / shape.sample_rate_hz:.6g} ({count} samples)"
        yield name, shape.transmitters * count * snapshot_bytes


def _coherence(data: bytes, packing: Packing, shape: Burst) -> float:
    """How alike each range is from one turn to the next, whatever its Doppler shift."""
    turn_bytes = shape.transmitters * shape.samples * packing.snapshot_bytes
    if (turns := len(data) // turn_bytes) < 2:
        return 1.0
    values = np.nan_to_num(datatypes.to_float(packing.unpack(data[: turns * turn_bytes])), posinf=0, neginf=0)
    sweeps = values.reshape(packing.channels, turns, shape.transmitters, shape.samples).astype(np.complex128)
    ranges = np.fft.fft(sweeps - sweeps.mean())
    lagged = np.abs((ranges[:, 1:] * ranges[:, :-1].conj()).mean(1)).sum()
    return float(lagged / ((np.abs(ranges) ** 2).mean(1).sum() or 1))


def _likeness(data: bytes, packing: Packing) -> NDArray[np.float64]:
    """The correlation of the values with those so many bytes on, up to half of their length."""
    part = datatypes.part_dtype(datatypes.DTYPES[packing.datatype])
    values = datatypes.to_float(full_scale(np.frombuffer(data, part, len(data) // part.itemsize), packing.adc_bits))
    if len(values) < 2 or not np.isfinite(values).all() or values.min() == values.max():
        return np.zeros(0)
    spectrum = np.fft.rfft(values - values.mean(dtype=np.float64), 2 * len(values))
    lags = np.arange(len(values) // 2)
    means = np.fft.irfft(np.abs(spectrum) ** 2)[lags] / (len(values) - lags)
    return np.repeat(means / means[0], part.itemsize)
