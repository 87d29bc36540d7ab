"""Numba compilation with a disk cache that survives upgrades and read-only installs."""

import atexit
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath that vectorising needs; NaN and infinity keep their meaning.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


@functools.cache
def cache_root() -> Path:
    """The first usable folder: Numba's own setting, the user's cache, or a private temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_cache)):
        root = Path(base, "chirptrack")
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    # A guessable name in the shared folder would let another user plant code, so children inherit a random one.
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="chirptrack-")
    atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
    return Path(os.environ["NUMBA_CACHE_DIR"], "chirptrack")


@functools.cache
def cache_folder(package_folder: Path) -> Path:
    """Where one package's kernels are cached.

    Numba notices a change in a kernel's own file but not in the kernels it calls, so the name hashes every kernel file,
    and the formulas that those take from the model.
    The install's path is no part of it, so a second install of the same text compiles nothing.
    """
    digest = hashlib.sha256(f"{version('numba')} {sys.version}".encode())
    for path in sorted(package_folder.glob("*.py")):
        if b"@kernel" in (text := path.read_bytes()):
            digest.update(text)
            for name in re.findall(rb"^from chirptrack\.maths\.model\.(\w+) import", text, re.MULTILINE):
                digest.update((Path(__file__).parent / "maths/model" / f"{name.decode()}.py").read_bytes())
    return cache_root() / f"{package_folder.name}-{digest.hexdigest()[:16]}"


@functools.cache
def _cache_class() -> type:
    """Numba's cache, less its own keys: the source's path and, in some releases, the time that it was written."""
    from numba.core import caching

    class Locator(caching.InTreeCacheLocator):
        def get_cache_path(self) -> str:
            return str(cache_folder(Path(self._py_file).parent))

        def get_source_stamp(self) -> str:
            return Path(self.get_cache_path()).name

    class Implementation(caching.CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

    return Cache


def _compile(function: Function, cached: bool = True, **options: Any) -> Function:
    import numba  # slow to load, and a process that only asks for the cache needs none of it

    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if cached and compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled._cache = _cache_class()(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a hot loop on first use. It may call only kernels of its own package."""
    return _compile(function, fastmath=_FAST_MATH)


def inline_kernel(function: Function) -> Function:
    """A kernel that is always compiled into its callers, so that their loops still vectorise."""
    return _compile(function, fastmath=_FAST_MATH, forceinline=True)


def for_kernels(function: Function) -> Function:
    """A plain function's twin for kernels to call. It is compiled into them, and has no cache of its own."""
    return _compile(function, cached=False, fastmath=_FAST_MATH, forceinline=True)
