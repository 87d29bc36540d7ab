import json
import sys

import numpy as np
import pytest

from chirptrack.maths.estimation.result import Estimate
from chirptrack.maths.estimation.table import Findings
from chirptrack.realtime.digest.json_rows import RowWriter
from chirptrack.realtime.digest.making import digest_of
from chirptrack_clients import messages
from tests.support.tracking import made_up_source


def written(*values):
    return RowWriter([0], whole=-1).write(np.array(values, float)).decode()[2:-2].split("],[")


def test_numbers_are_written_as_people_do():
    values = 0, 1, -25.5, 0.1, 1200, 1e-5, -1.25e-6, 1e14, 1e15, 77e9, 1 / 3, 999.9999999999999, 1e-100, np.nan, -np.inf
    assert written(*values) == [
        *("0.0", "1.0", "-25.5", "0.1", "1200.0", "0.00001", "-1.25e-6", "100000000000000.0", "1e15"),
        *("77000000000.0", "0.333333333333333", "1000.0", "1e-100", "null", "null"),
    ]


def test_any_double_keeps_15_digits():
    powers = 10.0 ** np.arange(-307, 309)
    edges = [*powers, *np.nextafter(powers, 0), *(powers * (1 - 3e-15)), *(powers * (1 - 7e-15)), 5e-324]
    any_bits = np.random.default_rng(0).integers(1 << 64, size=50_000, dtype=np.uint64).view(float)
    values = np.r_[edges, any_bits[np.isfinite(any_bits)], sys.float_info.max, -sys.float_info.max]
    np.testing.assert_allclose([json.loads(text) for text in written(*values)], values, rtol=6e-15)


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
    for sent, source in zip(json.loads(digest_of(estimate).sources_json), sources, strict=True):
        assert list(sent) == list(messages.Source.model_fields)
        for key, value in sent.items():
            expected = getattr(source, key, None)
            assert value is None if expected is None else np.allclose(value, expected, rtol=1e-14, atol=0)
