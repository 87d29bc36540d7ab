import dataclasses

import pytest

from chirptrack.tracking.signals.fragments import are_halves, other_fragments
from tests.support.tracking import BLOCK_S, graded, made_up_source

WHOLE = made_up_source(10, (50, 9))


@pytest.mark.parametrize(
    ("doa_deg", "first_coefficient", "fields", "is_fragment"),
    [
        pytest.param(10, -200, {}, False, id="another signal on the bearing"),
        pytest.param(10, -200, {"fit_quality": 0.3}, True, id="part of a flyback"),
        pytest.param(40, -200, {"fit_quality": 0.3}, False, id="a pulse elsewhere"),
        pytest.param(11, 55, {}, True, id="a split signal"),
        pytest.param(30, 50, {"amplitude": 0.2}, True, id="the rest of a curved wavefront"),
        pytest.param(30, 50, {}, False, id="an equal pair"),
    ],
)
def test_what_counts_as_a_fragment(doa_deg, first_coefficient, fields, is_fragment):
    other = dataclasses.replace(made_up_source(doa_deg, (first_coefficient, 9)), **fields)
    assert other_fragments(1, graded([WHOLE, other]), BLOCK_S).tolist() == [is_fragment, False]


def test_halves_are_both_partial():
    half = dataclasses.replace(WHOLE, fit_quality=0.5)
    assert are_halves(half, half)
    assert not are_halves(half, WHOLE)
