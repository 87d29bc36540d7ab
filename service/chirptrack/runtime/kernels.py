"""Filling the cache of compiled kernels. As a child process it does just that, and gives the compiler's memory back."""

import contextlib
import hashlib
import platform
import re
from pathlib import Path

from chirptrack.jit import cache_folder
from chirptrack.workers.children import join_parent


def kernels_cached() -> bool:
    """Whether `compile_kernels` has run to its end for this source and processor. It loads no compiler to find out."""
    return all(stamp.exists() for stamp in _stamps())


def compile_kernels() -> None:
    from chirptrack import Array, Estimator, conditioning, tracking

    stamps = _stamps()
    for method in ("low-cost", "sequential", "coherent"):
        array = Array.uniform_linear(8, 1.5, 1500)
        Estimator(array, sample_rate_hz=100, carrier_hz=450, order=2, method=method).prepare(128)
    conditioning.compile_kernels()
    tracking.compile_kernels()
    for stamp in stamps:
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.touch()


def _stamps() -> list[Path]:
    """An empty file in the cache of each package that has kernels."""
    sources = Path(__file__).parents[1].rglob("*.py")
    packages = {path.parent for path in sources if re.search(rb"\n@kernel\b", path.read_bytes())}
    name = f"complete-{hashlib.sha256(_processor().encode()).hexdigest()[:16]}"
    return [cache_folder(package) / name for package in packages]


def _processor() -> str:
    """Kernels are compiled for one kind of processor, and a cache can reach another in an image or a home folder."""
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        return " ".join(re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE))
    return platform.machine()


if __name__ == "__main__":
    parent = join_parent()
    compile_kernels()
    parent.send("done")
