"""Telling the datatype and the number of channels of samples that do not state them."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.ingest import datatypes

MAX_GUESSED_CHANNELS = 64
SAMPLE_BYTES = 1 << 19
_MIN_VALUES = 512


def likelier_datatype(data: bytes, datatype: str) -> str | None:
    """Another datatype of the same kind, real or complex, if the bytes are clearly not of this one."""
    kind = datatype[0]
    candidates = [datatype, *(kind + part for part in ("f32_le", "f64_le", "f32_be", "i16_le", "i16_be", "u8", "i8"))]
    if len(data) < 8 * _MIN_VALUES:
        return None
    floats = [name for name in candidates if name[1] == "f" and _holds_floats(data, name)]
    if datatype in floats:
        return None
    if floats:
        return floats[0]
    # In the wrong integer type, low bytes or signs land in the top bits, and the values fill the whole range.
    spreads = {name: float(_parts(data, name).std()) for name in candidates if name[1] != "f"}
    # Pairs of bytes spread like their upper byte, so the bytes themselves win a near tie.
    best = min(spreads, key=lambda name: spreads[name] * (0.9 if name.endswith("8") else 1))
    return best if datatype not in spreads or (spreads[datatype] > 0.4 and spreads[best] < 0.3) else None


def _parts(data: bytes, datatype: str) -> NDArray[np.float32]:
    part = datatypes.part_dtype(datatypes.DTYPES[datatype])
    return datatypes.to_float(np.frombuffer(data, part, len(data) // part.itemsize))


def _holds_floats(data: bytes, datatype: str) -> bool:
    """Samples span a few decades; other bytes, read as floats, span dozens."""
    values = _parts(data, datatype)
    width = datatypes.part_dtype(datatypes.DTYPES[datatype]).itemsize
    sizes = np.abs(values[np.frombuffer(data, f"u{width}", len(values)) != 0])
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


def _pattern_strength(features: NDArray[np.complex128], period: int) -> float:
    """The variance that a pattern of this period explains, less what chance would give."""
    rows = features.shape[1] // period
    if not rows:
        return 0.0
    means = features[:, : rows * period].reshape(len(features), rows, period).mean(1)
    return max(0.0, float(rows * (np.abs(means) ** 2).sum()) - 4 * len(features) * period)
