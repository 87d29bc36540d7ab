"""Recorded pulses, a reference channel and a sonar's pings, from samples to echoes."""

import numpy as np
import pytest

import chirptrack
from chirptrack.maths.model.pulse import RecordedPulse
from tests.support import sdr
from tests.support.sdr import mover

CLUTTER = {"scatterers": 20, "snr_db": [0, 25]}
AIRCRAFT = [mover(9000, 120, 20, -30), mover(25e3, -170, -30, 5), mover(27e3, -170, -20, -25), mover(33e3, 60, 0, -10)]
SWIMMERS = [mover(30, 3, 20, 0), mover(62, -4.2, -30, -10), mover(48, 0.7, 0, -8)]


def is_honest(result):
    return bool(((result.rms > 0.4) & (result.rms < 1.6)).all())


@pytest.mark.parametrize("pulse", sdr.PULSES)
def test_faint_and_loud_echoes_of_any_pulse_are_found_among_clutter(pulse, tmp_path):
    targets = [mover(9000, 120, 20, -10), mover(15e3, -170, -30, 35), mover(21e3, 60, 0, 10)]
    result = sdr.run(sdr.pulsed(tmp_path, pulse, targets=targets, clutter=CLUTTER), 8, 100)
    assert (result.found, result.extra, result.warnings) == (1, [], [])
    assert is_honest(result), result.rms


def test_an_echo_under_a_codes_sidelobes_is_found(tmp_path):
    """Barker's are 22 dB down."""
    targets = [mover(15e3, -170, -30, 35), mover(15.9e3, -170, -27, 0)]
    result = sdr.run(sdr.pulsed(tmp_path, targets=targets), 6, 50)
    assert (result.found, result.extra) == (1, [])


def test_a_linear_sweep_that_is_recorded_has_the_figures_of_its_formula():
    times_s = np.arange(400) / 8000
    pulse = RecordedPulse(np.exp(2j * np.pi * (-2000 + 2000 / 0.05 * times_s) * times_s), 8000, 23e3)
    assert (pulse.middle_hz, pulse.bandwidth_hz) == (pytest.approx(23e3, abs=10), pytest.approx(4000, rel=0.03))
    assert pulse.coupling_s == pytest.approx(23e3 * 0.05 / 4000, rel=0.03)


def test_a_real_ping_is_the_same_recorded_as_by_its_formula(tmp_path):
    scene = sdr.sonar(sample_rate_hz=64e3, carrier_hz=0, datatype="rf32_le", targets=[mover(30, 3, 20, -15)])
    times_s = np.arange(2560) / 64e3
    np.savetxt(tmp_path / "ping.txt", np.cos(2 * np.pi * (21500 + 1500 / 0.04 * times_s) * times_s))
    recorded = dict.fromkeys(("frequency_hz", "bandwidth_hz", "sweep_s")) | {
        "kind": "recorded",
        "file": str(tmp_path / "ping.txt"),
    }
    band = {"center_hz": 23e3, "decimation": 16}
    formula, samples = (sdr.run(scene, 4, 0.1, downconvert=band, waveform=keys) for keys in ({}, recorded))
    assert (samples.found, samples.extra, len(samples.pairs)) == (1, [], 2)
    for (_, one), (_, other) in zip(formula.pairs, samples.pairs, strict=True):
        assert other.radar.range_m == pytest.approx(one.radar.range_m, abs=0.005)
        assert other.amplitude == pytest.approx(one.amplitude, rel=0.05)


@pytest.mark.parametrize("signal", ["noise", "fm"])
def test_a_broadcasts_echoes_are_found_at_their_range_from_the_array(signal):
    result = sdr.run(sdr.passive(targets=AIRCRAFT, clutter=CLUTTER, transmitter={"signal": signal}), 6, 100)
    assert (result.found, result.extra, result.warnings) == (1, [], [])
    assert is_honest(result), result.rms
    heard = result.reports[-1].detections.direct_signal
    assert (heard.snr_db, heard.cancellation_db) == pytest.approx((40, 40.3), abs=0.5) and heard.leftover_db < 1


def test_delay_and_doppler_are_those_of_the_path_by_way_of_the_target():
    """It stands at (3, 0) km and the transmitter at (0, 4), so the path is 4 km longer, and shortens at 1.6 v."""
    scene = sdr.passive(waveform={"transmitter_m": [0, 4000]}, targets=[mover(3008, -100, 0, 0)])
    [source] = sdr.run(scene, 1, 100).reports[0].detections.sources
    assert source.radar.delay_s == pytest.approx(4000 / sdr.LIGHT_M_S, rel=2e-3)
    assert source.radar.doppler_hz == pytest.approx(160 * 200e6 / sdr.LIGHT_M_S, rel=1e-3)
    assert source.radar.range_m == pytest.approx(3000, abs=10)


def test_an_offset_and_a_swaying_direct_signal_are_cancelled_too():
    def spoil(samples):
        sway = np.exp(0.05j * np.sin(2 * np.pi * 1.5 * np.arange(samples.shape[1]) / 200e3))
        return np.vstack([samples[:1], samples[1:] * sway]) + 0.01

    result = sdr.run(sdr.passive(targets=AIRCRAFT, clutter=CLUTTER), 4, 100, spoil)
    assert (result.found, result.extra) == (1, [])


