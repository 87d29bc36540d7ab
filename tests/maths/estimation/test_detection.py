"""Counting sources: false alarms, coloured noise, the DC spike and ghosts."""

import numpy as np
import pytest

from chirptrack import Estimator
from chirptrack.maths.estimation.searches.compiled import CompiledRansacSearch
from chirptrack.maths.estimation.searches.search import Search
from tests.support.blocks import METHODS, Truth, alarms, lone, noise, paper, sonar
from tests.support.impairments import IMPAIRMENTS, NOISES


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("sensors", "snapshots", "order"), [(8, 128, 4), (2, 400, 2), (16, 40, 1)])
def test_the_false_alarm_rate_is_as_asked_at_any_scale(method, sensors, snapshots, order):
    rng = np.random.default_rng(0)
    estimator = Estimator(sonar(sensors), 100, 450, order, method, false_alarm_rate=0.05)
    assert 12 <= alarms(estimator, lambda: 10 ** rng.uniform(-9, 9) * noise(rng, sensors, snapshots), 600) <= 54


@pytest.mark.parametrize("kind", NOISES)
def test_real_noise_raises_no_more_alarms(kind):
    rng, estimator = np.random.default_rng(1), Estimator(sonar(), 100, 450, 4, false_alarm_rate=0.005)
    assert alarms(estimator, lambda: NOISES[kind](rng, 8, 128), 300) <= 5


def test_an_edge_in_the_noise_draws_no_more_alarms_than_were_asked_for():
    rng, estimator = np.random.default_rng(1), Estimator(sonar(), 100, 450, 4, false_alarm_rate=0.02)
    assert alarms(estimator, lambda: NOISES["part of the band"](rng, 8, 128), 1500) <= 42


@pytest.mark.parametrize("method", METHODS)
def test_a_source_in_the_quiet_part_of_a_sloping_floor_is_found(method):
    truth, rng = Truth([20], [[-230, 20]], -8), np.random.default_rng(2)
    estimator = truth.estimator(method=method, sources="auto")
    for _ in range(10):
        (source,) = estimator.estimate(truth.signal() + NOISES["20 dB slope"](rng, 8, 128)).sources
        assert source.phase_coefficients[0] == pytest.approx(-230, abs=2)


@pytest.mark.parametrize("method", METHODS)
def test_the_count_is_found(method):
    assert paper(-3).successes(30, method=method, sources="auto") == 30


@pytest.mark.parametrize("method", METHODS)
def test_a_source_30_db_below_another_is_found(method):
    truth = Truth([-20, 33], [[60, -70, 20], [-40, 110, 0]], [30, 0])
    assert truth.successes(30, method=method, sources="auto") == 30


@pytest.mark.parametrize(
    "truth",
    [
        Truth([-30, 0, 25], [[40, 90]] * 3, 15, [0, 1, 2]),
        Truth([10] * 3, [[40, 0], [55, 0], [75, 0]], [20, 20, 14], [0, 1, 2]),
    ],
    ids=["one waveform from three directions", "three tones from one"],
)
def test_true_neighbours_are_not_taken_for_ghosts(truth):
    assert truth.successes(10, sources="auto") == 10


@pytest.mark.parametrize("method", ["low-cost", "coherent"])
@pytest.mark.parametrize("kind", IMPAIRMENTS)
def test_one_imperfect_source_gives_one_detection(kind, method):
    rng, estimator, counts = np.random.default_rng(3), lone(0).estimator(method=method, sources="auto"), []
    for snr_db in np.linspace(5, 40, 25):
        signal = lone(snr_db).with_random_sources(rng, 1, 4).signal()
        counts.append(len(estimator.estimate(IMPAIRMENTS[kind](rng, 8, 128) * signal + noise(rng, 8, 128)).sources))
    assert counts.count(1) >= 24


