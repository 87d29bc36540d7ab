"""The public face of the estimator: its conventions, its refusals and its repeatability."""

import json
import pickle
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack import Array, Estimator, InputError
from tests.support.blocks import METHODS, Truth, lone, noise, paper, sonar
from tests.support.impairments import IMPAIRMENTS


@pytest.mark.parametrize("method", METHODS)
def test_every_field_follows_the_conventions(method):
    times_s = (np.arange(101) - 50) / 100 - np.arange(8)[:, None] * 1.5 * np.sin(np.radians(25)) / 1500
    passband = 3 * np.exp(1j * (0.7 + 2 * np.pi * 460 * times_s + np.pi * 12 * times_s**2))
    block = passband * np.exp(-2j * np.pi * 450 * times_s[0]) + 0.03 * noise(np.random.default_rng(0), 8, 101)
    estimate = Estimator(sonar(), 100, 450, 2, method).estimate(block)
    (source,) = estimate.sources
    assert (source.doa_deg, source.frequency_hz, source.chirp_rate_hz_per_s) == pytest.approx((25, 460, 12), abs=0.02)
    assert source.phase_coefficients == pytest.approx((20 * np.pi, 12 * np.pi), abs=0.02)
    assert (source.amplitude, source.phase_rad) == pytest.approx((3, 0.7), abs=0.005)
    assert source.snr_db == pytest.approx(40, abs=0.5)
    assert np.sqrt(np.diag(source.covariance)) == pytest.approx((source.doa_std_deg, *source.phase_std))
    assert (estimate.noise_power, estimate.method) == (pytest.approx(9e-4, rel=0.1), method)


def test_a_pulse_has_its_duty_and_the_mean_power_of_the_whole_block(rng):
    truth, is_on = lone(30), np.abs(np.arange(128) - 80) < 19.2
    (pulse,) = truth.estimator(sources="auto").estimate(is_on * truth.signal() + noise(rng, 8, 128)).sources
    assert (pulse.duty, pulse.fit_quality / pulse.duty) == pytest.approx((0.3, 1), abs=0.01)
    assert pulse.amplitude / np.sqrt(pulse.duty) == pytest.approx(10**1.5, rel=0.01)
    assert pulse.snr_db - 10 * np.log10(pulse.duty) == pytest.approx(30, abs=0.5)


def test_sources_come_strongest_first_and_stop_at_the_limit():
    truth = Truth([-40, 0, 30], [[90, 10], [-20, 70], [-150, 0]], [5, 15, 10])
    estimate = truth.estimator(sources="auto", max_sources=2).estimate(truth.block(np.random.default_rng(1)))
    assert [round(source.doa_deg) for source in estimate.sources] == [0, 30]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_block_without_noise_has_no_extra_sources(method, dtype):
    truth = paper(60)
    assert truth.is_found(truth.estimator(method=method, sources="auto").estimate(truth.signal().astype(dtype)))


@pytest.mark.parametrize("method", METHODS)
def test_a_result_depends_on_nothing_but_the_block_and_settings(method):
    rng, truth = np.random.default_rng(2), paper(-6)
    used, block = truth.estimator(method=method, sources="auto"), truth.block(rng)
    untouched, first = block.copy(), used.estimate(block)
    used.estimate(noise(rng, 8, 64))
    used.estimate(IMPAIRMENTS["pulse"](rng, 8, 128) * lone(20).signal() + noise(rng, 8, 128) + 5)
    assert used.estimate(np.asfortranarray(block)) == first == pickle.loads(pickle.dumps(used)).estimate(block)
    np.testing.assert_array_equal(block, untouched)


def test_refinement_runs_when_called_for_and_allowed():
    rng = np.random.default_rng(3)
    easy, tangled = lone(10).block(rng), Truth([8, 14], [[100, -150, 0, 0]] * 2, 20, [0, 1]).block(rng)
    auto, always = (lone(0).estimator(sources="auto", refine=refine) for refine in ("auto", "always"))
    assert [auto.estimate(easy).refined, auto.estimate(tangled).refined, always.estimate(easy).refined] == [0, 1, 1]
    assert not always.estimate(tangled, allow_refine=False).refined


