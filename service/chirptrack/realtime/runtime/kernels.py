"""Filling the cache of compiled kernels, on all cores, in processes that then give the compiler's memory back."""

import contextlib
import functools
import hashlib
import multiprocessing
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from chirptrack.errors import InputError
from chirptrack.jit import chosen_compiler
from chirptrack.jit.cache import cache_folders, cache_root
from chirptrack.jit.store import files_used, read_checked, write_checked
from chirptrack.modes.base import Mode, WarmUp
from chirptrack.realtime import conditioning
from chirptrack.realtime.workers.children import Child, cores, die_with_parent, join_parent

COMPILING = "compiling the kernels, which can take a minute on the first start"


def missing_warm_ups(*modes: Mode | type[Mode]) -> list[WarmUp]:
    """Those that no `Compiler` has run to their end, for this source and processor, or that have lost a file since."""
    chosen_compiler()  # which decides where the cache is, and warns here and not in every child
    needed = dict.fromkeys([*(each for mode in modes for each in mode.warm_ups), conditioning.compile_kernels])
    is_sound = functools.cache(lambda name: read_checked(cache_root() / name) is not None)

    def is_cached(stamp: Path) -> bool:
        names = read_checked(stamp)
        # Every file is read, so that all the damage is found and reported here.
        return names is not None and not [name for name in names.decode().splitlines() if not is_sound(name)]

    return [each for each, stamp in zip(needed, _stamps(needed), strict=True) if not is_cached(stamp)]


def compile_kernels(*modes: Mode | type[Mode], say: Callable[[str], object]) -> None:
    """Wait for those that are not yet cached, and say so if there are any."""
    if missing := missing_warm_ups(*modes):
        say(COMPILING)
        with contextlib.closing(Compiler(missing)) as compiler:
            compiler.is_done(wait=True)


class Compiler:
    """A child process that runs these."""

    def __init__(self, warm_ups: list[WarmUp]) -> None:
        self._child = Child(__name__)
        self._child.link.send(warm_ups)

    def is_done(self, wait: bool = False) -> bool:
        try:
            return bool(self._child.link.receive(wait))
        except EOFError:
            raise InputError(
                f"compiling failed ({self._child.kill()}); see its messages above, and free memory"
            ) from None

    def close(self) -> None:
        self._child.kill()


def _compile(warm_ups: list[WarmUp]) -> None:
    forking = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(min(cores(), len(warm_ups)), forking, die_with_parent, (os.getpid(),)) as pool:
        list(pool.map(_warm_up, warm_ups, _stamps(warm_ups)))


def _warm_up(warm_up: WarmUp, stamp: Path) -> None:
    warm_up()
    write_checked(stamp, "\n".join(str(path.relative_to(cache_root())) for path in sorted(files_used)).encode())


def _stamps(warm_ups: Iterable[WarmUp]) -> list[Path]:
    """For each, the file that lists the kernels' files that it needs."""
    key = hashlib.sha256(" ".join(folder.name for folder in cache_folders()).encode()).hexdigest()[:16]
    return [cache_root() / f"complete-{key}" / f"{each.__module__}.{each.__name__}" for each in warm_ups]


if __name__ == "__main__":
    parent = join_parent()
    _compile(*parent.receive(wait=True))
    parent.send("done")
