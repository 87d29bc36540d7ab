import weakref

import numpy as np
import pytest

from chirptrack.realtime.conditioning.meter import FLOOR_DBFS, ChannelMeter, measure_channels
from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import chirp, frames_of, noise, run_chain, settings_with


def test_figures_are_of_the_latest_samples_of_each_sensors_channel():
    samples = np.vstack([0.1 * chirp(5000, channels=2), 0.01 * noise(5000, 1) + 0.5, np.zeros((2, 5000), np.complex64)])
    frames = frames_of(np.hstack([noise(5000, 5), samples]), 300)
    _, chain = run_chain(settings_with(conditioning={"channel_map": [1, 0, 2, 4]}), frames)
    figures = np.array(chain.channel_figures())
    assert figures[:, 0].tolist() == [1, 0, 2, 4]
    np.testing.assert_allclose(figures[:, 1], [-20, -20, -40, FLOOR_DBFS], atol=0.2)
    assert figures[2, 2] == pytest.approx(-6, abs=0.1)
    np.testing.assert_allclose(figures[:, 4], [1, 1, 0, 0], atol=0.05)


@pytest.mark.parametrize(("snapshots", "is_held"), [(5000, True), (1 << 20, False)])
def test_of_a_long_frame_only_the_end_counts_and_a_huge_one_is_let_go(snapshots, is_held):
    meter, samples = ChannelMeter([0, 1]), np.ones((2, snapshots), np.complex64)
    samples[:, -4096:], frame = 0.1, weakref.ref(samples)
    meter.add(samples)
    del samples
    assert [each.dc_dbfs for each in meter.read()] == pytest.approx([-20, -20])
    assert (frame() is not None) == is_held


@pytest.mark.parametrize(("datatype", "limit"), [("ci16_le", 1), ("cu8", 1), ("cf32_le", 0.7), ("ci16_le", 1 / 16)])
def test_clipping_shows_at_any_limit(datatype, limit):
    parts = np.random.default_rng(0).standard_normal((2, 4000, 2)) * limit * np.array([0.5, 0.1])[:, None, None]
    samples = datatypes.from_float(parts.clip(-limit, limit) @ [1, 1j], datatype)
    loud, quiet = measure_channels(samples, [0, 1])
    assert (loud.clipped_fraction, quiet.clipped_fraction) == (pytest.approx(0.0455, abs=0.01), 0)


def test_real_channels_in_quadrature_are_coherent_and_a_clean_sine_is_not_clipped():
    phases = 0.7 * np.arange(4000) + np.array([[0], [np.pi / 2]])
    figures = measure_channels(datatypes.from_float(0.3 * np.cos(phases), "ri16_le"), [0, 1])
    assert figures[0].coherence > 0.99
    assert figures[0].clipped_fraction == 0


def test_figures_are_finite_whatever_the_samples():
    samples = np.array([[np.nan] * 3, [np.inf, 3e38, -3e38], [0] * 3], np.complex64)
    assert np.isfinite(measure_channels(samples, range(3))).all()
