"""Run the tests at the two ends of what pyproject.toml allows, each in a new environment.

    python -m tests.qualification.versions lowest                      # every dependency at its lower bound
    python -m tests.qualification.versions newest --python python3.14  # the latest releases, on that Python

Further arguments go to pytest, in place of `SUBSET`. It needs pip's package index, and compiles the kernels again.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from tests.support.outside import ROOT
from tests.support.targets import report

# Between them these use every dependency, and the service as a process.
SUBSET = [
    "tests/jit",
    "tests/config",
    "tests/realtime/conditioning",
    "tests/offline/recordings",
    "tests/maths/estimation/test_estimator.py",
    "tests/maths/dwells/test_estimator.py",
    "tests/outputs/test_reporter.py",
    "tests/modes",
    "tests/realtime/runtime/test_service.py",
    "tests/realtime/runtime/test_security.py",
    "tests/realtime/workers",
    "tests/clients/test_publisher.py",
    "tests/clients/test_stone_soup.py",
    "tests/commands/test_process.py",
    "tests/commands/test_record.py",
    "tests/commands/test_serve.py",
    "tests/commands/test_simulate.py",
]
TEST_TOOLS = ["pytest", "hypothesis", "jsonschema", "psutil", "pyyaml"]


def requirements(end):
    """Of the package, and of the extras that users install."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines]
    lines = project["dependencies"] + extras
    return lines if end == "newest" else [at_lower_bound(Requirement(line)) for line in lines]


def at_lower_bound(requirement):
    (bound,) = (each.version for each in requirement.specifier if each.operator == ">=")
    return f"{requirement.name}=={bound}"


def succeeds(*arguments):
    return subprocess.run(list(map(str, arguments)), cwd=ROOT).returncode == 0


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("end", choices=["lowest", "newest"])
    parser.add_argument("--python", default=sys.executable)
    options, tests = parser.parse_known_args()
    python = scratch / "bin/python"
    install = [python, "-m", "pip", "install", "--no-compile", "--prefer-binary", "--progress-bar=off"]
    steps = {
        f"{options.python} makes an environment": [options.python, "-m", "venv", scratch],
        f"the {options.end} versions install together": [*install, ROOT, *requirements(options.end), *TEST_TOOLS],
        "the kernels compile": [python, "-m", "chirptrack", "compile"],
        "the tests pass": [python, "-m", "pytest", *(tests or SUBSET)],
    }
    checks = []
    for description, command in steps.items():
        checks.append((description, succeeds(*command)))
        if not checks[-1][1]:
            break
    return checks


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        report(*main(Path(folder)))
