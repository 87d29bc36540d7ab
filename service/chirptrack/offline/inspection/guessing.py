"""Telling the datatype and the number of channels of samples that do not state them."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.realtime.ingest import datatypes

MAX_GUESSED_CHANNELS = 64
SAMPLE_BYTES = 1 << 19
_MIN_VALUES = 512
# A slow source near broadside turns the phase by less than this, both between sensors and between instants.
_LEAST_TURN_RAD = 0.05


def likelier_datatype(data: bytes, datatype: str) -> str | None:
    """Another datatype of the same kind, real or complex, if the bytes are clearly not of this one."""
    kind = datatype[0]
    candidates = [datatype, *(kind + part for part in ("f32_le", "f64_le", "f32_be", "i16_le", "i16_be", "u8", "i8"))]
    if len(data) < 8 * _MIN_VALUES or is_constant(data):
        return None
    floats = [name for name in dict.fromkeys(candidates) if name[1] == "f" and _holds_floats(data, name)]
    # Two floats also pass for a double, and a double of few digits for a zero and a float.
    if {kind + "f32_le", kind + "f64_le"} <= set(floats) and (words := np.frombuffer(data, "u4", len(data) // 4)).any():
        floats.remove(kind + ("f64_le" if words[::2].any() else "f32_le"))
    if datatype in floats:
        return None
    if floats:
        return floats[0]
    # In the wrong integer type, low bytes or signs land in the top bits, and the values fill the whole range.
    spreads = {name: float(_parts(data, name).std()) for name in candidates if name[1] != "f"}
    # Pairs of bytes spread like their upper byte, so the bytes themselves win a near tie.
    best = min(spreads, key=lambda name: spreads[name] * (0.9 if name.endswith("8") else 1))
    return best if datatype not in spreads or (spreads[datatype] > 0.4 and spreads[best] < 0.3) else None


def is_constant(data: bytes) -> bool:
    """Silence fits every datatype, so it says nothing against the one that was given."""
    return data[16:] == data[:-16] or not (np.frombuffer(data, "<u4", len(data) // 4) << 1).any()


def _parts(data: bytes, datatype: str) -> NDArray[np.float32]:
    part = datatypes.part_dtype(datatypes.DTYPES[datatype])
    return datatypes.to_float(np.frombuffer(data, part, len(data) // part.itemsize))


def _holds_floats(data: bytes, datatype: str) -> bool:
    """Samples span a few decades; other bytes, read as floats, span dozens."""
    values = _parts(data, datatype)
    width = datatypes.part_dtype(datatypes.DTYPES[datatype]).itemsize
    sizes = np.abs(values[np.frombuffer(data, f"u{width}", len(values)) << 1 != 0])  # zero may have either sign
    sizes = sizes[~np.isnan(sizes)]  # a run of NaN is a fault of its own
    usual = np.sort(sizes)[len(sizes) // 10 : len(sizes) - len(sizes) // 10]
    return not len(usual) or bool(usual[0] > 1e-20 and usual[-1] < 1e10 and usual[-1] < 1e6 * usual[0])


def likelier_channels(data: bytes, datatype: str, channels: int | None) -> int | None:
    """Another number of interleaved channels, if the samples clearly repeat a pattern of that length.

    Channels differ in power, and in phase from the next. Both patterns recur once a snapshot, whatever the waveform.
    """
    dtype = datatypes.DTYPES[datatype]
    values = datatypes.to_float(np.frombuffer(data, dtype, len(data) // dtype.itemsize))
    values = np.nan_to_num(values, posinf=0, neginf=0).astype(np.complex128)
    if len(values) < _MIN_VALUES:
        return None
    features = np.stack([np.abs(values[1:]) ** 2, values[1:] * values[:-1].conj()])
    features -= features.mean(1, keepdims=True)
    features /= np.maximum(features.std(1, keepdims=True), 1e-6 * np.abs(values).max() ** 2 + 1e-100)
    counts = {*range(1, MAX_GUESSED_CHANNELS + 1), channels or 1}
    evidence = {count: _pattern_strength(features, count) for count in sorted(counts)}
    strongest = max(evidence.values())
    # Every multiple of the true count shows the same pattern.
    best = next(count for count, strength in evidence.items() if strength >= 0.9 * strongest)
    if strongest < 100 or best == channels:
        return None
    if channels is None or channels % best == 0:
        return best
    # A real tone at a simple fraction of the rate makes a longer pattern of its own.
    could_be_tone = best % channels == 0 and not datatypes.is_complex(dtype)
    return best if not could_be_tone and evidence[channels] < 0.7 * strongest else None


def is_one_channel(data: bytes, datatype: str, channels: int) -> bool:
    """Whether the phase moves on evenly from each sample to the next, with no step back to a first channel."""
    dtype = datatypes.DTYPES[datatype]
    if not datatypes.is_complex(dtype) or len(data) < _MIN_VALUES * channels * dtype.itemsize:
        return False
    values = np.nan_to_num(datatypes.to_float(np.frombuffer(data, dtype)), posinf=0, neginf=0).astype(np.complex128)
    values -= values.mean()
    turns = (values[1:] * values[:-1].conj())[: len(values) - channels].reshape(-1, channels)
    means, mean = turns.mean(0), turns.mean()
    is_steady = abs(mean) > 0.3 * (np.abs(values) ** 2).mean() and abs(np.angle(mean)) > _LEAST_TURN_RAD
    return bool(is_steady and np.abs(means - mean).max() < _LEAST_TURN_RAD / 2 * abs(mean))


def is_paired(data: bytes, datatype: str) -> bool:
    """Whether the values go I, I, Q, Q. A signal's own I and Q are uncorrelated, but two samples of its I are not."""
    if not datatype.startswith("c") or len(parts := _parts(data, datatype)) < 4 * _MIN_VALUES:
        return False
    fours = np.nan_to_num(parts[: len(parts) // 4 * 4], posinf=0, neginf=0).astype(np.float64).reshape(-1, 4)
    fours -= fours.mean(0)
    products = fours.T @ fours
    as_read, unpaired = abs(products[0, 1] + products[2, 3]), abs(products[0, 2] + products[1, 3])
    # Nearer to a half, I equals Q.
    return bool(0.15 < as_read / (products.trace() or 1) < 0.4999 and unpaired < 0.1 * as_read)


def unsigned_bits(data: bytes, datatype: str) -> int | None:
    """The width of signed codes that were stored without their sign, which sends those below 0 to the top."""
    part = datatypes.part_dtype(datatypes.DTYPES[datatype])
    if (part.kind, part.itemsize) != ("i", 2) or (codes := np.frombuffer(data, part)).min() < 0:
        return None
    bits = int(codes.max()).bit_length()
    if bits not in (10, 12, 14):
        return None
    low, _, _, high = quarters = np.bincount(codes >> (bits - 2), minlength=4) / len(codes)
    return bits if min(low, high) > quarters[1:3].max() and min(low, high) > 0.1 else None


def _pattern_strength(features: NDArray[np.complex128], period: int) -> float:
    """The variance that a pattern of this period explains, less what chance would give."""
    rows = features.shape[1] // period
    if not rows:
        return 0.0
    means = features[:, : rows * period].reshape(len(features), rows, period).mean(1)
    return max(0.0, float(rows * (np.abs(means) ** 2).sum()) - 4 * len(features) * period)
