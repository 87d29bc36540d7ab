"""What the cache's key follows, and what happens when Numba's private parts have moved."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.outside import ROOT

KEY = "import chirptrack.jit.cache as c; print(c.cache_folder(c._PACKAGE / 'toy').name)"
KERNELS = """
import numpy as np
import os
from chirptrack.jit import PLAIN, kernel
from chirptrack.realtime.conditioning import kernels
from chirptrack.tracking import life

out = np.zeros((1, 2), np.float32)
kernels.decimate(np.arange(9, dtype=np.float32) + 3, 1, np.array([[2, 0]], np.float32), 1, out)
record = np.zeros(1, life.LIFE)
print(out[0, 0], kernel(life.state)(record[0]), os.environ.get(PLAIN))
"""


def python(code, folder, **environment):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(folder)} | environment
    return subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True, check=True)


@pytest.mark.parametrize(
    "line",
    [
        "from chirptrack.toy import used",
        "from chirptrack.toy.used import K",
        "from chirptrack.toy import (\n    used as u,\n)",
    ],
)
def test_the_key_follows_what_a_kernel_imports_and_the_processor_asked_for(line, tmp_path):
    package = shutil.copytree(ROOT / "service/chirptrack/jit", tmp_path / "chirptrack/jit").parent
    (package / "__init__.py").touch()
    (toy := package / "toy").mkdir()
    (toy / "loop.py").write_text(f"{line}\n@kernel\ndef loop(): ...")

    def key(used, other, **environment):
        (toy / "used.py").write_text(used), (toy / "other.py").write_text(other)
        return python(KEY, tmp_path, **environment).stdout

    assert key("K = 1", "") == key("K = 1", "K = 2") != key("K = 2", "") != key("K = 2", "", NUMBA_CPU_NAME="generic")


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core import untyped_passes; del untyped_passes.LiteralPropagationSubPipelinePass",
        "import chirptrack.jit.compiler as ours; ours.llvm = None",
    ],
    ids=["a class has moved", "compiling fails"],
)
def test_kernels_still_run_with_one_warning_when_numba_differs(change, tmp_path):
    done = python(f"import numba; {change}\n{KERNELS}", tmp_path)
    assert done.stdout.split() == ["6.0", "0", "1"]
    assert len(done.stderr.splitlines()) == 1 and "this release of Numba differs" in done.stderr
