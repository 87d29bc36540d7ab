"""The layout that docs/architecture.md describes."""

import ast
import functools
import os
import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from chirptrack.modes import MODES
from tests.support.outside import ROOT
from tests.support.service import SONAR, Service, write_config

PACKAGE = ROOT / "service/chirptrack"
LAYERS = (
    "jit",
    "maths",
    "config",
    "tracking",
    "modes",
    "outputs",
    "realtime",
    "fusion",
    "simulation",
    "offline",
    "commands",
)
# What belongs to one mode. A scene has such sections too, and a message such a key.
PARTS_OF_MODES = (
    *(f"modes.{name}" for name in MODES),
    "maths.dwells",
    "maths.model.dwell",
    "config.radar",
    "tracking.",
)
NEW_MODE = """
import numpy as np
from chirptrack.maths.detections import Detections, blank_sources
from chirptrack.modes.base import Mode
from chirptrack.modes.processor import Processor
from chirptrack.tracking.base import Tracker

class Power(Processor):
    def prepare(self, tuning): pass
    def process(self, samples, info, allow_refine=True):
        return Detections(blank_sources(0), 1, 1 / (1 / float(np.mean(abs(samples) ** 2))), "power")

class Blind(Tracker):
    def _follow(self, info, detections): assert detections.noise_power != 9, "nine"
    def _describe(self): return []
    def _clear(self): pass

class MODE(Mode):
    name = "power"
    is_asked_for = staticmethod(lambda settings: True)
    def processor(self): return Power()
    def tracker(self): return Blind(self.settings.tracking)
"""


@functools.cache
def nodes_of(path):
    name = path.relative_to(ROOT).as_posix()
    return [(name, node) for node in ast.walk(ast.parse(path.read_text()))]


def nodes(*folders):
    return (each for folder in folders for path in (PACKAGE / folder).rglob("*.py") for each in nodes_of(path))


def imports(*folders):
    for path, node in nodes(*folders):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("chirptrack."):
            yield from ((path, f"{node.module}.{each.name}".removeprefix("chirptrack.")) for each in node.names)


def test_each_layer_imports_only_those_below_it():
    upward = {
        (layer, name)
        for level, layer in enumerate(LAYERS)
        for _, name in imports(layer)
        if name.partition(".")[0] in LAYERS[level + 1 :]
    }
    assert upward <= {("config", "modes.mode_of"), ("simulation", "offline.recordings.SigmfWriter")}


def test_the_service_the_outputs_and_the_tools_name_no_mode():
    folders = "realtime", "outputs", "fusion", "offline", "commands"
    imported = [each for each in imports(*folders) if each[1].startswith(PARTS_OF_MODES)]
    assert [each for each in imported if each[1] != "tracking.life.STATES"] == []
    for path, node in nodes(*folders):
        if isinstance(node, ast.Attribute) and node.attr in ("dwell", "waveform", "build_dwell", "name"):
            owner = ast.unparse(node.value)
            assert not owner.endswith(("mode", "mode_of(settings)") if node.attr == "name" else ("settings", "mode")), (
                path
            )
        assert not (isinstance(node, ast.Compare) and {ast.unparse(node.comparators[0])} & set(map(repr, MODES))), path


def test_a_class_name_has_one_meaning():
    """A message's models share the names of what they describe."""
    names = Counter(
        node.name
        for path, node in nodes(".", "../../clients")
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_") and not path.endswith("/messages.py")
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.fixture
def with_new_mode(tmp_path):
    """The environment of a copy of the package that has one more folder, and one changed line."""
    copy = shutil.copytree(PACKAGE, tmp_path / "chirptrack")
    (copy / "modes/power").mkdir()
    (copy / "modes/power/mode.py").write_text(NEW_MODE)
    (copy / "modes/__init__.py").write_text(
        (copy / "modes/__init__.py").read_text().replace("MODES = ", 'MODES = "power", ')
    )
    return {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT / "clients")])}


def test_a_new_mode_is_one_folder_and_one_line(with_new_mode, tmp_path):
    np.save(tmp_path / "a.npy", np.full((8, 256), 2, np.complex64))
    arguments = "process", "a.npy", "-c", write_config(tmp_path / "c.toml", SONAR), "--csv", "a.csv", "--plot", "a.png"
    run = [sys.executable, "-m", "chirptrack", *arguments]
    done = subprocess.run(run, cwd=tmp_path, env=os.environ | with_new_mode, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count('"noise_power":4.0,"method":"power"') == 2, done.stderr


def test_a_fault_in_a_modes_processor_or_tracker_is_counted_and_traced_and_costs_one_block(with_new_mode, tmp_path):
    with Service(tmp_path, environment=with_new_mode) as service:
        service.sender().send(np.repeat(np.array([[1, 0, 3, 2]] * 8, np.complex64), 128, axis=1))
        status = service.wait_for_status(lambda status: status["blocks"]["estimated"] == 2)
        assert [each["noise_power"] for each in service.wait_for("detections", 3)] == [1, 9, 4]
    assert status["blocks"]["failed"] == 2
    assert all(
        text in service.log for text in ("ZeroDivisionError", "in process", "AssertionError: nine", "in _follow")
    )
