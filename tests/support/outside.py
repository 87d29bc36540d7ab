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
    """Other people's data, which stays out of the repository (docs/development.md)."""
    folder = os.environ.get("CHIRPTRACK_TEST_DATA")
    if not folder or not Path(folder, relative_path).exists():
        pytest.skip(f"{relative_path} is outside data: set CHIRPTRACK_TEST_DATA to a folder that holds it")
    return Path(folder, relative_path).absolute()
