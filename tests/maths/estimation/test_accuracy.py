"""Seeded trials against the bound. tests/qualification/accuracy.py runs the same scenes at length."""

import numpy as np
import pytest

from chirptrack import Array
from tests.support.blocks import METHODS, Truth, close_pair, lone, paper, sonar


@pytest.mark.parametrize(
    ("snr_db", "options", "wanted"),
    [
        (0, {"method": "low-cost", "refine": "off"}, 99),
        (-5, {"method": "low-cost"}, 99),
        (-5, {"method": "low-cost", "refine": "always"}, 99),
        (-5, {"method": "sequential"}, 99),
        (-10, {"method": "coherent"}, 99),
        (-12, {"method": "coherent"}, 93),
    ],
)
def test_the_papers_scene_is_estimated_on_the_bound(snr_db, options, wanted):
    truth, rng = paper(snr_db), np.random.default_rng(1)
    estimator = truth.estimator(**options)
    errors = np.array([truth.errors(estimator.estimate(truth.block(rng)).sources) for _ in range(100)])
    good = errors[np.abs(errors).max((1, 2)) < 5]
    assert len(good) >= wanted
    assert np.sqrt((good**2).mean((0, 1))).max() < 1.2


@pytest.mark.parametrize("gap", [1, 5, 6, 20])
@pytest.mark.parametrize("parameter", ["degrees", "first", "second"])
def test_coherent_resolves_close_pairs(parameter, gap):
    assert close_pair(**{parameter: gap}).successes(10, method="coherent") == 10


@pytest.mark.parametrize("gap", [{"degrees": 6}, {"first": 20}, {"second": 40}])
@pytest.mark.parametrize("sources", [2, "auto"])
def test_sequential_resolves_pairs(gap, sources):
    assert close_pair(**gap).successes(10, method="sequential", sources=sources) == 10


def test_random_scenes():
    rng, found = np.random.default_rng(2), 0
    for trial in range(100):
        truth = lone(-5).with_random_sources(rng, 1 + trial % 5, 4, spread_db=20)
        found += truth.is_found(truth.estimator(method="coherent").estimate(truth.block(rng)))
    assert found >= 99


def test_refinement_never_makes_the_fit_worse():
    truth, rng = paper(-9), np.random.default_rng(3)
    plain, refined = (truth.estimator(refine=refine) for refine in ("off", "always"))
    gains = []
    for block in (truth.block(rng) for _ in range(40)):
        costs = []
        for estimate in (plain.estimate(block), refined.estimate(block)):
            columns = [Truth([s.doa_deg], [s.phase_coefficients], 0).signal().ravel() for s in estimate.sources]
            costs.append(np.linalg.lstsq(np.transpose(columns), block.ravel())[1][0])
        gains.append(costs[0] - costs[1])
    assert min(gains) > -1e-3
    assert max(gains) > 20


LAYOUTS = {
    "circle": (lone(3, array=Array.uniform_circular(5, 0.4), carrier_hz=3e8, sample_rate_hz=2e5), 2, 2, (-180, 180)),
    "uneven line": (lone(3, array=Array([(0, 1.5 * y) for y in (0, 1, 4, 9, 11)], 1500)), 2, 3, (-60, 60)),
    "line along x": (lone(3, array=Array([(1.5 * x, 0) for x in range(6)], 1500)), 2, 2, (30, 150)),
    "far from the origin": (lone(3, array=Array([(40, 90), (41, 90), (40, 91.3), (41, 92)], 1500)), 1, 3, (-180, 180)),
    "77 GHz": (lone(0, array=Array.uniform_linear(8, 0.0019), carrier_hz=77e9, sample_rate_hz=1e8), 2, 5, (-60, 60)),
    "wide band": (
        lone(5, array=Array.uniform_linear(6, 0.05, 343), carrier_hz=1750, sample_rate_hz=3e3),
        2,
        2,
        (-60, 60),
    ),
    "tones": (lone(0), 3, 1, (-60, 60)),
    "order 6": (lone(3, snapshots=255), 2, 6, (-60, 60)),
    "smallest": (lone(15, array=sonar(2), snapshots=32), 1, 2, (-60, 60)),
    "more sources than sensors": (lone(12, array=sonar(2), snapshots=256), 4, 2, (-60, 60)),
    "128 sensors": (lone(-10, array=sonar(128), snapshots=64), 2, 2, (-60, 60)),
    "longest": (lone(-3, array=sonar(2), snapshots=16_384), 1, 4, (-60, 60)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_and_scale(layout, method):
    base, count, order, view_deg = LAYOUTS[layout]
    rng = np.random.default_rng(4)
    truths = [base.with_random_sources(rng, count, order, view_deg=view_deg) for _ in range(3)]
    estimator = truths[0].estimator(method=method, sources="auto", reject_dc=False)  # a random tone may be at 0 Hz
    assert all(truth.is_found(estimator.estimate(truth.block(rng))) for truth in truths)


@pytest.mark.parametrize("method", METHODS)
def test_a_source_outside_the_view_is_neither_reported_nor_in_the_way(method):
    array, rng = Array.uniform_circular(6, 1.4, 1500, field_of_view_deg=(120, 240)), np.random.default_rng(5)
    block = Truth([200, 10], [[50, 40], [-60, 90]], [0, 20], array=array).block(rng)
    for sources in (1, "auto"):
        (source,) = (
            Truth([200], [[50, 40]], 0, array=array).estimator(method=method, sources=sources).estimate(block).sources
        )
        assert source.doa_deg == pytest.approx(200, abs=3)


@pytest.mark.parametrize(("view_deg", "wanted_deg"), [((0, 60), 30), ((-60, 0), -30)])
def test_the_view_chooses_between_grating_lobes(view_deg, wanted_deg):
    truth = Truth([30], [[0.5, 0.1]], 10, array=sonar(field_of_view_deg=view_deg), carrier_hz=1000)
    (source,) = truth.estimator().estimate(truth.block(np.random.default_rng(6))).sources
    assert source.doa_deg == pytest.approx(wanted_deg, abs=0.5)


def test_error_bars_cover_the_truth_95_times_in_100():
    truth, rng, inside = lone(0), np.random.default_rng(7), []
    estimator = truth.estimator(sources="auto")
    for _ in range(400):
        source = estimator.estimate(truth.block(rng)).sources[0]
        errors = np.r_[source.doa_deg, source.phase_coefficients] - np.r_[truth.doa_deg, truth.coefficients[0]]
        inside.append(np.abs(errors) < 1.96 * np.r_[source.doa_std_deg, source.phase_std])
    np.testing.assert_allclose(np.mean(inside, 0), 0.95, atol=0.03)