@pytest.mark.parametrize("kind", ["mismatch", "pulse"])
def test_a_weak_source_is_found_beside_an_imperfect_one(kind):
    rng, weak = np.random.default_rng(4), Truth([-35], [[70, -60, 0, 0]], 0)
    for _ in range(10):
        block = IMPAIRMENTS[kind](rng, 8, 128) * lone(30).signal() + weak.block(rng)
        _, second = weak.estimator(sources="auto").estimate(block).sources
        assert second.doa_deg == pytest.approx(-35, abs=2)


def test_a_poor_fit_widens_the_error_bars_and_lowers_the_quality():
    truth, rng = lone(30), np.random.default_rng(5)
    estimator = truth.estimator(sources="auto")
    (clean,) = estimator.estimate(truth.block(rng)).sources
    poor = [estimator.estimate(IMPAIRMENTS["mismatch"](rng, 8, 128) * truth.block(rng)).sources[0] for _ in range(60)]
    assert min(source.doa_std_deg for source in poor) > 10 * clean.doa_std_deg
    assert np.mean([abs(source.doa_deg - 17) < 2 * source.doa_std_deg for source in poor]) > 0.85
    assert max(source.fit_quality for source in poor) < clean.fit_quality == 1


def test_an_uncalibrated_array_still_reports_its_source_as_a_poor_fit():
    truth, rng = lone(10), np.random.default_rng(6)
    estimates = [
        truth.estimator(sources="auto").estimate(np.exp(2j * np.pi * rng.random((8, 1))) * truth.block(rng))
        for _ in range(20)
    ]
    assert all(estimate.sources for estimate in estimates)
    assert np.median([estimate.fit_quality for estimate in estimates]) < 0.7


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dc_hz", [0, -7.3])
def test_a_chirp_that_crosses_the_spike_is_the_only_source(method, dc_hz):
    truth, rng = lone(10), np.random.default_rng(7)
    estimator = truth.estimator(method=method, sources="auto", dc_hz=dc_hz)
    tone = np.exp(2j * np.pi * dc_hz * np.arange(128) / 100)
    for size in np.geomspace(0.1, 300, 12):
        assert truth.is_found(estimator.estimate(truth.block(rng) + size * noise(rng, 8, 1) * tone))


def test_a_slow_sweep_is_not_bent_by_a_spike_of_its_own_strength():
    truth, rng = Truth([-50], [[-9, 16]], 20), np.random.default_rng(9)
    estimator = truth.estimator(sources="auto")
    assert sum(truth.is_found(estimator.estimate(truth.block(rng) + 10 * noise(rng, 8, 1))) for _ in range(200)) >= 198


def test_a_steady_wavefront_at_0_hz_is_a_source_unless_it_could_be_an_offset():
    slanted, square_on, rng = Truth([20], [[0, 0]], 10), Truth([0], [[0, 0]], 10), np.random.default_rng(8)
    assert slanted.successes(5, sources="auto") == 5
    assert not square_on.estimator(sources="auto").estimate(square_on.block(rng)).sources
    assert square_on.successes(5, sources="auto", reject_dc=False) == 5


@pytest.mark.parametrize("sources", ["auto", 4])
def test_the_compiled_short_cut_gives_the_sources_of_the_plain_loop(sources, monkeypatch):
    rng = np.random.default_rng(5)
    blocks = [paper(snr_db).block(rng) for snr_db in (20, 0, -8) for _ in range(8)]
    hums = [1 + 0.6 * np.cos(step_rad * np.arange(128)) for step_rad in (0.8, 1.2, 1.6)]  # sidebands that stand clear
    blocks += [hum * lone(20).signal() + noise(rng, 8, 128) for hum in hums]
    blocks += [make(rng, 8, 128) * lone(30).signal() + noise(rng, 8, 128) for make in [*IMPAIRMENTS.values()] * 3]
    estimator = Estimator(sonar(), 100, 450, 4, refine="off", sources=sources)

    def bearings_deg():
        return [[source.doa_deg for source in estimator.estimate(block).sources] for block in blocks]

    quick = bearings_deg()
    monkeypatch.setattr(CompiledRansacSearch, "take_sure", Search.take_sure)
    assert quick == [pytest.approx(each, abs=1e-4) for each in bearings_deg()]
