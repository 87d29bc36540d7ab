"""Settings of the interpreter, for the processes that are our own: never for a program that imports us."""

import atexit
import ctypes
import gc
import platform

# Loading NumPy, SciPy and Numba makes a million objects and little garbage. Collecting after every 700, as Python does,
# takes a quarter of a start.
_YOUNG_OBJECTS = 20_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The most to which glibc raises these by itself, once it has seen an allocation that large.
_MAPPED_FROM_BYTES, _KEPT_BYTES = 32 << 20, 64 << 20


def collect_less_garbage() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # nor need they be searched on the way out


def reuse_freed_memory() -> None:
    """Have glibc keep what it would give back to the system, and then fault in again page by page."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _MAPPED_FROM_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
