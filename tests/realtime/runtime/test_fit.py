import dataclasses

import numpy as np
import pytest

from chirptrack import Array, Estimator
from chirptrack.maths.estimation.result import Interferer
from chirptrack.maths.model.signal import block_times_s, response
from chirptrack.modes import mode_of
from chirptrack.realtime.monitoring.fit import FitWatch
from tests.support.tracking import block_at, detections_of, sonar_settings
from tests.support.wire import paper_blocks

LINE = Array.uniform_linear(8, 1.5, 1500)
MODE = mode_of(sonar_settings())
ESTIMATOR = Estimator(LINE, 100, 450, order=4)


def chirp_blocks(phase_error_deg, seed, drift_deg=0, amplitude=4):
    random = np.random.default_rng(seed)
    errors = np.exp(1j * np.radians(phase_error_deg * random.standard_normal((8, 1)) + drift_deg))
    wave = amplitude * errors * response(LINE, block_times_s(128, 100), 450, 20, [60, 20])
    return wave + random.standard_normal((15, 8, 128, 2)) @ [1, 1j]


def complaints(watch, blocks, start_s=0):
    """After the blocks, at each of three reviews a second apart."""
    for block in blocks:
        watch.add(block_at(0), detections_of(*ESTIMATOR.estimate(block).sources))
    return [watch.review(start_s + second) or watch.complaint is not None for second in range(3)]


@pytest.mark.parametrize("seed", range(5))
def test_random_phases_raise_a_complaint_once_it_lasts_and_a_good_fit_clears_it(seed):
    watch = FitWatch(MODE)
    assert complaints(watch, chirp_blocks(360, seed)) == [False, False, True]
    assert complaints(watch, chirp_blocks(10, seed), start_s=3) == [False] * 3


def test_several_real_sources_or_a_few_bad_blocks_raise_none():
    assert complaints(FitWatch(MODE), paper_blocks(15)) == [False] * 3
    assert complaints(FitWatch(MODE), chirp_blocks(360, 0)[:5]) == [False] * 3


@pytest.mark.parametrize("channels", [[4, 5, 6, 7], [0, 1, 2, 3], [1, 3, 5, 7]])
@pytest.mark.parametrize("amplitude", [2, 20])
def test_a_drift_of_90_degrees_in_half_of_the_channels_is_doubted(channels, amplitude):
    drift_deg = 90 * np.isin(np.arange(8), channels)[:, None]
    assert complaints(FitWatch(MODE), chirp_blocks(0, 0, drift_deg, amplitude))[-1]


def test_a_jammer_is_not_blamed_on_the_calibration():
    estimate = ESTIMATOR.estimate(chirp_blocks(0, 0)[0])
    jammed = dataclasses.replace(estimate, fit_quality=0.01, interferers=(Interferer(-30.0, 0.1, 30.0),))
    assert MODE.plane_wave_fit(block_at(0), detections_of(*jammed.sources)) > 0.99
