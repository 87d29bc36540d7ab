"""For scripts that measure the service against its targets. Import this before NumPy."""

import os
import sys

from tests.support.outside import ROOT

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MAX_PROCESS_MB = 250


def example(name, **sections):
    """The settings in config/NAME.toml, with some keys replaced."""
    from chirptrack.config import Settings
    from chirptrack.config.files import read_table
    from tests.support.service import merged

    return Settings(**merged(read_table(ROOT / "config" / f"{name}.toml"), sections))


def report(*checks):
    """Print each (description, passed), and exit with failure unless all passed."""
    for description, passed in checks:
        print(f"{'ok  ' if passed else 'FAIL'} {description}", flush=True)
    sys.exit(not all(passed for _, passed in checks))


def peak_mb(process):
    """The most memory that a psutil process has ever had resident."""
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
