"""Settings that hold for every test."""

import gc
import os

from hypothesis import settings

from chirptrack.interpreter import collect_less_garbage

collect_less_garbage()

# Tests run side by side, and threaded BLAS only fights them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection searches all that the tests import
