"""Settings that hold for every test."""

import os

from hypothesis import settings

# Tests run side by side, and threaded BLAS only fights them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
