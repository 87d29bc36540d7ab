"""Each part of the noise model by itself, and then a whole block's interference."""

from dataclasses import replace

import numpy as np
import pytest

from chirptrack import Array, InputError
from chirptrack.maths.estimation import methods
from chirptrack.maths.estimation.arrays import planar
from chirptrack.maths.estimation.noise import clicks
from chirptrack.maths.estimation.noise.channels import NoisyChannels
from chirptrack.maths.estimation.noise.colour import flattened
from chirptrack.maths.estimation.noise.jammers import Jammers
from chirptrack.maths.estimation.noise.model import TERMS, WHITE, Noise, is_plain
from chirptrack.maths.estimation.noise.projection import Projection
from chirptrack.maths.estimation.noise.term import Term
from tests.qualification.interference import CASES, RADIO, measure
from tests.support.blocks import METHODS, Truth, lone, noise, paper, parts
from tests.support.impairments import IMPAIRMENTS, INTERFERENCE, NOISES, arriving, ground_clutter

MODEL = parts(lone(0), np.zeros((8, 128)))[0]


def single(samples):
    return np.asarray(samples, np.complex64)


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def radio_jammer(rng, power_db, doa_deg):
    return 10 ** (power_db / 20) * arriving(noise(rng, 768), doa_deg, RADIO.array, 1e6, 915e6)


def test_white_noise_is_plain_and_teaches_nothing(rng):
    for samples in map(planar, noise(rng, 50, 8, 128)):
        assert is_plain(samples)
        assert WHITE.renewed(MODEL, samples, (), one_more=True).is_white


@pytest.mark.parametrize("kind", INTERFERENCE)
def test_interference_is_not_plain(kind, rng):
    assert not is_plain(planar(noise(rng, 8, 128) + 10 * INTERFERENCE[kind](rng, 8, 128)))


def test_clicks_are_found_but_a_pulse_is_no_click(rng):
    residual, during = noise(rng, 8, 128), np.isin(np.arange(128), [7, 8, 90])
    clicked = planar(residual + 30 * noise(rng, 8, 128) * during)
    np.testing.assert_array_equal(clicks.find(clicked, clicked), during)
    fitted = lone(10).signal()
    pulsed = planar(residual + 10 * fitted * during)
    assert clicks.find(pulsed + planar(fitted), pulsed) is None


def test_clutter_is_removed_even_where_clicks_are_blanked(rng):
    notch = Projection.of_clutter(MODEL, 0.0, 3 * 100 / 128)
    holed = Projection.of_clicks(np.isin(np.arange(128), [7, 90]), notch)
    clutter, tone = single(ground_clutter(rng, 8, 128, 3)), single(np.exp(2j * np.pi * 9 * np.arange(128) / 128))
    assert max(power(each.apply(clutter)) for each in (notch, holed)) < 1e-5
    assert power(notch.apply(tone)) > 0.8
    assert power(holed.apply(single(noise(rng, 200, 128)))) == pytest.approx(holed.kept_share, abs=0.02)


def test_too_wide_a_band_of_clutter_is_refused():
    with pytest.raises(InputError, match=r"clutter_hz = 30.*limit is 25"):
        lone(0).estimator(clutter_hz=30).prepare(128)


def test_a_noisy_channel_is_weighted_down_and_a_dead_one_is_not_weighted_up(rng):
    samples = single(noise(rng, 8, 128) * np.array([1, 1, 10, 1, 0, 1, 1, 1])[:, None])
    np.testing.assert_allclose(NoisyChannels.learn(MODEL, samples, ()).gains, [1, 1, 0.1, 1, 1, 1, 1, 1], rtol=0.2)
    assert Jammers.learn(MODEL, np.where(np.arange(8)[:, None] == 2, samples / 10, samples), ()) is None


def test_sub_bands_null_a_wideband_jammer_and_spare_a_source_beside_it(rng):
    samples = single(noise(rng, 8, 128) + 30 * arriving(noise(rng, 384), 40))
    jammers = Jammers.learn(MODEL, samples, ())
    assert len(jammers.bands) == 4
    assert power(jammers.whiten(samples)) == pytest.approx(1, abs=0.15)
    assert power(jammers.whiten(single(Truth([15], [[0, 150]], 0).signal()))) > 0.55


def test_a_sloping_floor_is_flattened(rng):
    spectrum = np.abs(np.fft.fft(flattened(single(NOISES["20 dB slope"](rng, 8, 512))))) ** 2
    assert spectrum[:, 100:200].mean() == pytest.approx(spectrum[:, -200:-100].mean(), rel=0.2)


def test_an_imperfect_source_teaches_no_interference(rng):
    samples = IMPAIRMENTS["mismatch"](rng, 8, 128) * lone(40).signal() + noise(rng, 8, 128)
    model, block, truth = parts(lone(40), samples)
    assert WHITE.renewed(model, block.samples, block.fit(truth).components, one_more=True).is_white


def test_a_new_kind_of_noise_is_one_class_even_if_it_is_white_in_space(rng, monkeypatch):
    class RisingNoise(Term):
        """Louder in the second half of the block, by too little to pass for clicks."""

        def __init__(self, gains):
            self.gains = gains

        @classmethod
        def learn(cls, model, residual, sources):
            ratio = power(residual[:, :64]) / power(residual[:, 64:])
            return cls(np.repeat([1, np.sqrt(ratio)], 64)) if ratio < 0.5 else None

        def whiten(self, samples):
            return single(samples * self.gains)

    block = lone(0).signal() + noise(rng, 8, 128) * np.repeat([1, 2], 64)
    unknown = lone(0).estimator().estimate(block)
    monkeypatch.setattr(methods, "WHITE", Noise(kinds=(*TERMS, RisingNoise)))
    learned = lone(0).estimator().estimate(block)
    assert (unknown.noise_power, learned.noise_power) == pytest.approx((2.5, 1), rel=0.15)
    assert [source.doa_deg for source in learned.sources] == pytest.approx([17], abs=0.7)


