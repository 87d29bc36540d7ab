import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack import InputError
from chirptrack.maths.model.band import Passband
from chirptrack.realtime.conditioning import Chain, kernels
from chirptrack.realtime.conditioning.filters import design_cascade
from chirptrack.realtime.ingest import FrameError, datatypes
from tests.support.frontend import CARRIER_HZ, RATE_HZ, frames_of, noise, run_chain, settings_with


def tone(snapshots, offset_hz, first=0):
    return np.tile(np.exp(2j * np.pi * offset_hz / RATE_HZ * (first + np.arange(snapshots))), (4, 1))


def blocks_of(samples, lengths=1000, first=0, **sections):
    sections.setdefault("conditioning", {"remove_dc": False})
    return run_chain(settings_with(**sections), frames_of(samples, lengths, first, time_ns=10**18))[0]


@pytest.mark.parametrize("channels", [2, 5, 8, 9])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_decimating_kernel_is_a_plain_correlation(channels, is_complex):
    (stage,) = design_cascade(Passband(110, 40, 90), RATE_HZ, 3, 1.0)
    samples = np.ascontiguousarray(noise(600, channels).T if is_complex else noise(600, channels).T.real)
    taps = np.r_[stage.taps[:0:-1].conj(), stage.taps]
    expected = np.lib.stride_tricks.sliding_window_view(samples, len(taps), axis=0)[::3] @ taps

    values, outputs = samples.view(np.float32), np.empty(expected.shape, np.complex64)
    flat = np.r_[values.ravel(), np.full(8, np.nan, np.float32)]
    kernels.decimate(flat, values.shape[1], stage.taps.view(np.float32).reshape(-1, 2), 3, outputs.view(np.float32))

    np.testing.assert_allclose(outputs, expected, atol=1e-6)


def test_the_delay_kernel_is_a_plain_correlation():
    samples, taps, starts = noise(60), noise(9, seed=1).real.copy(), np.array([0, 3, 1, 2])
    outputs = np.empty((4, 41), np.complex64)
    kernels.resample(samples.view(np.float32), starts, taps, outputs.view(np.float32))
    expected = [np.correlate(row[start:], each)[:41] for row, start, each in zip(samples, starts, taps, strict=True)]
    np.testing.assert_allclose(outputs, expected, atol=1e-5)


@pytest.mark.parametrize("decimation", [2, 7, 32, 100, 1024])
def test_the_cascade_is_flat_and_stops_90_db(decimation):
    rate_hz, middle_hz = RATE_HZ / decimation, 230.0
    offsets = np.r_[np.linspace(-3, 3, 1201), np.linspace(-decimation / 2, decimation / 2, 1500)]
    offsets = offsets[np.abs(offsets) <= decimation / 2]
    gain, stride = np.ones(len(offsets)), 1
    for stage in design_cascade(Passband(middle_hz, 0.42 * rate_hz, 0.53 * rate_hz), RATE_HZ, decimation, 1.0):
        turns = np.outer((middle_hz + offsets * rate_hz) / RATE_HZ * stride, np.arange(len(stage.taps)))
        gain *= 2 * (np.exp(2j * np.pi * turns) @ stage.taps).real - stage.taps[0].real
        stride *= stage.factor
    assert np.abs(gain[np.abs(offsets) <= 0.42] - 1).max() < 1e-3
    assert np.abs(gain[np.abs(offsets) >= 0.5]).max() < 10 ** (-18 / 20)
    assert np.abs(gain[np.abs(offsets) >= 0.53]).max() < 10 ** (-90 / 20)


@pytest.mark.parametrize(("is_real", "decimation"), [(False, 1), (False, 6), (False, 13), (True, 1), (True, 32)])
def test_a_tone_comes_out_with_the_phase_of_the_stated_instant(is_real, decimation):
    first, samples = 12_345, tone(12_000, 203, 12_345)
    downconvert = {"center_hz": CARRIER_HZ + 200, "decimation": decimation}
    blocks = blocks_of(samples.real if is_real else samples, first=first, downconvert=downconvert)
    assert blocks
    for block in blocks:
        info = block.info
        indices = info.sample_index + decimation * (np.arange(128) - 64)
        np.testing.assert_allclose(block.samples[2], np.exp(2j * np.pi * 3 * indices / RATE_HZ), atol=3e-4)
        assert info.time_ns == 10**18 + (info.sample_index - first) * 10**6
        assert (info.sample_rate_hz, info.carrier_hz) == (RATE_HZ / decimation, CARRIER_HZ + 200)


@pytest.mark.parametrize("offset_hz", [21, 250, 479])
def test_real_samples_default_to_the_whole_band_without_a_mirror_image(offset_hz):
    (block, *_) = blocks_of(tone(2000, offset_hz).real + 100)
    assert (block.info.sample_rate_hz, block.info.carrier_hz, block.info.dc_hz) == (500, CARRIER_HZ + 250, None)
    np.testing.assert_allclose(np.abs(block.samples), 1, atol=3e-4)


def test_the_mixer_keeps_its_precision_at_any_index():
    downconvert = {"center_hz": CARRIER_HZ + 125, "decimation": 4}
    near, far = (blocks_of(noise(2000), first=first, downconvert=downconvert) for first in (0, 512 * 10**15))
    np.testing.assert_array_equal(near[1].samples, far[1].samples)


@given(
    lengths=st.lists(st.integers(20, 3000) | st.integers(1, 9), min_size=1, max_size=5).filter(lambda n: sum(n) > 30),
    decimation=st.sampled_from([1, 2, 5, 24]),
    datatype=st.sampled_from(["cf32_le", "ri16_le", "cu8", "rf64_be"]),
    hop=st.sampled_from([7, 32, 45, 150]),
)
def test_results_do_not_depend_on_the_framing_to_the_last_bit(lengths, decimation, datatype, hop):
    samples = datatypes.from_float(0.2 * noise(6000), datatype)
    sections = {
        "downconvert": {"center_hz": CARRIER_HZ + 210.3, "decimation": decimation},
        "conditioning": {"delay_samples": [0, 0.4, -2.2, 3], "phase_deg": [0, 10, 20, 30]},
        "window": {"snapshots": 32, "hop": hop},
    }
    whole, cut = blocks_of(samples, 6000, **sections), blocks_of(np.asfortranarray(samples), lengths, **sections)
    assert whole
    assert [(block.info, block.samples.tobytes()) for block in cut] == [(b.info, b.samples.tobytes()) for b in whole]


def test_skipping_samples_changes_no_block():
    sections = {"downconvert": {"center_hz": CARRIER_HZ - 99, "decimation": 6}}
    every = blocks_of(noise(40_000), window={"snapshots": 32}, **sections)
    some = blocks_of(noise(40_000), window={"snapshots": 32, "hop": 320}, **sections)
    assert [block.samples.tobytes() for block in some] == [block.samples.tobytes() for block in every[::10]]


def test_a_band_outside_the_input_names_the_setting():
    with pytest.raises(FrameError, match=r"downconvert\.center_hz = 200 is not inside .* 4500 to 5500 Hz"):
        blocks_of(noise(10), downconvert={"center_hz": 200})


def test_a_huge_prime_decimation_is_refused_at_once():
    with pytest.raises(InputError, match="use a rounder number"):
        Chain(settings_with(downconvert={"decimation": 99_991}))
