"""`chirptrack compile`."""

import time


def compile() -> None:
    """Compile the kernels for this machine now, so that no later start has to."""
    from chirptrack.jit import cache_root
    from chirptrack.realtime.runtime.kernels import compile_kernels, kernels_cached
    from chirptrack.text import one_line

    start_s = time.monotonic()
    if not (kernels_cached("block") and kernels_cached("dwell")):
        print("compiling the kernels, which takes a minute or two", flush=True)
    compile_kernels("block")
    compile_kernels("dwell")
    print(one_line(f"the kernels are ready in {cache_root()} ({time.monotonic() - start_s:.0f} s)"))
