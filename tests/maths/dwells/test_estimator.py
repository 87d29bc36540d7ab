from dataclasses import replace

import numpy as np
import pytest

from chirptrack import InputError
from tests.support.dwells import CHIP, DRONE, PULSED, Reflector, Rig, Score

RIGS = {
    "complex beats in turns": CHIP,
    "real beats": replace(CHIP, is_real=True, rate_hz=4e6),
    "a falling sweep": replace(CHIP, start_hz=77.5e9, bandwidth_hz=-500e6),
    "beats with their idle time": replace(CHIP, kind="beats"),
    "a walk through three cells": replace(CHIP, bandwidth_hz=4e9, sweeps=96, transmitters=((0, 0),)),
    "odd sizes": replace(CHIP, sweeps=27, sweep_s=25.5e-6, transmitters=((0, 0), (8, 0), (4, 0))),
    "pulses": PULSED,
    "real pulses at an IF": replace(PULSED, is_real=True, rate_hz=3e6, carrier_hz=1.3e9 - 0.2e6),
    "a sonar's pings": Rig(40e3, 4e3, 8e-3, 40e-3, 5e3, 16, transmitters=((0, 0),), kind="pulsed", speed_m_s=1500),
}


def trials(rig, count, reflectors, spoil=None, seed=0):
    rng, score, estimate, results = np.random.default_rng(seed), Score(), rig.estimator(), []
    ground = rig.echoes(rig.ground(rng), rng) if rig.sections.get("dwell", {}).get("min_speed_m_s") != 0 else 0
    for _ in range(count):
        truth = reflectors(rng)
        dwell = ground + rig.dwell(truth, rng)
        results.append(estimate(spoil(dwell, rng) if spoil else dwell))
        score.add(rig, truth, results[-1])
    return score, results


@pytest.mark.parametrize("name", RIGS)
def test_faint_and_loud_movers_are_found_among_clutter_with_honest_bars(name):
    rig = RIGS[name].having(
        waveform={"max_speed_m_s": RIGS[name].fastest_m_s}, dwell={"min_speed_m_s": RIGS[name].fastest_m_s / 8}
    )
    score, _ = trials(rig, 8, lambda rng: rig.scattered(rng, 4, (23, 50)))
    assert (score.found, score.extra) == (1, 0)
    assert (score.rms > 0.5).all() and (score.rms < 1.5).all(), score.rms


def test_an_echo_that_a_windowed_fft_would_miss_is_found():
    score, _ = trials(CHIP, 20, lambda rng: CHIP.scattered(rng, 3, (17, 17)))
    assert score.found > 0.9 and score.extra == 0


@pytest.mark.parametrize("fall_db", [0, 40])
def test_the_false_alarm_rate_holds_on_a_floor_that_falls_with_range(fall_db):
    rig = CHIP.having(estimator={"false_alarm_rate": 0.1, "method": "sequential"})
    rng, estimate = np.random.default_rng(1), rig.estimator()
    # Ramps are cut from one long noise, as a receiver's are, so that its near end leaks into the far one.
    beats = np.abs(np.fft.fftfreq(4 * rig.samples, 1 / rig.samples))
    floor = 1 + (10 ** (fall_db / 20) - 1) / (1 + beats / 3) ** 2

    def noise():
        return np.fft.fft(floor * np.concatenate([rig.noise(rng) for _ in range(4)], 2))[..., : rig.samples]

    alarms = sum(bool(estimate(noise()).sources) for _ in range(100))
    assert 2 <= alarms <= 19


def test_128_echoes_40_db_apart_give_no_ghost_on_an_uncalibrated_board():
    rig = replace(CHIP, sweeps=64, rate_hz=4e6)
    gains = np.exp(np.random.default_rng(2).normal(0, [0.15, 0.3], (8, 2)) @ [1, 1j]).reshape(2, 4, 1)
    score, [result] = trials(
        rig, 1, lambda rng: rig.scattered(rng, 128, (21, 61), 3), lambda dwell, _: dwell * np.tile(gains, (64, 1, 1))
    )
    assert score.found > 0.98 and score.extra <= 1 and not result.cut_short
    assert 0.75 < result.wavefront_fit < 0.97


def test_echoes_beyond_max_sources_are_the_faintest_and_the_result_says_so():
    rig = CHIP.having(estimator={"max_sources": 3})
    truth = [Reflector(3 + 2 * k, 5, 0, 25 + 3 * k) for k in range(6)]
    _, [result] = trials(rig, 1, lambda _: truth)
    assert result.cut_short and [round(echo.motion[0]) for echo in result.sources] == [13, 11, 9]


