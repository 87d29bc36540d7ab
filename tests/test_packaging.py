"""What a wheel holds. `python -m tests.qualification.installs` installs one and runs the demo."""

import shutil
import subprocess
import sys
import zipfile

from tests.support.outside import ROOT


def test_the_wheel_holds_every_file_of_both_packages_and_nothing_else(tmp_path):
    source = tmp_path / "source"
    for folder in ("service", "clients"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {
        "/".join(path.relative_to(source).parts[1:]) for path in source.glob("*/chirptrack*/**/*") if path.is_file()
    }

    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    result = subprocess.run(build, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr

    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        entry_points = next(name for name in wheel.namelist() if name.endswith("entry_points.txt"))
        assert "chirptrack = chirptrack.commands:main" in wheel.read(entry_points).decode()
