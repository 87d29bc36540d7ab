"""What a given count goes to when the block holds too few polynomials."""

from dataclasses import replace

import numpy as np
import pytest

from chirptrack import Array, Estimator
from tests.support.blocks import METHODS, Truth, coloured_noise, noise, sonar
from tests.support.impairments import arriving, data_signal

LINE, CIRCLE = Array.uniform_linear(4, 0.16), Array.uniform_circular(5, 0.13)
BAND = 1e6, 915e6
CHIRP = Truth([-40], [[1e6, 2e9]], 0, array=LINE, sample_rate_hz=1e6, carrier_hz=915e6, snapshots=256)


def ofdm(rng, snapshots):
    carriers = 1j ** rng.integers(0, 4, (snapshots // 80 + 1, 64)) * (np.abs(np.fft.fftfreq(64)) < 0.4)
    symbols = np.fft.ifft(carriers, norm="ortho")
    return np.hstack([symbols[:, -16:], symbols]).ravel()[:snapshots]


def narrow_noise(rng, snapshots, middle=0.1):
    (samples,) = coloured_noise(rng, 1, snapshots, lambda f: -80.0 * (np.abs(f - middle) > 0.03))
    return samples / samples.std()


def frequency_modulated(rng, snapshots):
    return np.exp(1j * np.cumsum(0.3 + 0.5 * narrow_noise(rng, snapshots, 0).real))


EMITTERS = [noise, ofdm, data_signal, narrow_noise, frequency_modulated]


def emitter(rng, make, power_db, doa_deg, array=LINE):
    return 10 ** (power_db / 20) * arriving(make(rng, 768), doa_deg, array, *BAND)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", EMITTERS)
@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=["line", "circle"])
def test_a_count_of_one_goes_to_the_only_emitter(array, make, method, rng):
    estimator = Estimator(array, *BAND, method=method, sources=1)
    for power_db in (0, 5, 15, 30):
        (source,) = estimator.estimate(emitter(rng, make, power_db, 22, array) + noise(rng, array.sensors, 256)).sources
        assert source.doa_deg == pytest.approx(22, abs=min(4, 4 * source.doa_std_deg))


@pytest.mark.parametrize(("sensors", "power_db"), [(4, -5), (2, 0)])
def test_an_emitter_too_faint_to_be_named_still_gives_its_bearing(sensors, power_db, rng):
    array = Array.uniform_linear(sensors, 0.16)
    for _ in range(10):
        block = emitter(rng, noise, power_db, 22, array) + noise(rng, sensors, 256)
        assert Estimator(array, *BAND, sources=1).estimate(block).sources[0].doa_deg == pytest.approx(22, abs=5)


@pytest.mark.parametrize("make", EMITTERS)
def test_an_emitters_reflection_does_not_take_its_place(make, rng):
    for doa_deg in (-60, -40, 55, 70):
        sent = 30 * make(rng, 768)
        block = arriving(sent, 22, LINE, *BAND) + 0.3 * arriving(np.roll(sent, 2), doa_deg, LINE, *BAND)
        (source,) = Estimator(LINE, *BAND, sources=1).estimate(block + noise(rng, 4, 256)).sources
        assert source.doa_deg == pytest.approx(22, abs=5)


def test_an_interferer_as_a_source_has_its_power_and_frequency_but_no_waveform(rng):
    def half_band(rng, snapshots):
        return coloured_noise(rng, 1, snapshots, lambda f: 3 - 80.0 * (f < 0))[0]

    estimate = Estimator(LINE, *BAND, sources=1).estimate(emitter(rng, half_band, 20, 22) + noise(rng, 4, 256))
    (source,), (interferer,) = estimate.sources, estimate.interferers
    assert (source.doa_deg, source.doa_std_deg) == (interferer.doa_deg, interferer.doa_std_deg)
    assert (source.amplitude, source.snr_db, source.fit_quality) == pytest.approx((10, 20, 0), rel=0.15)
    assert source.frequency_hz == pytest.approx(915.25e6, abs=50e3)
    assert source.phase_std[0] / (2 * np.pi) == pytest.approx(1e6 / np.sqrt(12))
    assert np.sqrt(np.diag(source.covariance)) == pytest.approx((source.doa_std_deg, *source.phase_std))


@pytest.mark.parametrize(("count", "wanted_deg"), [(1, [-40]), (2, [22, -40]), (3, [22, 50, -40])])
def test_polynomials_are_counted_first_and_then_the_loudest_interferers(count, wanted_deg, rng):
    block = CHIRP.block(rng) + emitter(rng, noise, 25, 22) + emitter(rng, noise, 15, 50)
    estimate = CHIRP.estimator(sources=count).estimate(block)
    assert [source.doa_deg for source in estimate.sources] == pytest.approx(wanted_deg, abs=2.5)
    assert [each.doa_deg for each in estimate.interferers] == pytest.approx([22, 50], abs=1.5)


def test_an_interferer_outside_the_field_of_view_is_not_counted(rng):
    array = Array.uniform_linear(4, 0.16, field_of_view_deg=(-50, 0))
    block = CHIRP.block(rng) + emitter(rng, noise, 20, 22)
    chirp, *rest = replace(CHIRP, array=array).estimator(sources=2).estimate(block).sources
    assert chirp.doa_deg == pytest.approx(-40, abs=2)
    assert all(-50 <= source.doa_deg <= 0 and source.doa_std_deg > 14 for source in rest)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_to_noise_has_no_small_error_bar_and_comes_last(method, rng):
    truth = Truth([17], [[-35, 80]], 0, array=sonar())
    estimator, spare = truth.estimator(method=method, sources=3), []
    for _ in range(20):
        real, *rest = estimator.estimate(truth.block(rng)).sources
        assert real.doa_std_deg < 0.3 and real.fit_quality == 1
        spare += rest
    assert len(spare) == 40
    assert all(each.doa_std_deg > 50 and min(each.phase_std) > 100 and each.fit_quality == 0 for each in spare)


def test_fits_to_noise_that_cancel_each_other_are_no_strong_sources(rng):
    estimator = Estimator(sonar(), 100, 450, sources=4, false_alarm_rate=1e-5)
    assert min(each.doa_std_deg for _ in range(300) for each in estimator.estimate(noise(rng, 8, 128)).sources) > 50
