"""A survey of a radio's band, from samples to tracks."""

import numpy as np
import pytest
from pytest import approx
from scipy import fft

from tests.support.emitters import RadioBand, circle_m
from tests.support.frontend import command
from tests.support.service import write_config


def test_a_burst_has_its_start_length_band_level_and_honest_error_bars():
    band = RadioBand(seconds=8)
    found = band.add(band.pulses(0.03, 0.11, first_s=0.02) * band.noise(6e3), 17e3, 0, 70).survey()
    sources, [track] = found.sources, found.tracks
    starts_s = np.sort(sources["start_s"])
    assert starts_s == approx(0.02 + 0.11 * np.arange(len(sources)), abs=1e-3) and starts_s[-1] > 7.5
    assert np.median(sources["duration_s"]) == approx(0.03, rel=0.02)
    assert np.median(sources["bandwidth_hz"]) == approx(6e3, rel=0.1)
    assert np.median(sources["frequency_hz"]) == approx(433.017e6, abs=100)
    assert np.median(sources["amplitude"] ** 2 / sources["duty"]) == approx(1, rel=0.1)
    assert np.sqrt(np.mean(((sources["doa_deg"] - 70) / sources["doa_std_deg"]) ** 2)) == approx(1, abs=0.25)
    assert not sources["chirp_rate_hz_per_s"].any() and track.interval_s == approx(0.11, rel=1e-3)


def test_a_lasting_signal_that_fills_the_band_is_not_taken_for_the_floor_and_its_reports_meet():
    band = RadioBand()
    found = band.add(band.noise(76e3), 0, 10, -30).add(band.pulses(0.1, 0.5), 9e3, -5, 100).survey()
    assert found.bearings_deg == approx([-30, 100], abs=0.5)
    wide = found.of(found.tracks[0])
    assert wide["start_s"][1:] == approx((wide["start_s"] + wide["duration_s"])[:-1])
    assert wide["snr_db"] == approx(10, abs=0.3) and found.reports[-1].detections.noise_power == approx(1, rel=0.05)


def test_a_dc_spike_a_sloping_floor_unequal_channels_and_one_channels_spur_and_clicks_are_no_emitters():
    band = RadioBand(seconds=6)
    slopes = 10 ** np.outer([1, 1.2, 0.8, 1, 1.1], fft.fftfreq(len(band.times_s)))
    band.samples = fft.ifft(fft.fft(band.samples) * slopes) * np.c_[[1, 2, 0.5, 1.4, 0.7]] + 3
    band.samples[2] += np.exp(2j * np.pi * 9e3 * band.times_s)
    band.samples[1, ::5021] += 100
    assert len(band.survey().sources) == 0
    assert band.add(band.voice(2e3), -20e3, -15, 50).survey().bearings_deg == approx([50], abs=1.5)


def test_a_lasting_signal_is_found_ten_decibels_under_the_noise_in_its_own_band():
    band = RadioBand()
    assert band.add(band.noise(8e3), 17e3, -20, 31).survey().bearings_deg == approx([31], abs=3)


def test_three_emitters_on_one_frequency_are_told_apart():
    band = RadioBand()
    for doa_deg, snr_db in ((10, 10), (40, 5), (-120, 0)):
        band.add(band.noise(5e3), 12e3, snr_db, doa_deg)
    found = band.survey()
    assert found.bearings_deg == approx([-120, 10, 40], abs=0.7)
    assert [track.snr_db for track in found.tracks] == approx([0, 10, 5], abs=0.6)


def test_more_neighbours_than_antennas_each_get_a_track():
    band, bearings_deg = RadioBand(), [-170, -63, 44, 151, -82, 25, 132, -101]
    for number, doa_deg in enumerate(bearings_deg):
        band.add(band.voice(2e3), 2.6e3 * number + 3e3, 5 * (number % 3), doa_deg)
    assert band.survey().bearings_deg == approx(sorted(bearings_deg), abs=1)


