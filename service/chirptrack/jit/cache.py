"""Where compiled kernels are kept: a cache that survives upgrades and read-only installs."""

import atexit
import contextlib
import functools
import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from chirptrack.jit import PLAIN

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (chirptrack(?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_SETTINGS = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_BOUNDSCHECK", "NUMBA_OPT", PLAIN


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
    key = hashlib.sha256(_target().encode())
    sources = {*filter(_has_kernels, package_folder.glob("*.py")), *Path(__file__).parent.glob("*.py")}
    waiting = list(sources)
    while waiting:
        new = _imported_by(waiting.pop()) - sources
        sources |= new
        waiting += new
    for path in sorted(sources):
        key.update(path.read_bytes())
    return cache_root() / f"{package_folder.name}-{key.hexdigest()[:16]}"


def cache_folders() -> list[Path]:
    """Of all the packages that have kernels."""
    return sorted(map(cache_folder, {path.parent for path in _PACKAGE.rglob("*.py") if _has_kernels(path)}))


def _target() -> str:
    """What machine code depends on beside the source. A cache can reach another processor in an image or a home."""
    chosen = [os.environ.get(name, "") for name in _SETTINGS]
    processor = platform.machine()
    if os.environ.get("NUMBA_CPU_NAME", "").lower() != "generic":
        with contextlib.suppress(OSError):
            first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
            processor = " ".join(re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE))
    return repr([version("numba"), version("llvmlite"), sys.version, processor, chosen])


@functools.cache
def _imported_by(path: Path) -> set[Path]:
    """Our own modules, whether an import names them before `import` or after it."""
    found: set[Path] = set()
    for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        stem = _PACKAGE.joinpath(*module.split(".")[1:])
        found.add(stem.with_suffix(".py"))
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            found.add(stem / f"{name}.py" if (stem / f"{name}.py").exists() else stem / "__init__.py")
    return set(filter(Path.is_file, found))


@functools.cache
def _has_kernels(path: Path) -> bool:
    return bool(re.search(rb"\n@\w*kernel\n", path.read_bytes()))
