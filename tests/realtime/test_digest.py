import json
import sys

import numpy as np
import pytest

from chirptrack import Array, Estimator
from chirptrack.jit import kernel
from chirptrack.maths.decimals import rounded
from chirptrack.maths.estimation.result import Estimate
from chirptrack.maths.estimation.table import Findings
from chirptrack.realtime.digest.json_rows import RowWriter
from chirptrack.realtime.digest.making import digest_of
from chirptrack_clients import messages
from tests.support.tracking import made_up_source
from tests.support.wire import paper_blocks

WRITER = RowWriter([0], whole=-1)


@kernel
def round_all(values):
    for k in range(len(values)):
        values[k] = rounded(values[k])


def written(*values):
    return WRITER.write(np.array(values, float)).decode()[2:-2].split("],[")


def assert_published_exactly(estimate):
    keys = messages.Source.model_fields
    expected = [{key: getattr(source, key, None) for key in keys} for source in estimate.sources]
    assert json.loads(digest_of(estimate).sources_json) == json.loads(json.dumps(expected))


def test_numbers_are_written_as_people_do():
    assert written(0, 1, -25.5, 0.1, 1200, 1e-5, -1.25e-6, 1e14, 1e15, 77e9, 0.333333333333333, np.nan, -np.inf) == [
        *("0.0", "1.0", "-25.5", "0.1", "1200.0", "0.00001", "-1.25e-6", "100000000000000.0", "1e15"),
        *("77000000000.0", "0.333333333333333", "null", "null"),
    ]


def test_a_rounded_number_keeps_15_digits_and_is_parsed_exactly():
    random, powers = np.random.default_rng(0), 10.0 ** np.arange(-7, 36)
    edges = [*powers, *np.nextafter(powers, 0), *(powers * (1 - 3e-15)), *(powers * (1 - 7e-15))]
    values = np.r_[edges, random.choice([-1, 1], 50_000) * 10 ** random.uniform(-7.99, 35.99, 50_000)]
    before = values.copy()
    round_all(values)
    np.testing.assert_allclose(values, before, rtol=6e-15)
    assert [json.loads(text) for text in written(*values)] == values.tolist()


@pytest.mark.parametrize("value", [1 / 3, 1e-9, 5e-324, 1e40, -sys.float_info.max])
def test_any_other_number_is_left_to_the_library(value):
    assert WRITER.write(np.array([1.0, value])) is None


def test_keys_keep_their_digits_and_one_column_is_whole():
    writer = RowWriter({"m_s2": [[1], [0]], "count": 2, "none": None}, whole=2)
    assert writer.write(np.array([[1.0, 2.0, 12.0], [3.0, 4.0, 0.0]])) == (
        b'[{"m_s2":[[2.0],[1.0]],"count":12,"none":null},{"m_s2":[[4.0],[3.0]],"count":0,"none":null}]'
    )


@pytest.mark.parametrize("order", [1, 4])
def test_sources_pass_through_the_table_and_into_the_message(order):
    place = {"elevation_deg": 5.0, "elevation_std_deg": 0.5, "distance_m": 30.0, "distance_std_m": 2.0}
    coefficients = [50.0, -3.0, 0.25, 7.0][:order]
    sources = made_up_source(10, coefficients, **place), made_up_source(-20, coefficients, echo_of=0, duty=0.5)
    estimate = Estimate(sources, 2.0, "coherent", True, 0.9, cut_short=True)
    assert Findings.of(estimate).estimate() == estimate
    assert_published_exactly(estimate)


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_the_message_holds_exactly_what_the_estimator_returned(scale):
    estimate = Estimator(Array.uniform_linear(8, 1.5, 1500), 100, 450, order=4).estimate(scale * paper_blocks(1)[0])
    assert len(estimate.sources) == 4
    assert_published_exactly(estimate)
    for source in estimate.sources:
        np.testing.assert_allclose(np.diag(source.covariance), np.r_[source.doa_std_deg, source.phase_std] ** 2)
