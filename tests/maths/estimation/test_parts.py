"""The fit, the detector, the counts, the restarts and the algorithms, each by itself."""

import numpy as np
import pytest

from chirptrack import Array
from chirptrack.maths.estimation import envelope, methods, restarts
from chirptrack.maths.estimation.algorithms.low_cost import low_cost
from chirptrack.maths.estimation.algorithms.sequential import sequential
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.counting import ghosts, misfit
from chirptrack.maths.estimation.counting.detected import DetectedCount
from chirptrack.maths.estimation.counting.detector import Candidate, Verdict
from chirptrack.maths.estimation.counting.known import KnownCount
from chirptrack.maths.estimation.noise.model import WHITE
from chirptrack.maths.estimation.searches.beamformer import Beamformer
from chirptrack.maths.estimation.searches.ransac import RansacSearch, ThoroughRansacSearch
from chirptrack.maths.estimation.searches.search import Search
from tests.support.blocks import METHODS, Truth, close_pair, lone, noise, paper, parts
from tests.support.impairments import IMPAIRMENTS, arriving, data_signal

THRESHOLD = 25.0


def bearings_deg(fit):
    return sorted(np.degrees(component.place[0]) for component in fit.components)


def thorough(model):
    return ThoroughRansacSearch(model, 1e-3, seed=0)


def test_a_fit_under_a_noise_model_that_changes_little_is_the_white_fit(rng):
    model, block, truth = parts(paper(10), paper(10).block(rng))
    white, other = block.fit(truth), block.under(WHITE.without_tone(np.exp(190j * model.times))).fit(truth)
    assert bearings_deg(other) == pytest.approx(bearings_deg(white), abs=0.01)
    assert other.level == pytest.approx(white.level, rel=0.02)
    np.testing.assert_allclose(np.diag(other.normal), np.diag(white.normal), rtol=0.02)


@pytest.mark.parametrize(
    ("make", "verdict"),
    [
        (lambda rng: 0, Verdict.NOISE),
        (lambda rng: lone(-8).signal(), Verdict.SOURCE),
        (lambda rng: lone(20).signal() * (abs(np.arange(128) - 50) < 12), Verdict.SOURCE),
        (lambda rng: 10 * arriving(noise(rng, 384), 17), Verdict.DIRECTIONAL),
        (lambda rng: lone(20).signal() * data_signal(rng, 128, 2, 2), Verdict.DIRECTIONAL),
    ],
    ids=["noise", "a weak source", "a pulse", "a jammer", "a data signal"],
)
def test_the_detectors_verdicts(make, verdict, rng):
    _, block, truth = parts(lone(0), noise(rng, 8, 128) + make(rng))
    assert Candidate(block.fit(truth, steps=0), THRESHOLD).verdict is verdict


def test_an_envelope_follows_a_pulse_and_a_steady_source_gets_none(rng):
    during = abs(np.arange(128) - 50) < 25
    _, block, truth = parts(lone(20), lone(20).signal() * during + noise(rng, 8, 128))
    (pulse,) = envelope.shaped(block.fit(truth), [0]).components
    np.testing.assert_allclose(abs(pulse.amplitude) * pulse.envelope, 10 * during, atol=1.5)
    steady = parts(lone(20), lone(20).block(rng))[1].fit(truth)
    assert envelope.shaped(steady, [0]) is steady


def test_mismatch_is_a_ghost_that_leaves_the_block_as_misfit(rng):
    model, block, truth = parts(lone(30), IMPAIRMENTS["mismatch"](rng, 8, 128) * lone(30).signal() + noise(rng, 8, 128))
    fit = block.fit(truth)
    found = thorough(model).find(fit)
    assert ghosts.suspected_parent(fit.components, found) == 0
    after = misfit.as_neighbour_or_drift(fit, found, 0)
    assert len(after.components) == 1 and after.level < 1.1 < 10 < fit.level
    assert after.with_misfit().cost == pytest.approx(fit.cost, rel=0.01)


def test_a_source_on_another_ridge_is_no_ghost(rng):
    model, block, truth = parts(paper(10), paper(10).block(rng))
    fit = block.fit(truth[:3])
    assert ghosts.suspected_parent(fit.components, thorough(model).find(fit)) is None


def test_pruning_drops_a_needless_source_but_a_known_count_keeps_it(rng):
    model, block, (source,) = parts(lone(10), lone(10).block(rng))
    fit = block.fit((source, Component.at(np.array([-0.5, 0, 0]), np.eye(7)[1] * 100)))
    assert bearings_deg(DetectedCount(model, 8).prune(fit, THRESHOLD)) == pytest.approx([17], abs=0.3)
    assert KnownCount(model, 2).prune(fit, THRESHOLD) is fit
    assert KnownCount(model, 2).is_unsure(fit, THRESHOLD)


def test_restarts_leave_a_local_minimum(rng):
    pair = close_pair(first=6)
    model, block, (first, _) = parts(pair, pair.block(rng))
    stuck = block.fit((first, Component.at(np.array([-0.5, 0, 0]), np.eye(7)[1] * -100)))
    assert restarts.poorly_fitted(stuck) == [0]
    assert restarts.restarted(stuck, thorough(model)).level < 1.1 < 10 < stuck.level


