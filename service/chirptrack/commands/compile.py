"""`chirptrack compile`."""

import time

from chirptrack.errors import InputError


def compile() -> None:
    """Compile the kernels for this machine now, so that no later start has to."""
    from chirptrack.jit.cache import cache_root
    from chirptrack.modes import mode_classes
    from chirptrack.realtime.runtime.kernels import compile_kernels, missing_warm_ups
    from chirptrack.text import one_line

    start_s = time.monotonic()
    compile_kernels(*mode_classes(), say=lambda notice: print(notice, flush=True))
    if missing_warm_ups(*mode_classes()):
        raise InputError(f"the kernels could not be kept in {cache_root()}: make room there, or set NUMBA_CACHE_DIR")
    print(one_line(f"the kernels are ready in {cache_root()} ({time.monotonic() - start_s:.0f} s)"))
