"""The smallest kernel that goes through all that compiler.py overrides."""

from types import ModuleType

import numpy as np


def _squared(value: float) -> float:
    return value * value


def _sum_of_squares(values: np.ndarray) -> float:
    total = 0.0
    for index in range(len(values)):
        total += _squared(values[index])
    return total


def check(compiler: ModuleType) -> None:
    """Raises whatever goes wrong. Once it has passed, the kernel is in the cache, and this takes milliseconds."""
    compiler.share(_squared)
    if compiler.define(_sum_of_squares)(np.arange(4.0)) != 14:
        raise ArithmeticError("a kernel gave a wrong sum")
