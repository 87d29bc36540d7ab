"""Where compiled kernels are kept: a cache that survives upgrades and read-only installs."""

import atexit
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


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

    Numba notices a change in a kernel's own file but not in what that uses, so the name hashes all of it. The install's
    path is no part of it, so a second install of the same text compiles nothing.
    """
    digest = hashlib.sha256(f"{version('numba')} {sys.version}".encode())
    sources = {*filter(_has_kernels, package_folder.glob("*.py")), *Path(__file__).parent.glob("*.py")}
    waiting = list(sources)
    while waiting:
        for name in re.findall(rb"^from chirptrack\.([\w.]+) import", waiting.pop().read_bytes(), re.MULTILINE):
            if (path := _PACKAGE / f"{name.decode().replace('.', '/')}.py").exists() and path not in sources:
                sources.add(path)
                waiting.append(path)
    for path in sorted(sources):
        digest.update(path.read_bytes())
    return cache_root() / f"{package_folder.name}-{digest.hexdigest()[:16]}"


def kernel_packages(within: str) -> set[Path]:
    """The folders that have kernels, in this folder of the package or below it."""
    return {path.parent for path in (_PACKAGE / within).rglob("*.py") if _has_kernels(path)}


def _has_kernels(path: Path) -> bool:
    return bool(re.search(rb"\n@\w*kernel\n", path.read_bytes()))
