"""NumPy, MATLAB and HDF5 files, with one array or several."""

import functools
import signal
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import scipy.io
from scipy.io import savemat

from chirptrack import InputError
from chirptrack.offline.recordings import matlab, open_recording
from tests.support.frontend import config_with
from tests.support.recordings import SAMPLES, assert_read_in_little_memory, read_all

CODES = np.rint(SAMPLES.real * 128)
PAIRS = np.stack([SAMPLES.real, SAMPLES.imag], -1)


def save_mat_73(path, arrays):
    """MATLAB's HDF5 form: a text header, the axes reversed, and complex values as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file.create_dataset(name, data=values, compression="gzip").attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SAVERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "small.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_mat_73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_array_that_fits_is_taken_and_otherwise_one_is_asked_for(tmp_path, name):
    path, others = tmp_path / name, {"fs": 1000.0, "times": np.arange(200.0), "positions": np.ones((4, 3))}
    SAVERS[name](path, others | {"rx": SAMPLES})
    values, _, (note,) = read_all(path)
    np.testing.assert_array_equal(values, SAMPLES)
    assert "'rx' is the one that fits" in note

    SAVERS[name](path, others | {"rx": SAMPLES, "tx": 2 * SAMPLES.T})
    with pytest.raises(InputError, match=rf"rx \(4, 200\), tx \(200, 4\), and more than one fits.* {name}:rx"):
        read_all(path)
    np.testing.assert_array_equal(read_all(tmp_path / f"{name}:tx")[0], 2 * SAMPLES)
    with pytest.raises(InputError, match="has no array 'ry'"):
        read_all(tmp_path / f"{name}:ry")
    with pytest.raises(InputError, match="none fits"):
        read_all(path, array={"sensors": 5})


def test_matlabs_axes_are_named_in_matlabs_order_and_a_struct_is_looked_into(tmp_path):
    cube = SAMPLES.reshape(4, 10, 20)
    savemat(tmp_path / "old", {"take": {"label": "first", "rx": cube}}, appendmat=False)
    save_mat_73(tmp_path / "new", {"take/rx": cube})
    config = config_with(tmp_path, input={"axes": ["channel", "sweep", "sample"]})
    for name in ("old", "new", "old:take/rx", "new:take/rx"):
        np.testing.assert_array_equal(next(open_recording(tmp_path / name, config)[0].frames()).samples, SAMPLES)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (np.asfortranarray(PAIRS), SAMPLES),
        (PAIRS.astype(np.float16), SAMPLES),
        (np.rec.fromarrays([SAMPLES.imag, SAMPLES.real], names="im,re"), SAMPLES),
        (SAMPLES.astype(np.clongdouble)[None], SAMPLES),
        (CODES.astype(np.int64), CODES),
        (np.asfortranarray(128 * PAIRS).astype(">i8"), 128 * SAMPLES),
    ],
)
def test_any_type_of_number_in_any_order(tmp_path, array, expected):
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy")[0], expected)


def test_an_old_mat_file_too_large_to_load_is_refused(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"rx": np.zeros((4, 10_000))}, do_compression=True)
    monkeypatch.setattr(matlab, "MAX_LOADED_BYTES", 100_000)
    with pytest.raises(InputError, match=r"-v7\.3"):
        read_all(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["small.npz", "v73.mat"])
def test_memory_does_not_grow_with_the_array(tmp_path, name):
    SAVERS[name](tmp_path / name, {"rx": np.zeros((4, 1 << 20), np.complex64)})
    assert_read_in_little_memory(tmp_path / name, 1 << 20)  # 32 MiB


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix_opening(kind, shape, name=b""):
    return element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, name)


def nested(opening, depth):
    """Matrices within one another, about an empty one."""
    sizes = ((len(opening) + 8) * level for level in range(depth, 0, -1))
    return b"".join(struct.pack("<II", 14, size) + opening for size in sizes) + element(14, b"")


def compressed(content, zeros_bytes=0):
    packed = zlib.compress(content + bytes(zeros_bytes))
    return struct.pack("<II", 15, len(packed)) + packed


MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
STRUCT = matrix_opening(2, (1, 1), b"s") + element(5, struct.pack("<i", 8)) + element(1, b"rx".ljust(8, b"\0"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (nested(matrix_opening(1, (1, 1), b"cells"), 50_000), "holds no array of numbers"),
        (nested(STRUCT, 50_000), "nests structs over 32 deep"),
        (element(14, matrix_opening(1, (1 << 30, 1 << 30), b"cells")), "holds no array of numbers"),
        (element(14, matrix_opening(6, (4, 50), b"rx") + element(9 ^ 128, bytes(1600))), "is damaged"),
        (compressed(struct.pack("<II", 14, 1700 << 20) + STRUCT), r"over 1 GiB to load.*-v7\.3"),
        (compressed(struct.pack("<II", 14, 200 << 20) + STRUCT), "unpack to 200 MiB, over 100 times its size"),
        (compressed(nested(STRUCT, 1), zeros_bytes=64 << 20), "is damaged"),
    ],
    ids=["cells", "structs", "many cells", "a flipped bit", "too large", "too empty", "larger than it says"],
)
def test_a_hostile_mat_file_is_refused_in_little_memory(tmp_path, content, words):
    (tmp_path / "a.mat").write_bytes(MAT_HEADER + content)
    assert_refused_in_little_memory(tmp_path / "a.mat", words)


def assert_refused_in_little_memory(path, words):
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        read_all(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 32 << 20


def test_a_flipped_bit_in_compressed_samples_is_noticed(tmp_path):
    SAVERS["v7.mat"](path := tmp_path / "a.mat", {"rx": SAMPLES})
    good = path.read_bytes()
    for at in range(200, len(good), 97):
        path.write_bytes(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])
        with pytest.raises(InputError, match="is damaged"):
            read_all(path)


def test_matlabs_own_files_read_as_scipy_reads_them():
    """SciPy ships files from versions 4 to 7.4, in both byte orders."""
    paths = sorted(Path(scipy.io.__file__).parent.glob("matlab/tests/data/test*_[4-7].*.mat"))
    if not paths:
        pytest.skip("this SciPy comes without its tests")
    compared = 0
    for path in (path for path in paths if "hdf5" not in path.name):
        theirs = scipy.io.loadmat(path)
        arrays = matlab.mat_arrays(path)
        plain = {name for name, value in theirs.items() if type(value) is np.ndarray and value.dtype.kind in "iufc"}
        assert plain == {name for name in arrays if "/" not in name}
        for name, array in arrays.items():
            top, *fields = name.split("/")
            expected = functools.reduce(lambda value, field: value[field][0, 0], fields, theirs[top])
            # SciPy leaves doubles that were stored as integers as such.
            expected = expected.astype(array.dtype) if expected.dtype.kind in "iu" else expected
            with array.open() as take:
                np.testing.assert_array_equal(take((slice(None),) * len(array.shape)), expected, strict=True)
            compared += 1
    assert compared > 40


@pytest.mark.parametrize(
    ("opening", "method", "words"),
    [
        (b"\x93NUMPY\2\0\xff\xff\xff\x7f", zipfile.ZIP_DEFLATED, r"no readable \.npy header"),
        (b"", zipfile.ZIP_BZIP2, "not compressed as NumPy does it"),
    ],
    ids=["a header without end", "bzip2"],
)
def test_a_hostile_npz_is_refused_in_little_memory(tmp_path, opening, method, words):
    with zipfile.ZipFile(tmp_path / "a.npz", "w", method) as archive:
        archive.writestr("rx.npy", opening + bytes(40 << 20))
    assert_refused_in_little_memory(tmp_path / "a.npz", words)


def test_an_npz_of_next_to_nothing_is_not_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("chirptrack.offline.recordings.arrays.HARMLESS_BYTES", 1 << 20)
    np.savez_compressed(tmp_path / "a.npz", rx=np.zeros((4, 1 << 16)))
    assert_refused_in_little_memory(tmp_path / "a.npz", "unpack to 2 MiB, over 100 times its size")


@pytest.mark.parametrize(
    ("shape", "chunks", "content", "words"),
    [
        ((4, 10**14), (4, 1024), None, "over 100 times its size"),
        ((4, 200), (4, 1 << 25), None, "unpack to 1,024 MiB"),
        ((4, 200_000), (4, 200_000), b"a chunk that is far too short", "is damaged"),
    ],
    ids=["endless", "a huge chunk", "what crashes the library"],
)
def test_a_hostile_hdf5_file_is_refused_and_leaves_no_process(tmp_path, shape, chunks, content, words):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("rx", shape, "c8", maxshape=(4, None), chunks=chunks, compression="gzip")
        if content:
            dataset.id.write_direct_chunk((0, 0), zlib.compress(content))
    before = psutil.Process().children()
    assert_refused_in_little_memory(tmp_path / "a.h5", words)
    assert set(psutil.Process().children()) <= set(before)


@pytest.mark.parametrize(("work", "status"), [("while True: pass", -signal.SIGPROF), ("bytes(600 << 20)", 1)])
def test_the_hdf5_librarys_time_and_memory_are_limited(work, status):
    code = f"import hdf5_child as child; child._BASE_S = 0.2; child._allow(0, 0); bytes(100 << 20); print(1)\n{work}"
    done = subprocess.run([sys.executable, "-uBc", code], cwd=Path(matlab.__file__).parent, capture_output=True)
    assert (done.stdout, done.returncode) == (b"1\n", status)
