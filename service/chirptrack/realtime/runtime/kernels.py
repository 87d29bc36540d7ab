"""Filling the cache of compiled kernels. As a child process it does just that, and gives the compiler's memory back."""

import contextlib
import hashlib
import platform
import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from chirptrack.jit import cache_folder
from chirptrack.realtime.workers.children import join_parent

if TYPE_CHECKING:
    from chirptrack.config import Settings

Kind = Literal["block", "dwell"]

# The packages whose kernels each kind of block needs.
_PACKAGES: dict[Kind, tuple[str, ...]] = {
    "block": ("maths/estimation", "realtime/conditioning", "realtime/tracking"),
    "dwell": ("maths/radar", "realtime/conditioning"),
}


def kind_of(settings: "Settings") -> Kind:
    return "dwell" if settings.build_dwell() else "block"


def kernels_cached(kind: Kind) -> bool:
    """Whether `compile_kernels` has run to its end for this source and processor. It loads no compiler to find out."""
    return all(stamp.exists() for stamp in _stamps(kind))


def compile_kernels(kind: Kind) -> None:
    from chirptrack.realtime import conditioning

    stamps = _stamps(kind)
    (_compile_for_dwells if kind == "dwell" else _compile_for_blocks)()
    conditioning.compile_kernels()
    for stamp in stamps:
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.touch()


def _compile_for_blocks() -> None:
    from chirptrack import Array, Estimator
    from chirptrack.realtime import tracking

    for method in ("low-cost", "sequential", "coherent"):
        array = Array.uniform_linear(8, 1.5, 1500)
        Estimator(array, sample_rate_hz=100, carrier_hz=450, order=2, method=method).prepare(128)
    tracking.compile_kernels()


def _compile_for_dwells() -> None:
    from chirptrack import Array
    from chirptrack.config.radar import DwellSettings, WaveformSettings
    from chirptrack.maths.radar.estimator import DwellEstimator
    from chirptrack.maths.radar.options import DwellOptions

    waveform = WaveformSettings(kind="sawtooth", frequency_hz=24e9, bandwidth_hz=1e8, sweep_s=32e-6, dechirped=True)
    dwell = DwellSettings(sweeps=16).build(waveform, Array.uniform_linear(4, 0.006))
    DwellEstimator(dwell, 1e6, 24e9, DwellOptions()).prepare()


def _stamps(kind: Kind) -> list[Path]:
    """An empty file in the cache of each package that has kernels."""
    sources = (path for package in _PACKAGES[kind] for path in (Path(__file__).parents[2] / package).rglob("*.py"))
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
    compile_kernels(*parent.receive(wait=True))
    parent.send("done")
