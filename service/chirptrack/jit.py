"""Numba compilation with a disk cache that survives upgrades and read-only installs."""

import atexit
import functools
import hashlib
import os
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

    Numba notices a change in a kernel's own file but not in the kernels it calls, so the name hashes every kernel file.
    """
    digest = hashlib.sha256(f"{package_folder} {version('numba')} {sys.version}".encode())
    for path in sorted(package_folder.glob("*.py")):
        if b"@kernel" in (text := path.read_bytes()):
            digest.update(text)
    return cache_root() / f"{package_folder.name}-{digest.hexdigest()[:16]}"


def _compile(function: Function, **options: Any) -> Function:
    import numba  # slow to load, and a process that only asks for the cache needs none of it

    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder(Path(function.__code__.co_filename).parent))
    try:
        compiler = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile a hot loop on first use. It may call only kernels of its own package."""
    return _compile(function, fastmath=_FAST_MATH)


def inline_kernel(function: Function) -> Function:
    """A kernel that is always compiled into its callers, so that their loops still vectorise."""
    return _compile(function, fastmath=_FAST_MATH, forceinline=True)


def is_cached(function: Any) -> bool:
    """Whether an earlier run left this kernel on disk, so that a start need not compile it."""
    return any(Path(function.stats.cache_path).glob(f"*.{function.__name__}-*.nbc"))
