"""MATLAB's formats before 7.3, which are loaded whole.

SciPy's reader trusts the sizes and types in a file, so one flipped bit can crash it. It also builds every cell, however
many there are. This one looks only at full arrays of numbers and at single structs, and steps over all else.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.offline.recordings.arrays import MAX_ARRAYS, StoredArray, check_expansion

MAX_LOADED_BYTES = 1 << 30
MAX_NESTING = 32

_HEADER_BYTES, _TAG_BYTES = 128, 8
_MAX_AXES, _MAX_NAME_BYTES = 32, 256
# An element's tag gives one of these types, and an array's flags one of these classes.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _OBJECT, _NUMERIC = 2, 3, range(6, 16)
# MATLAB stores whole doubles and singles as integers, which have no full scale for that.
_FLOAT_CLASSES = {6: "f8", 7: "f4"}
_CLASS_MASK, _LOGICAL, _COMPLEX = 0xFF, 0x200, 0x800
_VERSION_4_NUMBERS = "f8", "f4", "i4", "i2", "u2", "u1"
# Deflate can make a thousand times as much of it.
_PIECE_BYTES = 1 << 13

Variable = tuple[str, list[NDArray], str | None]
"""Its name; its real and any imaginary parts, or none if it holds no numbers; and its type if that is a float."""


def mat_arrays(path: Path) -> dict[str, StoredArray]:
    _check_size(path, path.stat().st_size)
    data = memoryview(path.read_bytes())
    try:
        variables = _version_4(data) if 0 in data[:4] else _Version5(path, data).variables()
        # Those that hold no numbers count too, or a file could keep us stepping over them.
        useful = (each for each in itertools.islice(variables, 16 * MAX_ARRAYS) if each[0] and each[1])
        kept = itertools.islice(useful, MAX_ARRAYS)
        return {name: _stored(f"{path}:{name}", parts, as_float) for name, parts, as_float in kept}
    except InputError:
        raise
    except (ValueError, LookupError, struct.error, zlib.error):
        raise InputError(f"{path} is damaged, or is not a MATLAB file: save it again") from None


def _check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(f"{path} needs over {MAX_LOADED_BYTES >> 30} GiB to load: save it with MATLAB's -v7.3")
    check_expansion(path, size_bytes)


def _stored(name: str, parts: list[NDArray], as_float: str | None) -> StoredArray:
    real, dtype = parts[0], parts[0].dtype
    if as_float and dtype.kind != "f":
        dtype = np.dtype(as_float)
    if len(parts) == 2:
        dtype = np.dtype(np.complex64 if dtype.char == "f" else np.complex128)

    def take(key: tuple[slice, ...]) -> NDArray:
        if len(parts) == 1:
            return real[key].astype(dtype, copy=False)
        values = np.empty(real[key].shape, dtype)
        with np.errstate(all="ignore"):
            values.real, values.imag = (part[key] for part in parts)
        return values

    return StoredArray(name, real.shape, dtype, lambda: nullcontext(take))


def _values(data: memoryview, dtype: str, shape: list[int]) -> NDArray:
    if min(shape) < 0:
        raise ValueError("a negative length")
    return np.frombuffer(data, dtype).reshape(shape, order="F")


def _text(data: memoryview) -> str:
    return bytes(data[:_MAX_NAME_BYTES]).partition(b"\0")[0].decode("latin-1")


def _version_4(data: memoryview) -> Iterator[Variable]:
    """Each begins with five integers. The decimal digits of the first give its byte order, type and kind."""
    order = "<" if int.from_bytes(data[:4], "little") < 5000 else ">"
    while data:
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", data)
        dtype, start = order + _VERSION_4_NUMBERS[code % 1000 // 10], 20 + name_bytes
        size_bytes = rows * columns * np.dtype(dtype).itemsize
        starts = [start, start + size_bytes][: 1 + (is_complex == 1)]
        parts = [_values(data[each : each + size_bytes], dtype, [rows, columns]) for each in starts]
        yield _text(data[20:start]), [] if code % 10 else parts, None
        data = data[starts[-1] + size_bytes :]


class _Version5:
    """Also what MATLAB calls -v6 and -v7: elements, each a tag and its content, which may be further elements."""

    def __init__(self, path: Path, data: memoryview) -> None:
        self._path, self._data, self._unpacked_bytes = path, data, 0
        self._order = {b"IM": "<", b"MI": ">"}[bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES])]

    def variables(self) -> Iterator[Variable]:
        rest = self._data[_HEADER_BYTES:]
        while rest:
            kind, content, rest = self._split(rest, is_padded=False)
            if kind not in (_MATRIX, _COMPRESSED):
                raise ValueError("no variable")
            yield from self._matrix(self._unpacked(content) if kind == _COMPRESSED else content, None, 0)

    def _split(self, data: memoryview, is_padded: bool = True) -> tuple[int, memoryview, memoryview]:
        """The first element's type and content, and what follows it."""
        kind, size_bytes = struct.unpack_from(f"{self._order}II", data)
        if kind >> 16:  # up to four bytes lie within the tag
            return kind & 0xFFFF, data[4:_TAG_BYTES][: kind >> 16], data[_TAG_BYTES:]
        if (end := _TAG_BYTES + size_bytes) > len(data):
            raise ValueError("an element is cut short")
        return kind, data[_TAG_BYTES:end], data[end + is_padded * (-end % _TAG_BYTES) :]

    def _flags(self, matrix: memoryview) -> int:
        """0 unless it is of a class that may hold samples."""
        flags = struct.unpack_from(f"{self._order}I", matrix, _TAG_BYTES)[0] if matrix else 0
        return flags if flags & _CLASS_MASK in (_STRUCT, _OBJECT, *_NUMERIC) and not flags & _LOGICAL else 0

    def _unpacked(self, packed: memoryview) -> memoryview:
        """The content of the matrix within, or nothing if that is of no use. Its tag says how large it will be."""
        opening = memoryview(zlib.decompressobj().decompress(packed[:_PIECE_BYTES], 3 * _TAG_BYTES))
        _, size_bytes = struct.unpack_from(f"{self._order}II", opening)
        if not self._flags(opening[_TAG_BYTES:]):
            return opening[:0]
        self._unpacked_bytes += size_bytes
        _check_size(self._path, self._unpacked_bytes)
        inflater, whole = zlib.decompressobj(), bytearray()
        for start in range(0, len(packed), _PIECE_BYTES):
            whole += inflater.decompress(packed[start : start + _PIECE_BYTES])
            if inflater.eof or len(whole) > _TAG_BYTES + size_bytes:
                break
        if not inflater.eof:  # only there is the checksum tested
            raise ValueError("the compressed data do not end with the matrix")
        return self._split(memoryview(whole))[1]

    def _matrix(self, content: memoryview, name: str | None, depth: int) -> Iterator[Variable]:
        """A field's name is given. That of a variable is in the matrix."""
        yield "", [], None
        if not (flags := self._flags(content)):
            return
        _, lengths, rest = self._split(self._split(content)[2])
        _, own_name, rest = self._split(rest)
        shape, name = np.frombuffer(lengths[: 4 * _MAX_AXES], f"{self._order}i4").tolist(), name or _text(own_name)
        if flags & _CLASS_MASK in _NUMERIC:
            parts = []
            for _ in range(2 if flags & _COMPLEX else 1):
                kind, values, rest = self._split(rest)
                parts.append(_values(values, self._order + _NUMBERS[kind], shape))
            if rest:
                raise ValueError("a part that the flags do not promise")
            yield name, parts, _FLOAT_CLASSES.get(flags & _CLASS_MASK)
        elif math.prod(shape) == 1:
            if depth == MAX_NESTING:
                raise InputError(f"{self._path} nests structs over {MAX_NESTING} deep: save the samples by themselves")
            yield from self._fields(self._split(rest)[2] if flags & _CLASS_MASK == _OBJECT else rest, name, depth + 1)

    def _fields(self, data: memoryview, name: str, depth: int) -> Iterator[Variable]:
        _, width, data = self._split(data)
        _, names, data = self._split(data)
        [width_bytes] = struct.unpack(f"{self._order}I", width)
        for start in range(0, len(names), width_bytes or 1):
            _, content, data = self._split(data)
            yield from self._matrix(content, f"{name}/{_text(names[start : start + width_bytes])}", depth)