def test_prepare_loads_every_kernel():
    script = """
import sys, numba, chirptrack
for method in ("low-cost", "coherent"):
    chirptrack.Estimator(chirptrack.Array.uniform_linear(8, 1.5, 1500), 100, 450, method=method).prepare(128)
before = lambda: {(name, key): len(value.signatures) for name, module in list(sys.modules.items())
    if ".estimation." in name for key, value in vars(module).items() if hasattr(value, "signatures")}
loaded = before()
import numpy as np
from tests.support.blocks import close_pair, lone, noise
from tests.support.impairments import IMPAIRMENTS, INTERFERENCE, NOISES
rng = np.random.default_rng(0)
blocks = [make(rng, 8, 128) for make in NOISES.values()] + [close_pair(first=5).block(rng)]
blocks += [make(rng, 8, 128) * lone(30).signal() + noise(rng, 8, 128) + 3 for make in IMPAIRMENTS.values()]
blocks += [lone(0).block(rng) + 30 * make(rng, 8, 128) for make in INTERFERENCE.values()]
for method in ("low-cost", "coherent"):
    for sources in (2, "auto"):
        estimator = lone(0).estimator(method=method, sources=sources)
        [estimator.estimate(block) for block in blocks]
print([key for key, count in before().items() if count != loaded[key]])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["constant", "impulse", "one channel", "square", "two values", "tiny", "huge"]),
    method=st.sampled_from(METHODS),
    sources=st.sampled_from(["auto", 1, 5]),
    order=st.integers(1, 6),
    sensors=st.sampled_from([2, 5]),
)
def test_degenerate_blocks_give_finite_results(seed, kind, method, sources, order, sensors):
    rng = np.random.default_rng(seed)
    block = noise(rng, sensors, 48)
    block = {
        "constant": np.ones_like(block),
        "impulse": block * (np.arange(48) == seed % 48),
        "one channel": block * (np.arange(sensors)[:, None] == 0),
        "square": np.sign(np.sin(np.arange(48) * rng.random())) * np.ones_like(block),
        "two values": np.sign(block.real) + 0j,
        "tiny": block * 1e-140,
        "huge": block * 1e140,
    }[kind]
    estimate = Estimator(sonar(sensors), 100, 450, order, method, sources=sources).estimate(block)
    json.dumps(asdict(estimate), allow_nan=False)
    assert all(-90 <= source.doa_deg <= 90 and 0 <= source.fit_quality <= 1 for source in estimate.sources)


def test_silence_has_no_sources():
    assert paper(0).estimator().estimate(np.zeros((8, 128), complex)).sources == ()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (np.ones((128, 8), complex), "transpose"),
        (np.ones(128, complex), "shape"),
        (np.ones((8, 128)), "complex baseband"),
        (np.ones((8, 31), complex), "snapshots = 31.*32 to 16384"),
        (np.ones((8, 16_385), complex), "snapshots = 16385"),
        (np.full((8, 128), np.nan + 0j), "NaN"),
        (np.full((8, 128), np.inf + 0j), "infinite"),
    ],
)
def test_a_bad_block_is_refused_by_name(block, message):
    with pytest.raises(InputError, match=message):
        paper(0).estimator().estimate(block)


@pytest.mark.parametrize(
    "setting",
    [
        {"order": 0},
        {"order": 7},
        {"method": "music"},
        {"refine": True},
        {"sources": 17},
        {"max_sources": 0},
        {"false_alarm_rate": 0},
        {"seed": -1},
        {"method": ["coherent"]},
        {"reject_dc": "no"},
        {"elevation": [1]},
        {"clutter_hz": "wide"},
        {"sample_rate_hz": 0},
        {"carrier_hz": float("nan")},
    ],
)
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(InputError, match=f"^{next(iter(setting))} = "):
        Estimator(sonar(), **{"sample_rate_hz": 100} | setting)


@pytest.mark.parametrize(
    ("array", "carrier_hz", "message"),
    [(Array.uniform_linear(8, 150, 343), 450, "cross the array"), (Array.uniform_linear(8, 1.5, 1500), 1e6, "beams")],
)
def test_an_array_too_large_for_the_band_is_refused(array, carrier_hz, message):
    with pytest.raises(InputError, match=message):
        Estimator(array, 100, carrier_hz).prepare(128)
