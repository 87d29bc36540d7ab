"""NumPy, MATLAB and HDF5 files, with one array or several."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from chirptrack import InputError
from chirptrack.offline.recordings import array_files, open_recording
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
    monkeypatch.setattr(array_files, "MAX_LOADED_BYTES", 100_000)
    with pytest.raises(InputError, match=r"-v7\.3"):
        read_all(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["small.npz", "v73.mat"])
def test_memory_does_not_grow_with_the_array(tmp_path, name):
    SAVERS[name](tmp_path / name, {"rx": np.zeros((4, 1 << 20), np.complex64)})
    assert_read_in_little_memory(tmp_path / name, 1 << 20)  # 32 MiB