@pytest.mark.parametrize("name", CASES)
def test_a_weak_target_is_found_and_the_interferers_are_named(name, rng):
    alone, _, alarms, named, _ = measure(name, "low-cost", rng, 8)
    assert (alone, alarms, named) == (1, 0, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sources", [4, "auto"])
def test_the_papers_sources_are_found_under_a_jammer(method, sources, rng):
    block = paper(10).block(rng) + 30 * arriving(noise(rng, 384), 55)
    estimate = paper(10).estimator(method=method, sources=sources).estimate(block)
    assert sorted(source.doa_deg for source in estimate.sources) == pytest.approx(paper(10).doa_deg, abs=1)
    assert [each.doa_deg for each in estimate.interferers] == pytest.approx([55], abs=1)


def test_an_interferers_error_bar_is_honest_and_near_the_bound(rng):
    estimator = RADIO.estimator(sources="auto")
    found = [estimator.estimate(noise(rng, 8, 256) + radio_jammer(rng, 10, 30)).interferers[0] for _ in range(100)]
    errors, bars = np.array([(each.doa_deg - 30, each.doa_std_deg) for each in found]).T
    bound = replace(RADIO, doa_deg=[30], snr_db=10).bound()[0, 0]
    assert np.sqrt(np.mean(errors**2)) < 1.25 * bound
    assert 0.9 * bound < np.median(bars) < 1.3 * bound
    assert np.median([each.snr_db for each in found]) == pytest.approx(10, abs=0.3)


def test_jammed_and_empty_look_different(rng):
    estimator, quiet = RADIO.estimator(sources="auto"), noise(rng, 8, 256)
    empty, jammed = estimator.estimate(quiet), estimator.estimate(quiet + radio_jammer(rng, 20, 30))
    clicked = estimator.estimate(quiet + 100 * noise(rng, 8, 256) * (np.arange(256) < 4))
    assert (empty.interferers, empty.interference_db, empty.blanked_fraction, empty.fit_quality) == ((), 0, 0, 1)
    assert (jammed.sources, jammed.fit_quality) == ((), 0)
    assert jammed.interference_db == pytest.approx(20, abs=1)
    assert clicked.blanked_fraction == 4 / 256
    assert [each.noise_power for each in (jammed, clicked)] == pytest.approx([1, 1], abs=0.1)


def test_a_jammer_on_an_uncalibrated_array_is_nulled_and_lowers_the_quality(rng):
    scrambled = np.exp(2j * np.pi * rng.random((8, 1))) * radio_jammer(rng, 30, 30)
    estimate = RADIO.estimator(sources="auto").estimate(noise(rng, 8, 256) + scrambled)
    assert (estimate.sources, estimate.interferers, estimate.fit_quality) == ((), (), 0)


def test_a_source_beyond_the_count_is_no_interferer_but_lowers_the_quality(rng):
    truth = Truth([-40, 20], [[90, 10], [-20, 70]], [20, 17])
    estimate = truth.estimator(sources=1).estimate(truth.block(rng))
    assert ([round(each.doa_deg) for each in estimate.sources], estimate.interferers) == ([-40], ())
    assert estimate.fit_quality == pytest.approx(2 / 3, abs=0.05)


def test_an_interferer_has_an_elevation_where_sources_do(rng):
    cube = Array([(x, y, z) for x in (0, 0.15) for y in (0, 0.15) for z in (0, 0.15)])
    block = noise(rng, 8, 256) + 10 * arriving(noise(rng, 768), 130, cube, 1e6, 915e6, elevation_deg=-25)
    (found,) = replace(RADIO, array=cube).estimator(sources="auto").estimate(block).interferers
    assert (found.doa_deg, found.elevation_deg) == pytest.approx((130, -25), abs=0.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_noise_source_beside_a_chirp_gives_no_false_source(method, rng):
    estimator = lone(0).estimator(method=method, sources="auto")
    for power_db in np.linspace(3, 6, 8):
        block = lone(0).block(rng) + 10 ** (power_db / 20) * INTERFERENCE["noise jammer"](rng, 8, 128)
        assert [each.doa_deg for each in estimator.estimate(block).sources] == pytest.approx([17], abs=1)


def test_a_spike_is_rejected_with_a_known_count_too(rng):
    assert lone(0).is_found(lone(0).estimator().estimate(lone(0).block(rng) + 10 * noise(rng, 8, 1)))


def test_a_jammer_that_faces_the_array_seldom_passes_for_a_spike_and_hides_none(rng, monkeypatch):
    estimator, spikes, without_tone = lone(35).estimator(sources="auto"), [], Noise.without_tone
    monkeypatch.setattr(Noise, "without_tone", lambda *each: spikes.append(each) or without_tone(*each))

    def count_spikes(offset, blocks):
        spikes.clear()
        for _ in range(blocks):
            estimator.estimate(lone(35).block(rng) + 10 * noise(rng, 1, 128) + offset * noise(rng, 8, 1))
        return len(spikes)

    assert count_spikes(0, 300) <= 3
    assert count_spikes(3, 10) == 10


def test_noise_in_part_of_the_band_is_no_interference(rng):
    estimator = lone(0).estimator(sources="auto")
    for estimate in (estimator.estimate(NOISES["part of the band"](rng, 8, 128)) for _ in range(10)):
        assert (estimate.fit_quality, estimate.interference_db) == (1, 0)
