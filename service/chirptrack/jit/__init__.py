"""Compiled loops, by Numba: the decorators here, machine vectors in lanes.py, the disk cache in cache.py and store.py.

A kernel is compiled when Python first calls it, together with every kernel that it calls. Numba is slow to load, so it
is imported only once a kernel is defined.
"""

import functools
import logging
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

PLAIN = "CHIRPTRACK_PLAIN_NUMBA"
"""Set in the environment, it leaves the compiling to `numba.njit`."""


def kernel(function: Function) -> Function:
    """Compiled as it is written. That suits short loops, and those that use lanes, and is the quickest to compile."""
    return chosen_compiler().define(function)


def vectorised_kernel(function: Function) -> Function:
    """The compiler unrolls and vectorises its long loops by itself, and those of the kernels that it calls."""
    return chosen_compiler().define(function, vectorised=True)


def inline_kernel(function: Function) -> Function:
    """Becomes a part of its callers. It may not allocate or return an array, so it has no references to count."""
    return chosen_compiler().define(function, inline=True)


def shared_kernel(function: Function) -> Function:
    """Kernels can call it, and Python runs it as it is written: one rule for records and for objects like them."""
    chosen_compiler().share(function)
    return function


@functools.cache
def chosen_compiler() -> ModuleType:
    """compiler.py, or plain.py if the private parts of Numba that it overrides are not as it expects."""
    from chirptrack.jit import plain

    if os.environ.get(PLAIN):
        return plain
    try:
        from chirptrack.jit import compiler as ours
        from chirptrack.jit.probe import check

        check(ours)
    except Exception as error:
        os.environ[PLAIN] = "1"  # so that the processes which this one starts need neither try nor warn
        logging.getLogger(__name__).warning(
            "this release of Numba differs from those that chirptrack knows (%s), so kernels will compile and run more "
            "slowly: upgrade chirptrack, or install the Numba that it asks for",
            f"{type(error).__name__}: {error}".splitlines()[0][:120],
        )
        return plain
    return ours
