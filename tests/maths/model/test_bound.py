import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.maths.model.signal import block_times_s, phase_gradient, response
from tests.support.blocks import Truth, paper, sonar


def test_the_response_matches_a_case_worked_by_hand():
    # At 30 degrees sensor 1 is 0.5 ms late. Snapshot 3 of 4 is at 10 ms, so it hears the source's 9.5 ms.
    sample = response(sonar(2), block_times_s(4, 100), 450, 30, [100, 2000])[1, 3]
    assert np.angle(sample) == pytest.approx(0.95 + 0.1805 - 2 * np.pi * 0.225)


def test_the_gradient_matches_finite_differences():
    model, point = (sonar(), block_times_s(32, 100), 450), np.array([0.4, 30, -70, 20])
    for step, slope in zip(
        1e-6 * np.eye(4), phase_gradient(sonar().manifold(), *model[1:], np.array([0.4, 0, 0]), point[1:]), strict=True
    ):
        high, low = (response(*model, np.degrees(at[0]), at[1:]) for at in (point + step, point - step))
        np.testing.assert_allclose(np.angle(high / low) / 2e-6, slope, atol=1e-6)


def test_one_tone_has_the_textbook_bounds():
    sensors, snapshots, snr = 8, 128, 10
    doa_std_deg, frequency_std = Truth([0], [[0]], 10).bound()[0]
    assert frequency_std == pytest.approx(100 * np.sqrt(6 / (snr * sensors * snapshots * (snapshots**2 - 1))))
    per_sensor_rad = np.sqrt(6 / (snr * snapshots * sensors * (sensors**2 - 1)))
    assert doa_std_deg == pytest.approx(np.degrees(per_sensor_rad / (0.9 * np.pi)))


def test_the_papers_scene_has_the_known_bound():
    rms = np.sqrt((paper(0).bound() ** 2).mean(0))
    np.testing.assert_allclose(rms, [0.208, 0.150, 0.634, 0.560, 1.731], rtol=4e-3)


def test_identical_sources_have_no_useful_bound():
    assert Truth([5, 5], [[10], [10]], 0).bound()[:, 0].min() > 1e3


def test_a_ragged_scene_is_refused():
    with pytest.raises(InputError, match="for each source"):
        Truth([5, 10], [[10]], 0).bound()