def test_a_sweep_that_crosses_other_signals_has_its_exact_phase():
    band = RadioBand()
    band.add(band.pulses(0.02, 0.17, sweep_hz=-40e3), 5e3, 10, 40)
    found = band.add(band.voice(1e3), -4e3, 10, -100).add(band.voice(1e3), 13e3, 10, 160).survey()
    assert found.bearings_deg == approx([-100, 40, 160], abs=0.5)
    assert found.of(found.tracks[1])["chirp_rate_hz_per_s"] == approx(-2e6, rel=1e-3)
    for report in found.reports:
        for pulse in (each for each in report.detections.sources if each.chirp_rate_hz_per_s):
            middle_s = 0.013 + 0.17 * round((pulse.start_s - 0.003) / 0.17) - report.detections.time_s
            phase = np.polynomial.Polynomial([pulse.phase_rad, *pulse.phase_coefficients])
            assert phase.deriv()(middle_s) / (2 * np.pi) == approx(5e3, abs=10)
            expected_rad = 2 * np.pi * 5e3 * (middle_s + report.detections.time_s)
            assert np.exp(1j * phase(middle_s)) == approx(np.exp(1j * expected_rad), abs=0.2)


def test_a_sweep_that_bends_needs_a_higher_order():
    band = RadioBand(seconds=1)
    into_s = band.times_s % 0.2 - 0.05
    band.add((np.abs(into_s) < 0.02) * np.exp(1j * (1e6 * into_s**2 + 3e7 * into_s**3)), 0, 15, 40)
    assert not band.survey().sources["fit_quality"].any()
    sources = band.survey(estimator={"order": 3}).reports[0].detections.sources
    assert [each.phase_coefficients[2] for each in sources] == approx([3e7] * 2, rel=0.01)


def test_pulses_of_five_microseconds_are_timed():
    band = RadioBand(rate_hz=2.4e6, seconds=0.2)
    found = band.add(band.pulses(5e-6, 2.1e-3), 3e5, 15, 40).survey()
    [track] = found.tracks
    assert len(found.sources) > 80 and np.median(found.sources["duration_s"]) == approx(5e-6, abs=2.5e-6)
    assert (track.doa_deg, track.interval_s) == (approx(40, abs=0.3), approx(2.1e-3, rel=1e-4))


def test_the_coherent_method_finds_chirps_whose_energy_does_not_show():
    band = RadioBand(rate_hz=20e3, seconds=1)
    band.add(band.pulses(0.1, 0.3, first_s=0.1, sweep_hz=6e3), 2e3, -20, 40)
    assert len(band.survey().sources) == 0
    sources = band.survey(estimator={"method": "coherent"}).sources
    assert sources["start_s"] == approx([0.1, 0.4], abs=0.02) and sources["doa_deg"] == approx(40, abs=9)
    assert sources["chirp_rate_hz_per_s"] == approx(6e4, rel=0.01)


def test_a_strong_keyed_carrier_is_one_emitter_and_hides_no_faint_one():
    band = RadioBand()
    found = band.add(band.pulses(0.1, 0.37), -15e3, 45, -30).add(band.voice(1e3), 20e3, -15, 100).survey()
    assert found.bearings_deg == approx([-30, 100], abs=1) and len(found.reports[-1].tracks.tracks) == 2


def test_a_hopper_is_one_track_and_two_stations_on_one_mast_are_two():
    band = RadioBand()
    for number, offset_hz in enumerate((-30e3, -10e3, -20e3, -5e3)):
        band.add(band.pulses(0.04, 0.2, first_s=0.05 * number) * band.voice(2e3), offset_hz, 0, -60)
    found = band.add(band.voice(2e3), 10e3, 0, 80).add(band.voice(4e3), 27e3, 0, 80).survey()
    assert found.bearings_deg == approx([-60, 80, 80], abs=0.5)
    assert [track.interval_s for track in found.tracks] == [approx(0.05, rel=0.01), None, None]


def test_interleaved_trains_from_one_bearing_are_two_tracks():
    band = RadioBand()
    found = band.add(band.pulses(1e-3, 0.061), 9e3, 10, 40).add(band.pulses(1e-3, 0.087, 0.02), 9e3, 10, 40).survey()
    assert sorted(track.interval_s for track in found.tracks) == approx([0.061, 0.087], rel=1e-3)


def test_a_track_follows_a_turn_through_the_back_and_ends_after_its_timeout():
    band = RadioBand(rate_hz=20e3, seconds=8)
    doa_deg = 140 + 20 * band.times_s
    steering = np.exp(-2j * np.pi * band.carrier_hz * band.array.delays_s(doa_deg)).T
    band.samples += steering * band.voice(2e3) * np.exp(2j * np.pi * 4e3 * band.times_s) * (band.times_s < 5)
    reports = band.survey(tracking={"timeout_s": 2}).reports
    assert {track.id for report in reports for track in report.tracks.tracks} == {1} and not reports[-1].tracks.tracks
    [track], time_s = reports[13].tracks.tracks, reports[13].tracks.time_s
    assert (track.doa_deg, track.doa_rate_deg_per_s) == (approx(140 + 20 * time_s - 360, abs=1), approx(20, abs=3))


