"""A kernel's `range` against Python's."""

from itertools import product

import numpy as np

from chirptrack.jit import inline_kernel, kernel


@inline_kernel
def listed(indices, out):
    count = 0
    for index in indices:
        out[count] = index
        count += 1
    return count


@kernel
def three_forms(first, stop, step, out):
    return listed(range(stop), out[0]), listed(range(first, stop), out[1]), listed(range(first, stop, step), out[2])


def test_ranges_count_as_pythons_do():
    out = np.empty((3, 20), int)
    for first, stop, step in product((-7, 0, 1, 6), (-5, 0, 1, 6, 7), (-3, -1, 1, 2, 8)):
        counts = three_forms(first, stop, step, out)
        found = [row[:count].tolist() for row, count in zip(out, counts, strict=True)]
        assert found == [[*range(stop)], [*range(first, stop)], [*range(first, stop, step)]]


def test_a_step_of_zero_gives_nothing():
    out = np.empty((3, 20), int)
    assert three_forms(0, 5, 0, out)[2] == three_forms(5, 0, 0, out)[2] == 0