@pytest.mark.parametrize(("cells", "degrees"), [((0, 0), 8), ((1.2, 0), 0), ((0, 1.2), 0), ((2, 0.5), 30)])
def test_close_pairs_are_resolved(cells, degrees):
    def pair(rng):
        [one] = CHIP.scattered(rng, 1, (40, 40))
        one = replace(one, doa_deg=rng.uniform(-25, 10))
        range_m, velocity_m_s = one.range_m + cells[0] * CHIP.cell_m, one.velocity_m_s + cells[1] * CHIP.cell_m_s
        return [one, Reflector(range_m, velocity_m_s, one.doa_deg + degrees, 38)]

    score, _ = trials(CHIP, 10, pair)
    assert score.found == 1 and score.extra <= 1 and score.rms.max() < 2.5, score.rms


@pytest.mark.parametrize(("order", "jerk"), [(2, 0), (3, 150)])
def test_a_manoeuvre_is_refocused_and_measured(order, jerk):
    rig = DRONE.having(estimator={"order": order}, waveform={"max_acceleration_m_s2": 20})
    score, _ = trials(
        rig, 4, lambda rng: rig.scattered(rng, 2, (21, 45), 20, acceleration_m_s2=rng.uniform(-20, 20), jerk_m_s3=jerk)
    )
    assert (score.found, score.extra) == (1, 0) and score.rms.max() < 1.8, score.rms


@pytest.mark.parametrize("transmitters", [((0, 0), (4, 0)), ((0, 0), (4, 0), (8, 0))])
def test_a_folded_velocity_is_unfolded_and_keeps_its_bearing(transmitters):
    rig = replace(CHIP, transmitters=transmitters, bandwidth_hz=1.5e9)

    def fast(rng):
        movers = rig.scattered(rng, 3, (30, 50))
        return [
            replace(each, velocity_m_s=each.velocity_m_s + 2 * rig.fastest_m_s * rng.choice([-1, 1])) for each in movers
        ]

    score, _ = trials(rig, 5, fast)
    assert (score.found, score.extra) == (1, 0)


def test_a_raised_transmitter_gives_elevation():
    rig = replace(CHIP, transmitters=((0, 0), (4, 0), (2, 1)))
    truth = [Reflector(5, 4, -35, 40, elevation_deg=20), Reflector(12, -6, 10, 40, elevation_deg=-12)]
    _, [result] = trials(rig, 1, lambda _: truth)
    pairs = rig.matches(truth, result.sources, doa_deg=0.5)
    assert len(pairs) == len(result.sources) == 2
    assert all(abs(echo.elevation_deg - true.elevation_deg) < 3 * echo.elevation_std_deg < 2 for true, echo in pairs)


@pytest.mark.parametrize("rig", [CHIP, replace(CHIP, is_real=True, rate_hz=4e6), replace(CHIP, sweeps=1, rate_hz=8e6)])
def test_still_echoes_are_reported_if_asked_and_an_offset_is_not(rig):
    rig = rig.having(dwell={"min_speed_m_s": 0})

    def walls(rng):
        return [
            Reflector((k + rng.random() / 2) * rig.reach_m / 8, 0, rng.uniform(-50, 50), rng.uniform(28, 55))
            for k in range(1, 7)
        ]

    score, _ = trials(rig, 5, walls, lambda dwell, _: dwell + 300)
    assert (score.found, score.extra) == (1, 0) and score.rms.max() < 1.6, score.rms


def test_clutter_that_sways_and_slow_movers_leave_no_ghosts():
    def sway(dwell, rng):
        leaves = [
            replace(each, velocity_m_s=rng.normal(0, 0.25) * CHIP.cell_m_s) for each in CHIP.ground(rng, 40, (35, 55))
        ]
        walker = Reflector(rng.uniform(3, 16), rng.uniform(0.5, 1.8) * CHIP.cell_m_s, 10, 50)
        return dwell + CHIP.echoes([*leaves, walker], rng)

    score, _ = trials(CHIP, 10, lambda rng: CHIP.scattered(rng, 2, (25, 30)), sway)
    assert score.found >= 0.9 and score.extra <= 2


def test_only_the_ranges_and_bearings_that_are_asked_for_are_reported():
    rig = CHIP.having(dwell={"range_m": [5, 12]}, array={"field_of_view_deg": [-30, 30]})
    truth = [Reflector(8, 5, 10, 25), Reflector(4, 5, 10, 60), Reflector(14, -7, 0, 50), Reflector(9, -4, 50, 50)]
    _, [result] = trials(rig, 1, lambda _: truth)
    assert len(result.sources) == len(rig.matches(truth[:1], result.sources)) == 1


def _bursts(dwell, rng):
    """Another radar's chirp crosses ours once in every ramp."""
    offsets = np.arange(CHIP.samples) - rng.uniform(0, CHIP.samples, (CHIP.ramps, 1, 1))
    wavefront = np.exp(1j * np.arange(4))[:, None]
    return dwell + 100 * wavefront * np.exp(
        -((offsets / 1.5) ** 4) + 0.8j * offsets**2 + 7j * rng.random(offsets.shape[:1])[:, None, None]
    )


