"""Programs and data from outside the repository that some tests need."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
QUIET_CHROMIUM = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def missing(reason):
    """Skip for want of a program, except in CI, which installs them all."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI must have it")
    pytest.skip(reason)


def program(name):
    return shutil.which(name) or missing(f"{name} is not installed")


def shared(relative_path):
    """Other people's data, which stays out of the repository, in a folder `shared` beside it."""
    path = ROOT.parent / "shared" / relative_path
    if not path.exists():
        pytest.skip(f"../shared/{relative_path} is absent: it is outside data that the repository does not hold")
    return path
