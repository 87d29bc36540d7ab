from dataclasses import replace

import numpy as np
import pytest

from chirptrack import Array
from chirptrack.offline.evaluation import rivals
from chirptrack.offline.evaluation.scenario import Sampling, Scenario, paper_four_sources
from chirptrack.offline.evaluation.scoring import score

RIVALS = [rivals.ambiguity_function, rivals.quasi_ml, rivals.beamformer]


def run(rival, scenario, trials):
    blocks = (scenario.clean_block() + scenario.noise(7, trial) for trial in range(trials))
    return score(scenario, [rival(scenario.receiver, block, len(scenario.sources)) for block in blocks], [0])


@pytest.mark.parametrize("rival", RIVALS)
def test_each_of_the_papers_sources_alone_is_found_at_the_bound(rival):
    paper = paper_four_sources(snr_db=10)
    scores = [run(rival, replace(paper, sources=each[None], amplitudes=np.ones(1)), 2) for each in paper.sources]
    assert [each.outliers for each in scores] == [0] * 4
    assert 0.6 < np.sqrt(np.mean([(each.rmse / each.bound) ** 2 for each in scores])) < 1.4


@pytest.mark.parametrize("rival", RIVALS)
def test_one_source_behind_a_circle_at_radar_scale(rival):
    receiver = Sampling(Array.uniform_circular(5, 0.0015), 100e6, 77e9, 201, 3)
    scenario = Scenario(receiver, np.array([[179.9, -6e7, 4e13, 1e19]]), np.array([1j]), 10)
    assert run(rival, scenario, 2).outliers == 0


@pytest.mark.parametrize("rival", RIVALS)
def test_two_sources_far_apart_are_both_found(rival):
    receiver = replace(paper_four_sources().receiver, order=2)
    scenario = Scenario(receiver, np.array([[-30, -150, 40], [20, 120, -70]], float), np.array([2, 1j]), 5)
    assert run(rival, scenario, 1).outliers == 0