def test_elevation_and_distance():
    band = RadioBand(np.r_[np.pad(circle_m(5, 0.25), ((0, 0), (0, 1))), [[0, 0, 0.3]]], seconds=1)
    [track] = band.add(band.voice(3e3), 8e3, 10, 30, 35, 2.0).survey(estimator={"near_field": True}).tracks
    assert (track.doa_deg, track.elevation_deg, track.distance_m) == approx((30, 35, 2), abs=0.2)


def test_grating_lobes_and_wrong_phases_widen_the_error_bars():
    line = RadioBand([[0, 0.8 * m] for m in range(4)], seconds=1)
    found = line.add(line.voice(3e3), 8e3, 5, 30).survey()
    assert found.sources["doa_ambiguous"].all() and found.tracks[0].doa_std_deg > 30
    band = RadioBand(seconds=1)
    band.add(band.voice(3e3), 8e3, 20, 30).samples *= np.exp(1j * np.c_[[0.2, -0.2, 0, 0.1, -0.1]])
    [track] = band.survey().tracks
    assert 0.2 < abs(track.doa_deg - 30) < 3 * track.doa_std_deg < 15


def test_a_dead_channel_is_left_out():
    band = RadioBand(seconds=1)
    band.add(band.voice(3e3), 8e3, 0, 30).samples[3] = 0
    assert band.survey().bearings_deg == approx([30], abs=0.5)


def test_a_crowded_band_is_cut_short_and_says_so():
    band = RadioBand(seconds=1)
    for number in range(10):
        band.add(band.pulses(0.01, 0.05 + 0.003 * number), 7e3 * number - 33e3, 0, 33 * number)
    found = band.survey(estimator={"max_sources": 20})
    assert all(report.detections.cut_short and 10 < len(report.sources) <= 20 for report in found.reports)
    assert any("raise estimator.max_sources" in warning for warning in found.warnings)
    assert not band.survey().reports[0].detections.cut_short


@pytest.mark.parametrize(
    ("band_hz", "bearings_deg", "warning"), [([433.0e6, 433.1e6], [30], ""), ([100, 1500], [], "is outside")]
)
def test_only_the_wanted_band_is_surveyed(band_hz, bearings_deg, warning):
    band = RadioBand(seconds=1)
    found = band.add(band.voice(3e3), 8e3, 0, 30).add(band.voice(3e3), -8e3, 0, 90).survey(survey={"band_hz": band_hz})
    assert found.bearings_deg == approx(bearings_deg, abs=0.5)
    assert [warning in each for each in found.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"survey": {"band_hz": [2, 1]}}, "the lower edge and then the higher"),
        ({"waveform": {"kind": "cw", "frequency_hz": 433e6}}, "keep one kind"),
        ({"estimator": {"max_sources": 5000}}, "from 1 to 4096"),
    ],
)
def test_wrong_settings_are_refused(sections, words):
    with pytest.raises(ValueError, match=words):
        RadioBand(seconds=0.1).survey(**sections)


def test_calibrate_takes_a_surveys_configuration(tmp_path):
    band, errors_deg = RadioBand(seconds=0.5), [0, 40, -25, 10, 70]
    band.add(band.noise(60e3), 0, 15, 20).samples *= np.exp(1j * np.radians(np.c_[errors_deg]))
    np.save(tmp_path / "a.npy", band.samples)
    source = {"sample_rate_hz": band.rate_hz, "carrier_hz": band.carrier_hz}
    config = write_config(
        tmp_path / "c.toml", {"array": {"sensors": 5, "radius_m": 0.25}, "input": source, "survey": {}}
    )
    assert command("calibrate", tmp_path / "a.npy", "-c", config, "--angle", 20, "-o", tmp_path / "a.json").status == 0
    found = band.survey(conditioning={"calibration_file": str(tmp_path / "a.json")})
    assert found.sources["doa_deg"] == approx([20], abs=0.2)


def test_bursts_of_each_channels_own_noise_are_no_emitters():
    band = RadioBand(seconds=4)
    band.samples *= 1 + 5 * band.pulses(0.004, 0.07).real
    assert len(band.survey().sources) == 0
