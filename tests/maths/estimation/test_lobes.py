"""Grating lobes: a source is in its right one, or says that it may not be."""

from itertools import product

import numpy as np
import pytest

from chirptrack import Array, Estimator
from chirptrack.maths.model.signal import block_times_s, response
from tests.support.blocks import METHODS, noise
from tests.support.impairments import IMPAIRMENTS, arriving

RATE_HZ, CARRIER_HZ, SNAPSHOTS = 4000, 12e3, 256
WAVELENGTH_M = 1500 / 12_300
PAIR = Array.uniform_linear(2, 3, 1500)
WIDE = {
    "pair": PAIR,
    "line": Array.uniform_linear(8, 1, 1500),
    "square": Array(list(product((0, WAVELENGTH_M), repeat=2)), 1500),
    "cube": Array(list(product((0, WAVELENGTH_M), repeat=3)), 1500),
}


def whistle(array, doa_deg, sweep_hz=0.0, snr_db=20, offset_hz=300):
    coefficients = [2 * np.pi * offset_hz, np.pi * sweep_hz * RATE_HZ / SNAPSHOTS]
    return 10 ** (snr_db / 20) * response(array, block_times_s(SNAPSHOTS, RATE_HZ), CARRIER_HZ, doa_deg, coefficients)


def sources_of(rng, array, signal, **options):
    return Estimator(array, RATE_HZ, CARRIER_HZ, **options).estimate(signal + noise(rng, *signal.shape)).sources


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", WIDE)
def test_a_tone_is_ambiguous_and_its_error_bar_spans_the_lobes(name, method, rng):
    for doa_deg, count in ((-30, "auto"), (30, 1)):
        (source,) = sources_of(rng, WIDE[name], whistle(WIDE[name], doa_deg), method=method, sources=count)
        assert source.doa_ambiguous is True
        assert abs((source.doa_deg - doa_deg + 180) % 360 - 180) < 4 * source.doa_std_deg
        assert source.covariance[0][0] == pytest.approx(source.doa_std_deg**2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", WIDE)
def test_a_sweep_tells_the_lobes_apart(name, method, rng):
    for doa_deg in rng.uniform(-60, 60, 4):
        (source,) = sources_of(rng, WIDE[name], whistle(WIDE[name], doa_deg, 600), method=method)
        assert (source.doa_ambiguous, source.doa_deg) == (False, pytest.approx(doa_deg, abs=0.3))


@pytest.mark.parametrize("kind", ["mismatch", "pulse", "ripple"])
@pytest.mark.parametrize("name", ["pair", "line"])
def test_so_does_an_imperfect_sweep(name, kind, rng):
    array, found = WIDE[name], []
    for doa_deg in rng.uniform(-50, 50, 20):
        signal = IMPAIRMENTS[kind](rng, array.sensors, SNAPSHOTS) * whistle(array, doa_deg, 1500, 30)
        source = sources_of(rng, array, signal)[0]
        found += [source.doa_deg - doa_deg] * (not source.doa_ambiguous)
    assert len(found) >= 18 and np.abs(found).max() < 0.5


def test_where_a_sweep_barely_tells_them_apart_a_source_is_right_or_ambiguous(rng):
    estimator, sure = Estimator(PAIR, RATE_HZ, CARRIER_HZ), []
    for doa_deg in rng.uniform(-50, 50, 100):
        source = estimator.estimate(whistle(PAIR, doa_deg, 500, 12.5) + noise(rng, 2, SNAPSHOTS)).sources[0]
        sure += [source.doa_deg - doa_deg] * (not source.doa_ambiguous)
    assert 10 < len(sure) < 90 and np.abs(sure).max() < 0.3


def test_each_source_is_judged_by_itself(rng):
    signal = whistle(PAIR, 20, offset_hz=-1200) + whistle(PAIR, -35, 1000, snr_db=15)
    tone, sweep = sources_of(rng, PAIR, signal)
    assert (tone.doa_ambiguous, sweep.doa_ambiguous, sweep.doa_deg) == (True, False, pytest.approx(-35, abs=0.1))


def test_a_lobe_outside_the_field_of_view_leaves_no_doubt(rng):
    for view_deg, is_ambiguous in (((-10, 50), False), ((-50, 50), True)):
        array = Array.uniform_linear(4, 0.125, 1500, view_deg)
        assert [each.doa_ambiguous for each in sources_of(rng, array, whistle(array, 30))] == [is_ambiguous]


@pytest.mark.parametrize("offset_hz", [-300, 2])
@pytest.mark.parametrize("doa_deg", [-85, 0, 75, 85])
def test_a_half_wavelength_line_has_no_lobe_even_near_its_ends(doa_deg, offset_hz, rng):
    array = Array.uniform_linear(4, 0.0625, 1500)
    (source,) = sources_of(rng, array, whistle(array, doa_deg, offset_hz=offset_hz))
    assert not source.doa_ambiguous


def test_a_source_at_the_end_of_a_wider_line_is_ambiguous(rng):
    array = Array.uniform_linear(4, 0.09, 1500)
    assert all(sources_of(rng, array, whistle(array, 90))[0].doa_ambiguous for _ in range(10))


def test_an_interferers_error_bar_spans_its_lobes_and_as_a_source_it_is_ambiguous(rng):
    for spacing_m, is_ambiguous in ((0.16, False), (0.4, True)):
        array = Array.uniform_linear(4, spacing_m)
        block = 10 * arriving(noise(rng, 768), 22, array, 1e5, 915e6) + noise(rng, 4, 256)
        estimate = Estimator(array, 1e5, 915e6, sources=1).estimate(block)
        (source,), (interferer,) = estimate.sources, estimate.interferers
        assert (source.doa_ambiguous, interferer.doa_std_deg > 20) == (is_ambiguous, is_ambiguous)
        assert source.doa_std_deg == pytest.approx(interferer.doa_std_deg)


def test_a_sparse_array_is_ambiguous_if_the_sensors_that_heard_a_sweep_leave_it_two_bearings(rng):
    array = Array([(0, 0), (0, 12), (0, 30), (0, 41), (25, 20)], 1500)
    estimator = Estimator(array, 8000, CARRIER_HZ)
    signal = 3 * response(array, block_times_s(2048, 8000), CARRIER_HZ, 35, [0, np.pi * 12e3])
    whole, in_line = (estimator.estimate(signal * heard + noise(rng, 5, 2048)) for heard in (1, np.c_[[1, 1, 1, 1, 0]]))
    assert whole.method == "sparse"
    assert [(each.doa_ambiguous, round(each.doa_deg)) for each in whole.sources] == [(False, 35)]
    assert [(each.doa_ambiguous, each.doa_std_deg > 50) for each in in_line.sources] == [(True, True)]
