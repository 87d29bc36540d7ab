"""A damaged cache heals, whoever meets it first."""

import os
import shutil

import numpy as np
import pytest

from chirptrack.jit import chosen_compiler, compiler, plain, store
from chirptrack.jit.cache import cache_folders, cache_root
from chirptrack.modes import mode_classes
from chirptrack.realtime.runtime.kernels import _stamps, compile_kernels
from tests.support.service import run_command

DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros inside": lambda data: data[:1024] + bytes(4096) + data[5120:],
    "all zeros": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:2000] + bytes([data[2000] ^ 1]) + data[2001:],
}
COMPILERS = pytest.mark.parametrize("chosen", [compiler, plain], ids=["ours", "plain"])


def doubled(values):
    return 2 * values[0]


def run(chosen, dtype=float):
    """As a new process would. Says whether it had to compile."""
    fresh = chosen.define(doubled)
    assert fresh(np.array([3], dtype)) == 6
    return bool(fresh.stats.cache_misses)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    chosen_compiler()
    monkeypatch.setattr(store, "cache_folder", lambda _: tmp_path / "kernels")
    store._warn_once.cache_clear()
    return tmp_path / "kernels"


@COMPILERS
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_kernel_is_compiled_again_once(chosen, damage, folder, caplog):
    assert [run(chosen), run(chosen), caplog.text] == [True, False, ""]
    [file] = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(chosen), run(chosen)] == [True, False]
    assert caplog.text.count("holds damaged files") == 1


@COMPILERS
def test_writers_share_no_file_and_none_passes_for_another(chosen, folder):
    """So it cannot matter in what order two processes write."""
    run(chosen, float)
    [first] = folder.iterdir()
    shutil.rmtree(folder)
    run(chosen, int)
    [second] = folder.iterdir()
    shutil.copy(second, first)
    assert [run(chosen, float), run(chosen, int), run(chosen, float)] == [True, False, False]


def test_a_kernel_that_cannot_be_kept_still_runs(folder, caplog):
    folder.write_text("in the way")
    assert [run(compiler), run(compiler)] == [True, True]
    assert caplog.text.count("cannot write") == 1


def test_plain_numba_keeps_its_own_files_if_their_interface_has_changed(folder, monkeypatch):
    monkeypatch.setattr(plain, "KernelFiles", type("Other", (), {"load": lambda self: 0, "save": lambda self: 0}))
    run(plain)
    assert not run(plain) and not folder.exists()


@pytest.fixture
def cache(tmp_path):
    """A copy of the full cache, for commands that are run with `environment`."""
    compile_kernels(*mode_classes(), say=print)
    for each in filter(os.path.isdir, (*cache_folders(), _stamps([doubled])[0].parent)):
        shutil.copytree(each, tmp_path / "chirptrack" / each.relative_to(cache_root()))
    return tmp_path / "chirptrack"


def environment(cache):
    return os.environ | {"NUMBA_CACHE_DIR": str(cache.parent)}


@pytest.mark.slow
def test_compile_mends_a_damaged_kernel_a_damaged_stamp_and_a_lost_folder(cache):
    def compiled():
        done = run_command("compile", env=environment(cache), timeout_s=600)
        assert done.returncode == 0, done.stderr
        return "compiling" in done.stdout, done.stderr.count("holds damaged files")

    [folder], [stamp] = cache.glob("conditioning-*"), cache.glob("complete-*/*.compile_kernels")
    for damaged in (*folder.glob("*.decimate-*"), *cache.glob("complete-*/*dwells*")):
        damaged.write_bytes(DAMAGE["zeros inside"](damaged.read_bytes()))
    assert compiled() == (True, 1)
    shutil.rmtree(folder)
    assert stamp.exists()
    assert [compiled(), compiled()] == [(True, 0), (False, 0)]
    assert len(list(folder.iterdir())) >= 2


def test_compile_does_not_say_ready_when_it_cannot_write(cache):
    for file in cache.glob("conditioning-*/*"):
        file.unlink(), file.mkdir()
    done = run_command("compile", env=environment(cache), timeout_s=600)
    assert done.returncode == 2 and "ready" not in done.stdout
    assert "error: the kernels could not be kept" in done.stderr
    assert not list(cache.rglob("*.partial"))