def test_a_turning_aircraft_is_kept_through_a_long_dwell():
    """Its Doppler shift sweeps through 26 cells."""
    target = mover(20e3, -100, 10, -36, radial_acceleration_m_s2=20)
    scene = sdr.passive(
        sample_rate_hz=50e3,
        dwell={"duration_s": 1},
        targets=[target],
        waveform={"transmitter_m": None, "max_acceleration_m_s2": 25},
    )
    assert sdr.run(scene, 3, 300).found == 0
    result = sdr.run(scene, 3, 300, estimator={"order": 2})
    assert (result.found, result.extra) == (1, [])
    assert [source.radar.radial_acceleration_m_s2 for _, source in result.pairs] == pytest.approx([20] * 3, abs=1)


def test_a_loop_back_of_a_sweep_that_repeats_gives_no_copies_of_a_loud_echo():
    scene = sdr.passive(targets=AIRCRAFT[1::2], clutter=CLUTTER, transmitter={"signal": "triangle"})
    result = sdr.run(scene, 3, 100)
    assert (result.found, result.extra) == (1, [])


def test_a_reference_may_be_any_channel_and_one_antenna_is_enough():
    scene = sdr.passive(
        array={"sensors": 1}, waveform={"reference_channel": 1, "transmitter_m": None}, targets=AIRCRAFT[3:]
    )
    [source] = chirptrack.Stream(sdr.config_of(scene)).feed(sdr.samples_of(scene, 1))[0].detections.sources
    assert (source.doa_deg, source.radar.range_m) == (None, pytest.approx(33e3, abs=50))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda samples: samples * [[0], [1], [1], [1], [1]], "is silent"),
        (lambda samples: np.vstack([samples[:1, ::-1], samples[1:]]), "hear next to nothing"),
        (lambda samples: np.vstack([np.roll(samples[:1], 3, 1), samples[1:]]), "3.0 samples before the reference"),
        (lambda samples: samples[[2, 1, 0, 3, 4]], "reference is not clean"),
    ],
)
def test_a_fault_of_the_reference_is_named(spoil, words):
    assert any(words in each for each in sdr.run(sdr.passive(clutter=CLUTTER), 2, 100, spoil).warnings)


def test_noise_gives_false_alarms_at_about_the_rate_asked(tmp_path):
    for scene in (sdr.pulsed(tmp_path), sdr.passive(dwell={"duration_s": 0.04})):
        reports = sdr.run(scene, 40, 100, estimator={"false_alarm_rate": 0.2, "method": "sequential"}).reports
        assert 1 <= sum(bool(report.detections.sources) for report in reports) <= 15


@pytest.mark.parametrize("sweeps", [4, 16])
def test_a_sonar_finds_echoes_that_cross_cells_between_pings(sweeps):
    result = sdr.run(sdr.sonar(targets=SWIMMERS, clutter=CLUTTER, dwell={"sweeps": sweeps}), 16 // sweeps, 0.1)
    assert (result.found, result.extra) == (1, [])
    for true, source in result.pairs:
        allowed_m_s = 0.6 if source.radar.velocity_ambiguous else 0.02
        assert source.radar.radial_velocity_m_s == pytest.approx(true.radial_velocity_m_s, abs=allowed_m_s)


def test_a_coded_ping_is_found_though_doppler_spoils_its_match(tmp_path):
    np.save(tmp_path / "code.npy", sdr.filtered(np.repeat(np.random.default_rng(0).choice([-1, 1], 80), 2)))
    keys = dict.fromkeys(("frequency_hz", "bandwidth_hz", "sweep_s")) | {
        "kind": "recorded",
        "file": str(tmp_path / "code.npy"),
    }
    result = sdr.run(sdr.sonar(waveform=keys, dwell={"sweeps": 1}, targets=[mover(30, 3, 50, 10)]), 5, 0.02)
    assert (result.found, result.extra) == (1, [])
    assert [source.radar.radial_velocity_m_s for _, source in result.pairs] == pytest.approx([3] * 5, abs=0.03)


@pytest.mark.parametrize("fastest_m_s", [1, 5])
def test_a_single_pings_range_bar_holds_its_coupling_with_velocity(fastest_m_s):
    targets = [mover(30, 0.6 * fastest_m_s, 20, 5)]
    result = sdr.run(sdr.sonar(targets=targets, dwell={"sweeps": 1}, waveform={"max_speed_m_s": fastest_m_s}), 20, 0)
    assert result.found == 1 and 0.5 < result.rms[0] < 1.5


def test_speeds_that_are_not_searched_are_named():
    warnings = []
    chirptrack.Stream(sdr.config_of(sdr.sonar(waveform={"max_speed_m_s": 300})), warn=warnings.append)
    assert "only speeds up to 201 m/s are searched" in warnings[0]


@pytest.mark.parametrize(("interval", "is_ambiguous"), [(200, False), (800, True)])
def test_a_loop_back_of_pulses_folds_velocities_only_if_they_are_too_far_apart(interval, is_ambiguous):
    """They come 1,000 or 250 times a second, and the fastest Doppler shift is 400 Hz."""
    random, turns = np.random.default_rng(0), np.arange(32_000) / 200e3 * 100
    sent = np.tile(np.pad(sdr.PULSES["barker"], (0, interval - 42)), 32_000 // interval)
    echo = 100 * sent + np.roll(sent, 20) * np.exp(2j * np.pi * turns)
    samples = np.vstack([(8e3 + 5e3j) * sent, *[echo] * 4]) + random.normal(size=(5, 64_000)).view(complex)
    [report] = chirptrack.Stream(sdr.config_of(sdr.passive())).feed(samples)
    [source] = report.detections.sources
    assert (source.radar.delay_s, source.radar.velocity_ambiguous) == (pytest.approx(1e-4, rel=0.01), is_ambiguous)
    assert source.radar.doppler_hz == pytest.approx(100, abs=1)  # the phase within each pulse favours it
