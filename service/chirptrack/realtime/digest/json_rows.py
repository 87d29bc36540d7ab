"""JSON straight from a table of doubles, without the Python objects that a library would need."""

import json
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import inline_kernel, kernel
from chirptrack.maths.decimals import DIGITS, from_decimal, is_in_reach, to_decimal

Bytes = NDArray[np.uint8]

_NUMBER_BYTES = len("-0.0000123456789012345")
# A number is written without an exponent from the first of these powers of ten up to the second.
_PLAIN_FROM, _PLAIN_UNTIL = -5, DIGITS
_NULL = np.frombuffer(b"null", np.uint8)
_TEN = np.uint64(10)
_INEXACT = -1
_GAP = 0  # stands in a template for a number
_ZERO, _MINUS, _POINT, _E, _COMMA, _OPEN, _CLOSE = b"0-.e,[]"


class RowWriter:
    """Writes a table as a list of one value for each row, with null for a number that is not finite.

    `shape` is that value, with the index of a column in place of each number. The column `whole` holds integers.
    """

    def __init__(self, shape: Any, whole: int) -> None:
        # In the text of the shape, a number follows a colon, a comma or a bracket; a digit in a key does not.
        text, index = json.dumps(shape, separators=(",", ":")).encode(), re.compile(rb"(?<=[:,[])\d+")
        self._template = np.frombuffer(index.sub(bytes([_GAP]), text), np.uint8)
        self._columns, self._whole = np.array(list(map(int, index.findall(text))), np.int64), whole
        self._row_bytes = len(self._template) + _NUMBER_BYTES * len(self._columns) + 1

    def write(self, table: NDArray[Any]) -> bytes | None:
        """From a contiguous table of doubles. None unless `decimals` gives every number exactly."""
        out = np.empty(2 + len(table) * self._row_bytes, np.uint8)
        size = _write_rows(np.frombuffer(table), len(table), self._template, self._columns, self._whole, out)
        return None if size == _INEXACT else out[:size].tobytes()


@kernel
def _write_rows(
    values: NDArray[np.float64], rows: int, template: Bytes, columns: NDArray[np.int64], whole: int, out: Bytes
) -> int:
    at = _put(_OPEN, out, 0)
    for row in range(rows):
        at, gap, first = _put(_COMMA, out, at) if row else at, 0, row * (len(values) // rows)
        for byte in template:
            if byte == _GAP:
                at, gap = _write_number(values[first + columns[gap]], columns[gap] == whole, out, at), gap + 1
                if at == _INEXACT:
                    return at
            else:
                at = _put(byte, out, at)
    return _put(_CLOSE, out, at)


@inline_kernel
def _write_number(value: float, is_whole: bool, out: Bytes, at: int) -> int:
    """Like the others here, it returns where its text ends."""
    if not abs(value) < math.inf:
        for k in range(len(_NULL)):
            at = _put(_NULL[k], out, at)
        return at
    digits, power = to_decimal(abs(value)) if is_in_reach(value) else (0, 0)
    if from_decimal(digits, power) != abs(value):
        return _INEXACT
    count = DIGITS
    while count > 1 and digits % 10 == 0:
        digits, count = digits // 10, count - 1
    if value < 0:
        at = _put(_MINUS, out, at)
    if not _PLAIN_FROM <= power < _PLAIN_UNTIL:
        at = _put(_E, out, _write_digits(digits, count, count - 1, out, at))
        at = _put(_MINUS, out, at) if power < 0 else at
        return _write_digits(abs(power), 1 + (abs(power) > 9), 0, out, at)
    if is_whole:
        return _write_digits(int(abs(value)), max(power, 0) + 1, 0, out, at)
    while count < power + 2:  # to one place after the point
        digits, count = 10 * digits, count + 1
    return _write_digits(digits, count - min(power, 0), count - 1 - power, out, at)


@inline_kernel
def _write_digits(digits: int, count: int, decimals: int, out: Bytes, at: int) -> int:
    """So many digits, with zeros in front if need be, and with a point before the last `decimals` of them."""
    rest, end = np.uint64(digits), at + count + (decimals > 0)
    for place in range(end - 1, end - 1 - decimals, -1):
        rest = _put_last_digit(rest, out, place)
    _put(_POINT, out, at + count - decimals)  # without decimals, it is beyond the end
    for place in range(at + count - decimals - 1, at - 1, -1):
        rest = _put_last_digit(rest, out, place)
    return end


@inline_kernel
def _put_last_digit(digits: np.uint64, out: Bytes, at: int) -> np.uint64:
    """Returns the other digits. Unsigned numbers divide much faster."""
    rest = digits // _TEN
    _put(_ZERO + np.uint8(digits - rest * _TEN), out, at)
    return rest


@inline_kernel
def _put(byte: Any, out: Bytes, at: int) -> int:
    out[np.uint64(at)] = byte
    return at + 1
