"""Filling the cache of compiled kernels, on all cores, in processes that then give the compiler's memory back."""

import contextlib
import hashlib
import multiprocessing
import os
import platform
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from chirptrack.errors import InputError
from chirptrack.jit.cache import cache_folder, cache_root, kernel_packages
from chirptrack.realtime.workers.children import Child, cores, die_with_parent, join_parent

if TYPE_CHECKING:
    from chirptrack.config import Settings

Kind = Literal["block", "dwell"]

COMPILING = "compiling the kernels, which can take a minute on the first start"


def kind_of(settings: "Settings") -> Kind:
    return "dwell" if settings.build_dwell() else "block"


def kernels_cached(kind: Kind) -> bool:
    """Whether a `Compiler` has run to its end for this source and processor. It loads no compiler to find out."""
    return all(stamp.exists() for stamp in _stamps(kind))


def compile_kernels(*kinds: Kind, say: Callable[[str], object]) -> None:
    """Wait for those that are not yet cached, and say so if there are any."""
    if missing := [kind for kind in kinds if not kernels_cached(kind)]:
        say(COMPILING)
        with contextlib.closing(Compiler(*missing)) as compiler:
            compiler.is_done(wait=True)


class Compiler:
    """A child process that compiles what these kinds of block need."""

    def __init__(self, *kinds: Kind) -> None:
        cache_root()  # chosen before any child starts, so that all share it even if it is a temporary folder
        self._child = Child(__name__)
        self._child.link.send(kinds)

    def is_done(self, wait: bool = False) -> bool:
        try:
            return bool(self._child.link.receive(wait))
        except EOFError:
            raise InputError(
                f"compiling failed ({self._child.kill()}); see its messages above, and free memory"
            ) from None

    def close(self) -> None:
        self._child.kill()


def _estimators() -> None:
    from chirptrack.maths.estimation.warm_up import load_kernels

    for method in ("low-cost", "coherent"):
        load_kernels(method)


def _what_follows_a_fit() -> None:
    """`_estimators` comes to these last, and finds them in the cache if another core has had the time."""
    from chirptrack.maths.estimation.warm_up import load_later_kernels

    load_later_kernels()


def _tracker() -> None:
    from chirptrack.realtime import tracking

    tracking.compile_kernels()


def _filters() -> None:
    from chirptrack.realtime import conditioning

    conditioning.compile_kernels()


def _dwells() -> None:
    from chirptrack import Array
    from chirptrack.config.radar import DwellSettings, WaveformSettings
    from chirptrack.maths.radar.estimator import DwellEstimator
    from chirptrack.maths.radar.options import DwellOptions

    waveform = WaveformSettings(kind="sawtooth", frequency_hz=24e9, bandwidth_hz=1e8, sweep_s=32e-6, dechirped=True)
    dwell = DwellSettings(sweeps=16).build(waveform, Array.uniform_linear(4, 0.006))
    DwellEstimator(dwell, 1e6, 24e9, DwellOptions()).prepare()


# For each kind of block: the work, in the order in which it is begun, and the packages whose kernels that reaches.
_TASKS = {"block": (_estimators, _what_follows_a_fit, _tracker, _filters), "dwell": (_dwells, _filters)}
_PACKAGES = {
    "block": ("maths/estimation", "realtime/conditioning", "realtime/digest", "realtime/tracking"),
    "dwell": ("maths/radar", "realtime/conditioning"),
}


def _compile(kinds: tuple[Kind, ...]) -> None:
    tasks = dict.fromkeys(task for kind in kinds for task in _TASKS[kind])
    stamps = [stamp for kind in kinds for stamp in _stamps(kind)]
    forking = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(min(cores(), len(tasks)), forking, die_with_parent, (os.getpid(),)) as pool:
        for running in [pool.submit(task) for task in tasks]:
            running.result()
    for stamp in stamps:
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.touch()


def _stamps(kind: Kind) -> list[Path]:
    """An empty file in the cache of each package that has kernels."""
    name = f"complete-{hashlib.sha256(_processor().encode()).hexdigest()[:16]}"
    return [cache_folder(package) / name for within in _PACKAGES[kind] for package in kernel_packages(within)]


def _processor() -> str:
    """Kernels are compiled for one kind of processor, and a cache can reach another in an image or a home folder."""
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        return " ".join(re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE))
    return platform.machine()


if __name__ == "__main__":
    parent = join_parent()
    _compile(*parent.receive(wait=True))
    parent.send("done")
