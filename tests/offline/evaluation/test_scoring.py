import numpy as np

from chirptrack.offline.evaluation.scenario import paper_four_sources
from chirptrack.offline.evaluation.scoring import bound, matched_errors, score

PAPER = paper_four_sources(snr_db=0)


def test_the_papers_scene_has_its_known_bound_and_noise():
    found = score(PAPER, [PAPER.sources[::-1]], [0])
    np.testing.assert_allclose(found.bound, [0.208, 0.150, 0.634, 0.560, 1.731], rtol=0.005)
    assert (found.outliers, found.rmse.max()) == (0, 0)
    np.testing.assert_allclose(np.var([paper_four_sources(snr_db=10).noise(0, k) for k in range(20)]), 0.1, rtol=0.03)


def test_an_outlier_is_counted_and_stays_in_the_rmse():
    near, wild = PAPER.sources + 4.9 * bound(PAPER), PAPER.sources.copy()
    wild[2, 0] += 40
    found = score(PAPER, [near, wild], [1, 3])
    assert (found.trials, found.outliers, found.short_trials, found.median_time_s) == (2, 1, 0, 2)
    np.testing.assert_allclose(found.inlier_rmse, 4.9 * found.bound)
    np.testing.assert_allclose(found.rmse[0], np.sqrt((4 * found.inlier_rmse[0] ** 2 + 40**2) / 8))


def test_a_missing_source_is_charged_too():
    found = score(PAPER, [PAPER.sources[:3], PAPER.sources[:0]], [0])
    assert (found.outliers, found.short_trials) == (2, 2)
    assert found.rmse[0] > 10 and np.isnan(found.inlier_rmse).all()


def test_angles_wrap_and_no_estimate_serves_twice_while_another_is_free():
    truth, found = np.array([[179.0, 0], [178, 0]]), np.array([[-170.0, 0], [178.25, 0]])
    assert matched_errors(truth, np.full((2, 2), 0.1), found).tolist() == [[11, 0], [0.25, 0]]
