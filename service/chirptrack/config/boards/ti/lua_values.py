"""Lua's values and its arithmetic, with one more value for what only a run of the script would show."""

import math
import operator
from collections.abc import Callable
from enum import Enum
from typing import Any

_MAX_TEXT = 4096


class Unknown(Enum):
    VALUE = "unknown"


UNKNOWN = Unknown.VALUE

_ARITHMETIC: dict[str, Callable[[float, float], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "//": operator.floordiv},
    **{"%": operator.mod, "^": math.pow, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_OF_NUMBERS: dict[str, Callable[..., float]] = {
    **{"math.floor": math.floor, "math.ceil": math.ceil, "math.abs": abs, "math.sqrt": math.sqrt},
    **{"math.min": min, "math.max": max, "math.pow": math.pow, "math.fmod": math.fmod, "tonumber": float},
}


def number(text: str) -> Any:
    return _computed(lambda: int(text, 16) if text.lower().startswith("0x") else float(text))


def truth(value: Any) -> bool | None:
    """None if it is unknown."""
    return None if value is UNKNOWN else value is not None and value is not False


def is_same(one: Any, other: Any) -> bool:
    return one is other or (type(one) is type(other) and isinstance(one, float | str) and one == other)


def listed(table: dict[Any, Any]) -> list[Any]:
    """The entries from 1 on."""
    values: list[Any] = []
    while (value := table.get(len(values) + 1.0)) is not None:
        values.append(value)
    return values


def unary(sign: str, value: Any) -> Any:
    if sign == "not" and value is not UNKNOWN:
        return not truth(value)
    if sign == "#" and isinstance(value, dict) and UNKNOWN not in value:
        return float(len(listed(value)))
    return -value if sign == "-" and isinstance(value, float) else UNKNOWN


def binary(sign: str, left: Any, right: Any) -> Any:
    if left is UNKNOWN or right is UNKNOWN:
        return UNKNOWN
    if sign in ("==", "~="):
        return is_same(left, right) == (sign == "==")
    if sign == ".." and isinstance(left, float | str) and isinstance(right, float | str):
        text = "".join(each if isinstance(each, str) else f"{each:.14g}" for each in (left, right))
        return text if len(text) <= _MAX_TEXT else UNKNOWN
    if sign in _ARITHMETIC and isinstance(left, float) and isinstance(right, float):
        return _computed(lambda: _ARITHMETIC[sign](left, right))
    return UNKNOWN


def library_call(name: str, arguments: list[Any]) -> list[Any]:
    """The results of those of Lua's own functions that only compute. Any other gives one unknown value."""
    match name, arguments:
        case (("unpack" | "table.unpack"), [dict(table)]):
            return listed(table)
        case "table.getn", [table]:
            return [unary("#", table)]
        case (("ipairs" | "pairs"), [dict(table)]) if UNKNOWN not in table:
            pairs = table.items() if name == "pairs" else enumerate(listed(table), 1)
            return [[[float(key) if type(key) is int else key, value] for key, value in pairs if value is not None]]
        case "assert", _:
            return arguments
        case _ if name in _OF_NUMBERS and all(isinstance(each, float | str) for each in arguments):
            return [_computed(lambda: _OF_NUMBERS[name](*map(float, arguments)))]
    return [UNKNOWN]


def _computed(compute: Callable[[], Any]) -> Any:
    try:
        value = compute()
        return value if isinstance(value, bool) else float(value) if math.isfinite(value) else UNKNOWN
    except (ArithmeticError, ValueError, TypeError):
        return UNKNOWN
