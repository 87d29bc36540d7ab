"""SigMF's sample types as NumPy's. Full scale is 1, and unsigned types are centred on half their range."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.frontend import DatatypeName

Buffer = bytes | bytearray | memoryview


def _dtype(name: str) -> np.dtype:
    kind, _, order = name.partition("_")
    part = np.dtype(f"{'>' if order == 'be' else '<'}{kind[1]}{int(kind[2:]) // 8}")
    if kind[0] == "r":
        return part
    # NumPy has no complex integers, so those are records.
    return np.dtype(f"{part.str[0]}c{2 * part.itemsize}" if part.kind == "f" else [("i", part), ("q", part)])


DTYPES: dict[str, np.dtype] = {name: _dtype(name) for name in get_args(DatatypeName)}
NAMES: dict[np.dtype, str] = {dtype: name for name, dtype in DTYPES.items()}


def is_complex(dtype: np.dtype) -> bool:
    return dtype.kind in "cV"


def part_dtype(dtype: np.dtype) -> np.dtype:
    """The type of I, of Q, or of a real sample."""
    if dtype.kind == "V":
        return dtype["i"]
    return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}") if dtype.kind == "c" else dtype


def scaling(part: np.dtype) -> tuple[float, float]:
    """(zero, step) such that value = (code - zero) * step."""
    half_range = 1.0 if part.kind == "f" else 2.0 ** (8 * part.itemsize - 1)
    return (half_range if part.kind == "u" else 0.0), 1 / half_range


def view(
    data: Buffer, datatype: str, channels: int, layout: Literal["interleaved", "planar"] = "interleaved"
) -> NDArray:
    """(channels, snapshots) over the bytes, which must hold whole snapshots."""
    flat = np.frombuffer(data, DTYPES[datatype])
    return flat.reshape(-1, channels).T if layout == "interleaved" else flat.reshape(channels, -1)


def to_float(samples: NDArray) -> NDArray:
    """A scaled copy, complex64 or float32."""
    values = np.empty(samples.shape, np.complex64 if is_complex(samples.dtype) else np.float32)
    copy_scaled(samples, values)
    return values


def copy_scaled(samples: NDArray, values: NDArray) -> None:
    """`to_float` into an array of the same shape."""
    dtype = samples.dtype
    if dtype == values.dtype:
        values[...] = samples
    elif dtype.kind in "cf":
        with np.errstate(over="ignore", invalid="ignore"):
            values[...] = samples
    else:
        part = part_dtype(dtype)
        zero, step = scaling(part)
        parts = values[..., None].view(np.float32)
        if zero and part.itemsize == 4:  # float32 cannot hold such a code, so its zero comes off first
            parts[...] = samples[..., None].view(part) - zero
        else:
            parts[...] = samples[..., None].view(part)
            if zero:
                parts -= zero
        parts *= step


def from_float(values: NDArray, datatype: str) -> NDArray:
    """The inverse of `to_float`, rounding and saturating. A real type takes the real part."""
    dtype = DTYPES[datatype]
    if dtype.kind in "cf":
        return np.asarray(values if dtype.kind == "c" else values.real, dtype)
    part = part_dtype(dtype)
    zero, step = scaling(part)
    parts = np.stack([values.real, values.imag] if dtype.kind == "V" else [values.real], axis=-1).astype(np.float64)
    codes = np.clip(np.rint(parts / step + zero), np.iinfo(part).min, np.iinfo(part).max)
    return np.ascontiguousarray(codes, part).view(dtype)[..., 0]
