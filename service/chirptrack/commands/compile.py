"""`chirptrack compile`."""

import time


def compile() -> None:
    """Compile the kernels for this machine now, so that no later start has to."""
    from chirptrack.jit.cache import cache_root
    from chirptrack.realtime.runtime.kernels import compile_kernels
    from chirptrack.text import one_line

    start_s = time.monotonic()
    compile_kernels("block", "dwell", say=lambda notice: print(notice, flush=True))
    print(one_line(f"the kernels are ready in {cache_root()} ({time.monotonic() - start_s:.0f} s)"))
