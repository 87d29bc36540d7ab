import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from chirptrack.maths.model.signal import block_times_s, response
from chirptrack.simulation import BUILT_IN_SCENES, Scene, Simulator, load_scene
from chirptrack.simulation.simulator import unheard_targets
from tests.support.tracking import sonar_scene


def clean(target, snapshots, **keys):
    """One target of amplitude 1, far above the noise."""
    return Simulator(sonar_scene([target | {"snr_db": 120}], noise_dbfs=-120, **keys)).read(snapshots)


def test_a_positive_angle_reaches_sensor_0_first():
    samples = clean({"doa_deg": 30, "frequency_hz": 460}, 16)
    late_s = 1.5 * 0.5 / 1500
    np.testing.assert_allclose(samples[1] / samples[0], np.exp(-2j * np.pi * 460 * late_s), atol=1e-4)
    np.testing.assert_allclose(samples[0, 1:] / samples[0, :-1], np.exp(2j * np.pi * 10 / 100), atol=1e-4)


def test_every_block_of_the_papers_scene_is_the_wideband_model():
    scene = load_scene("paper")
    for target in scene.targets:
        samples = clean(target.model_dump(), 3 * 128)
        model = response(scene.array.build(), block_times_s(128, 100), 450, target.doa_deg, target.phase_coefficients)
        # The first snapshot reaches some sensors from the repetition before.
        ratio = (samples[:, 256:] / model)[:, 1:]
        np.testing.assert_allclose(ratio, ratio[0, 0], atol=1e-4)


def test_phase_is_continuous_through_a_flyback():
    samples = clean({"doa_deg": 0, "frequency_hz": 445, "chirp_rate_hz_per_s": 9.3, "repeat_s": 1.037}, 1000)[0]
    frequency_hz = np.angle(samples[1:] / samples[:-1]) * 100 / (2 * np.pi)
    assert frequency_hz.min() > -5
    assert frequency_hz.max() < -5 + 9.3 * 1.037
    assert (np.diff(frequency_hz) < -4).sum() >= 9


def test_a_target_moves_and_lives_between_its_times():
    samples = clean({"doa_deg": -20, "doa_rate_deg_per_s": 10, "frequency_hz": 450, "start_s": 1, "stop_s": 5}, 600)
    doa_deg = np.degrees(np.arcsin(-np.angle(samples[1] / samples[0])[101:499] / (2 * np.pi * 450 * 0.001)))
    np.testing.assert_allclose(doa_deg, -20 + np.arange(1, 399) / 10, atol=0.01)
    assert abs(samples[:, :99]).max() < 1e-4
    assert abs(samples[:, 501:]).max() < 1e-4


def test_a_target_outside_the_band_is_muted_not_aliased():
    samples = clean({"doa_deg": 0, "frequency_hz": 480, "chirp_rate_hz_per_s": 10}, 400)
    assert abs(samples[:, :199]).min() > 0.99
    assert abs(samples[:, 201:]).max() < 1e-4
    scene = sonar_scene([{"doa_deg": 0, "frequency_hz": 460}, {"doa_deg": 0, "frequency_hz": 10}])
    assert unheard_targets(scene, np.inf) == [1]


@pytest.mark.parametrize("kind", ["cw", "triangle"])
def test_an_echo_is_the_transmission_delayed_by_the_way_there_and_back(kind):
    sweep = {"bandwidth_hz": 40, "sweep_s": 1.0} if kind == "triangle" else {}
    target = {"doa_deg": 0, "range_m": 200, "radial_velocity_m_s": 15, "radial_acceleration_m_s2": -4}
    samples = clean(target, 200, waveform={"kind": kind, "frequency_hz": 440, **sweep})[0]

    def expected(time_s):
        bounce_s = brentq(lambda t: t + (200 + 15 * t - 2 * t * t) / 1500 - time_s, -1, 3)
        sent_s = 2 * bounce_s - time_s
        swept = 20 * sent_s**2 - 40 * max(0, sent_s - 1) ** 2 if sweep else 0
        return np.exp(2j * np.pi * (440 * sent_s + swept - 450 * time_s))

    np.testing.assert_allclose(samples[30:], [expected(n / 100) for n in range(30, 200)], atol=1e-3)


@pytest.mark.parametrize("datatype", ["cf32_le", "ri16_le"])
def test_the_snr_is_as_asked_and_nothing_clips(datatype):
    keys = {"sample_rate_hz": 2000, "carrier_hz": 0, "datatype": datatype}
    simulator = Simulator(sonar_scene([{"doa_deg": 5, "frequency_hz": 450, "snr_db": 6}], **keys))
    samples = simulator.read(20_000)
    assert np.isrealobj(samples) == (datatype == "ri16_le")
    assert np.mean(abs(samples) ** 2) / simulator.noise_power == pytest.approx(1 + 10**0.6, rel=0.01)
    assert abs(samples).max() < 1


@settings(max_examples=15)
@given(st.sampled_from(BUILT_IN_SCENES), st.lists(st.integers(0, 3000), min_size=2, max_size=4))
def test_samples_do_not_depend_on_the_reads(name, sizes):
    scene = load_scene(name)
    simulator = Simulator(scene)
    pieces = np.concatenate([simulator.read(size) for size in sizes], axis=1)
    np.testing.assert_allclose(pieces, Simulator(scene).read(sum(sizes)), atol=1e-5)


def test_a_77_ghz_carrier_keeps_its_precision_after_a_day():
    target = {"doa_deg": 30, "frequency_hz": 77e9 + 1e6, "snr_db": 100}
    array = {"sensors": 2, "spacing_m": 0.0019}
    simulator = Simulator(Scene(sample_rate_hz=1e8, carrier_hz=77e9, array=array, targets=[target]))
    simulator.sample_index = 86_400 * 10**8
    samples = simulator.read(100)
    late_s = 0.0019 * 0.5 / 299_792_458
    np.testing.assert_allclose(np.angle(samples[0] / samples[1]), 2 * np.pi * 77.001e9 * late_s, atol=1e-3)


def test_a_raised_near_emitter_has_the_models_delays_and_says_so():
    array = {"positions_m": [[0, 0, 0], [1, 0, 1], [0, 2, -1]], "speed_m_s": 1500}
    target = {"doa_deg": 30, "elevation_deg": 25, "distance_m": 6, "frequency_hz": 460, "snr_db": 120}
    simulator = Simulator(Scene(sample_rate_hz=100, carrier_hz=450, array=array, targets=[target]))
    source_m = 6 * np.array(
        [np.cos(np.radians(25)) * np.sqrt(3) / 2, -np.cos(np.radians(25)) / 2, np.sin(np.radians(25))]
    )
    late_s = (np.linalg.norm(array["positions_m"] - source_m, axis=1) - 6) / 1500
    samples = simulator.read(4)[:, 2]
    np.testing.assert_allclose(samples / samples[0], np.exp(-2j * np.pi * 460 * late_s), atol=1e-4)
    assert [(each.elevation_deg, each.distance_m) for each in simulator.truth(0)] == [(25, 6)]
