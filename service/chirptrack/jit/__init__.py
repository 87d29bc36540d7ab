"""Compiled loops, by Numba: the decorators here, machine vectors in lanes.py, and the disk cache in cache.py.

A kernel is compiled when Python first calls it, together with every kernel that it calls. Numba is slow to load, so it
is imported only once a kernel is defined.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiled as it is written. That suits short loops, and those that use lanes, and is the quickest to compile."""
    return _define(function)


def vectorised_kernel(function: Function) -> Function:
    """The compiler unrolls and vectorises its long loops by itself, and those of the kernels that it calls."""
    return _define(function, vectorised=True)


def inline_kernel(function: Function) -> Function:
    """Becomes a part of its callers. It may not allocate or return an array, so it has no references to count."""
    return _define(function, inline=True)


def shared_kernel(function: Function) -> Function:
    """Kernels can call it, and Python runs it as it is written: one rule for records and for objects like them."""
    from chirptrack.jit.compiler import Kernel

    Kernel(function, vectorised=False, inline=False).stand_for(function)
    return function


def _define(function: Function, vectorised: bool = False, inline: bool = False) -> Function:
    from chirptrack.jit.compiler import Kernel

    return cast(Function, Kernel(function, vectorised, inline))
