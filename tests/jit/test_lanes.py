"""Lanes against NumPy, and what the decorators promise."""

from types import SimpleNamespace

import numpy as np
import pytest

from chirptrack.jit import cache, inline_kernel, kernel, shared_kernel
from chirptrack.jit.lanes import (
    DOUBLES,
    bits,
    conj,
    counting_from,
    larger,
    largest,
    load,
    power,
    scratch,
    store,
    total,
    where,
)


@kernel
def mixed(a, b, length, out):
    sums, peak = 0j, 0.0
    for n in range(0, length, DOUBLES):
        x, y = load(a[:length], n), load(b, n)
        store((2 - conj(y)) * y * 1j + where(x > 0.1, x, -1.0) / 4, out, n)
        sums, peak = sums + x * y, larger(power(y), peak)
    return total(sums), largest(peak), bits(counting_from(2) < length)


@pytest.mark.parametrize("length", [1, 3, DOUBLES, 2 * DOUBLES + 1])
def test_rows_of_any_length(length):
    random = np.random.default_rng(length)
    x, parts, room = random.normal(size=40), random.normal(size=(2, length)), np.full(3 * length, np.nan)
    y, out = parts[0] + 1j * parts[1], room[: 2 * length].reshape(2, length)
    flags = (1 << min(max(length - 2, 0), DOUBLES)) - 1
    assert mixed(x, parts, length, out) == pytest.approx((x[:length] @ y, max(abs(y)) ** 2, flags))
    wanted = (2 - y.conj()) * y * 1j + np.where(x > 0.1, x, -1)[:length] / 4
    np.testing.assert_allclose(out[0] + 1j * out[1], wanted)
    assert np.isnan(room[2 * length :]).all()


@kernel
def transposed_twice(values, out):
    rows, columns = values.shape
    turned, fixed = scratch(columns, rows), scratch(2)
    for i in range(rows):
        for j in range(columns):
            turned[j, i] = values[i, j]
    fixed[0], fixed[1] = -1, -1
    for i in range(rows):
        for j in range(columns):
            out[i, j] = turned[j, i]
    return turned.shape, turned.strides


@pytest.mark.parametrize("shape", [(1, 1), (3, 11), (40, 7)])
def test_scratch_of_a_shape_that_is_known_only_at_the_call(shape):
    values, out = np.random.default_rng(0).normal(size=shape), np.empty(shape)
    assert transposed_twice(values, out) == (shape[::-1], (8 * shape[0], 8))
    np.testing.assert_array_equal(out, values)


def test_an_inline_kernel_cannot_return_an_array():
    same = inline_kernel(lambda values: values)
    with pytest.raises(TypeError, match="returns an array"):
        kernel(lambda values: same(values)[0])(np.zeros(3))


def test_the_cache_follows_what_a_kernel_imports(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    (tmp_path / "loops").mkdir()
    (tmp_path / "loops/sums.py").write_text("from chirptrack.near import x\n\n@kernel\ndef f(): ...")
    (tmp_path / "near.py").write_text("from chirptrack.far import x")
    folders = []
    for name, text in (("far.py", "x = 1"), ("loops/plain.py", "y = 2"), ("far.py", "x = 2")):
        (tmp_path / name).write_text(text)
        folders.append(cache.cache_folder.__wrapped__(tmp_path / "loops"))
    assert folders[0] == folders[1] != folders[2]


@shared_kernel
def doubled(thing):
    return 2 * thing.size


@kernel
def first_doubled(table):
    return doubled(table[0])


def test_a_shared_kernel_serves_records_and_objects():
    assert first_doubled(np.array([(4.0,)], [("size", float)])) == doubled(SimpleNamespace(size=4.0)) == 8
