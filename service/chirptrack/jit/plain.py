"""Kernels by `numba.njit` alone. They give the same results, but take twice as long to compile, and run more slowly."""

import contextlib
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from chirptrack.jit.cache import cache_folder
from chirptrack.jit.store import KernelFiles

# Everything in fastmath that vectorising needs; NaN and infinity keep their meaning. But `math.isfinite` of a
# sum can be optimised to True, so kernels write `abs(x) < math.inf`.
OPTIONS = {"error_model": "numpy", "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}}


def define(function: Callable[..., Any], vectorised: bool = False, inline: bool = False) -> Any:
    # Numba notices a change in a kernel's own file but not in what that uses, so it is given a folder that does.
    usual, numba.config.CACHE_DIR = (
        numba.config.CACHE_DIR,
        str(cache_folder(Path(function.__code__.co_filename).parent)),
    )
    try:
        compiled = numba.njit(function, cache=True, nogil=True, forceinline=inline, **OPTIONS)
    finally:
        numba.config.CACHE_DIR = usual
    # Numba has no public way to check its files. If this one private part has changed too, it keeps its own.
    with contextlib.suppress(AttributeError, ImportError):
        if _parameters(type(compiled._cache._cache_file)) == _parameters(KernelFiles):
            compiled._cache._cache_file = KernelFiles(function)
    return compiled


def _parameters(kind: Any) -> list[str]:
    return [*signature(kind.load).parameters, *signature(kind.save).parameters]


def share(function: Callable[..., Any]) -> None:
    register_jitable(**OPTIONS)(function)
