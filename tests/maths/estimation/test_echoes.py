import dataclasses

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from chirptrack.maths.estimation.echoes import mark_echoes
from tests.support.tracking import made_up_source, tabulate

CHIRP = (20, 60)


def copy(series, lag_s=0.0, amplitude=1.0, **fields):
    coefficients = Polynomial([0, *series])(Polynomial([-lag_s, 1])).coef[1:]
    padded = np.pad(coefficients, (0, len(series) - len(coefficients)))
    return dataclasses.replace(made_up_source(10, padded, **fields), amplitude=amplitude)


def marks(*sources):
    table = tabulate(sources)
    mark_echoes(table, len(sources[0].phase_coefficients), 1.28, 128)
    return [None if np.isnan(index) else index for index in table["echo_of"]]


@pytest.mark.parametrize("series", [CHIRP, (20, -60), (-100, 0, 175), (-100, -12, 175, 12)])
def test_the_later_of_two_copies_is_the_echo_even_if_it_is_stronger(series):
    assert marks(copy(series), copy(series, 0.1, 0.5)) == [None, 0]
    assert marks(copy(series, 0.1), copy(series, 0.0, 0.2)) == [1, None]


def test_every_echo_names_the_first_arrival():
    assert marks(copy(CHIRP, 0.2), copy(CHIRP, 0.9, 0.9), copy(CHIRP, 0.0, 0.8), copy((0, -60))) == [2, 2, None, None]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        pytest.param(copy(CHIRP), copy(CHIRP, 0.001), id="a close pair"),
        pytest.param(copy(CHIRP), copy(CHIRP, 1.5), id="over a block later"),
        pytest.param(copy(CHIRP), copy((5, 66)), id="another chirp rate"),
        pytest.param(copy(CHIRP), copy((5, 66), fit_quality=0.3, duty=0.3), id="a pulse with another chirp rate"),
        pytest.param(copy((20, 0.5)), copy((19.5, 0.5)), id="tones"),
        pytest.param(copy((20,)), copy((15,)), id="order 1"),
        pytest.param(copy(CHIRP), copy(CHIRP, -0.1, 0.3, fit_quality=0.1), id="a sidelobe ahead"),
        pytest.param(copy(CHIRP), copy(CHIRP, -0.1, 0.01), id="a ripple ahead"),
    ],
)
def test_no_echo(one, other):
    assert marks(one, other) == [None, None]


def test_a_poor_fit_to_reverberation_may_have_another_chirp_rate():
    assert marks(copy(CHIRP), copy((-10, 80), amplitude=0.3, fit_quality=0.2)) == [None, 0]


def test_frequencies_a_sample_rate_apart_are_alike():
    assert marks(copy((-300, 400)), copy((-300 + 200 * np.pi, 400), 0.05)) == [None, 0]