def test_two_ridges_that_are_wound_round_each_other_are_unwound(rng):
    pair = Truth([-13, -10], [[23, 5, 0, 0], [-3, -5, 0, 0]], 0)
    _, block, truth = parts(pair, pair.block(rng))
    middle, twist = (truth[0].parameters + truth[1].parameters) / 2, np.array([0, 0, 0, 0, 0, 18, 0, -18, 0, 0])
    right, wound = block.fit(truth), block.fit((Component(middle + twist), Component(middle - twist)))
    assert wound.cost > right.cost + 100
    assert restarts.unwound(wound).cost == pytest.approx(right.cost, abs=0.1)
    assert restarts.unwound(right) is right


def test_two_sources_that_mimic_a_pulse_are_merged_but_a_true_pair_is_not(rng):
    _, block, (source,) = parts(lone(20), lone(20).signal() * (abs(np.arange(128) - 64) < 25) + noise(rng, 8, 128))
    gap = np.eye(10)[4]
    beating = block.fit((Component(source.parameters + 2 * gap), Component(source.parameters - 2 * gap)))
    (pulse,) = misfit.merged(beating).components
    assert pulse.envelope.mean() ** 2 == pytest.approx(49 / 128, abs=0.02)
    _, block, truth = parts(close_pair(first=6), close_pair(first=6).block(rng))
    assert misfit.merged(fit := block.fit(truth)) is fit


@pytest.mark.parametrize("count", [lambda model: KnownCount(model, 4), lambda model: DetectedCount(model, 8)])
def test_both_algorithms_find_the_papers_sources_with_either_count(count, rng):
    model, block, _ = parts(paper(5), paper(5).block(rng))
    quick, _ = low_cost(block.fit(), RansacSearch(model, 1e-3, seed=0), count(model))
    for fit in (quick, sequential(block.fit(), thorough(model), count(model))):
        assert bearings_deg(fit) == pytest.approx(paper(5).doa_deg, abs=0.5)


@pytest.mark.parametrize("is_low_cost", [False, True])
def test_a_new_search_is_one_class(is_low_cost, rng, monkeypatch):
    class ToneSearch(Search):
        def waveforms(self):
            spectrum = np.abs(np.fft.fft(self.beamformer.samples(), 512)).max(0)
            return [np.eye(7)[1] * self.model.band * np.fft.fftfreq(512)[spectrum.argmax()]]

    def build(model, options, dc_hz):
        search = ToneSearch(model, Beamformer(model, 1.0), 1e-3)
        if is_low_cost:
            return methods.LowCost(model, options, dc_hz, search, search)
        return methods.Sequential(model, options, dc_hz, search)

    monkeypatch.setattr(methods, "build", build)
    tones = Truth([-30, 10], [[100], [-40]], 0)
    sources = tones.estimator(refine="off").estimate(tones.block(rng)).sources
    assert sorted(source.doa_deg for source in sources) == pytest.approx(tones.doa_deg, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_many_sources_outside_the_view_do_not_hide_the_one_inside(method, rng):
    array = Array.uniform_circular(12, 2.8, 1500, field_of_view_deg=(-20, 20))
    ridges = [[first, 40] for first in range(-240, 241, 80)]
    truth = Truth([5, 60, 110, 160, -160, -110, -60], ridges, [0] + [10] * 6, array=array)
    (source,) = truth.estimator(method=method, sources=1).estimate(truth.block(rng)).sources
    assert source.doa_deg == pytest.approx(5, abs=1.5)


def test_the_search_stops_when_its_work_is_spent(rng):
    model, block, _ = parts(paper(20), paper(20).block(rng), work=1.5 * ThoroughRansacSearch.work)
    assert len(sequential(block.fit(), thorough(model), DetectedCount(model, 8)).components) == 2
    assert block.budget.cut_short


@pytest.mark.parametrize("method", METHODS)
def test_a_block_that_was_cut_short_says_so_and_repeats(method, rng, monkeypatch):
    block = paper(20).block(rng)
    assert not paper(20).estimator(method=method).estimate(block).cut_short
    monkeypatch.setattr(methods, "WORK_MULTIPLE", 0.01)
    first, second = (paper(20).estimator(method=method).estimate(block) for _ in range(2))
    assert first.cut_short and first == second and not first.interferers and first.fit_quality < 1


@pytest.mark.parametrize("is_chirp", [True, False])
def test_a_beam_shows_whether_it_holds_a_ridge_before_any_is_drawn(is_chirp, rng):
    loud = lone(10).signal() if is_chirp else 3 * arriving(noise(rng, 384), 17)
    model, block, _ = parts(lone(10), loud + noise(rng, 8, 128))
    search = thorough(model)
    search.listen(block.fit())
    assert search.spectrograms.holds_ridge(search.spectrograms.energies.sum((0, 1)).argmax()) is is_chirp
