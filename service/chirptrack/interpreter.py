"""Settings of the interpreter, for the processes that are our own: never for a program that imports us."""

import atexit
import gc

# Loading NumPy, SciPy and Numba makes a million objects and little garbage. Collecting after every 700, as Python does,
# takes a quarter of a start.
_YOUNG_OBJECTS = 20_000


def collect_less_garbage() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # nor need they be searched on the way out