def _jammer(dwell, rng):
    return dwell + 30 * np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(40)))[:, None] * CHIP.noise(rng, 1)


def _noisy_receiver(dwell, rng):
    return dwell + 30 * np.eye(4)[:, 2, None] * CHIP.noise(rng, 1)


@pytest.mark.parametrize("spoil", [_bursts, _jammer, _noisy_receiver])
def test_interference_hides_no_target_and_is_reported(spoil):
    def targets(rng):
        return [replace(each, doa_deg=rng.uniform(-40, 10)) for each in [*CHIP.scattered(rng, 3, (22, 25))]]

    score, results = trials(CHIP, 8, targets, spoil)
    assert (score.found, score.extra) == (1, 0) and score.rms.max() < 1.6, score.rms
    for result in results:
        assert (0.05 < result.blanked_fraction < 0.3) == (spoil is _bursts)
        assert result.interference_db > 20
        assert [round(each.doa_deg) for each in result.interferers] == [40] * (spoil is _jammer)


def test_a_dead_receiver_is_no_interference():
    score, results = trials(
        CHIP, 3, lambda rng: CHIP.scattered(rng, 2, (30, 40)), lambda dwell, _: dwell * [[1], [0], [1], [1]]
    )
    assert (score.found, score.extra) == (1, 0) and not any(result.interference_db for result in results)


@pytest.mark.parametrize("scale", [1e-15, 1, 1e15])
def test_an_echo_without_noise_is_one_echo_at_any_level(scale):
    reflector = Reflector(7.03, -5.1, 23, 0)
    [echo] = CHIP.estimator()(scale * CHIP.echo(reflector)).sources
    assert (*echo.motion, echo.doa_deg) == pytest.approx((7.03, -5.1, 23), abs=2e-3)
    assert echo.amplitude == pytest.approx(scale * abs(CHIP.echo(reflector)).max(), rel=1e-3)
    assert echo.frequency_hz - CHIP.middle_hz == pytest.approx(2 * 5.1 * CHIP.middle_hz / CHIP.speed_m_s, rel=1e-3)


def test_the_same_dwell_gives_the_same_result_and_silence_gives_none():
    rng, estimate = np.random.default_rng(0), CHIP.estimator()
    first, other = (CHIP.dwell(CHIP.scattered(rng, 4, (20, 50)), rng) for _ in range(2))
    before, _, after = map(estimate, (first, other, first))
    assert before == after and len(before.sources) == 4
    assert estimate(0 * first).sources == () == estimate(0 * first + 1).sources


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (CHIP.having(dwell={"range_m": [50, 60]}), "the samples reach only 19.19 m"),
        (replace(PULSED, bandwidth_hz=2e6), "wider than the samples' band"),
        (replace(DRONE, sweeps=4096).having(estimator={"order": 3}), "lower waveform.max_acceleration_m_s2"),
        (replace(CHIP, transmitters=((0, 0), (4e4, 0))), "are in metres"),
    ],
)
def test_what_cannot_be_searched_is_refused_with_the_setting_to_change(rig, words):
    with pytest.raises(InputError, match=words):
        rig.estimator()(np.zeros((rig.ramps, 4, rig.samples)))


SMALL = {
    "an L of three real receivers": replace(
        CHIP, receivers=((0, 0), (1, -1), (1, 0)), transmitters=((0, 0),), is_real=True
    ),
    "two receivers": replace(CHIP, receivers=((0, 0), (1, 0)), transmitters=((0, 0),)),
    "a cascade": replace(
        CHIP, receivers=[(k, 0) for k in range(16)], transmitters=[(14 * k, 0) for k in range(6)], sweeps=8
    ),
    "sixteen samples": replace(CHIP, rate_hz=0.5e6),
    **{f"{count} sweeps": replace(CHIP, sweeps=count).having(estimator={"order": 3}) for count in (2, 3, 5, 8)},
}


@pytest.mark.parametrize("name", SMALL)
def test_the_smallest_and_largest_shapes_find_a_mover(name):
    rig = SMALL[name].having(waveform={"max_speed_m_s": SMALL[name].fastest_m_s})
    score, _ = trials(
        rig, 3, lambda rng: [Reflector(rng.uniform(0.3, 0.7) * rig.reach_m, 0.8 * rig.fastest_m_s, 20, 40)]
    )
    assert (score.found, score.extra) == (1, 0)


def test_the_ringing_at_the_start_of_each_sweep_is_left_out_and_is_no_interference():
    def ring(dwell, rng):
        return dwell + 100 * (np.arange(CHIP.samples) < 2) * CHIP.noise(rng)

    score, results = trials(CHIP, 3, lambda rng: CHIP.scattered(rng, 2, (20, 22)), ring)
    assert (score.found, score.extra) == (1, 0)
    assert [(result.blanked_fraction, result.interference_db) for result in results] == [(0, 0)] * 3
