"""Patterns of transmitters, one receiver, large arrays, and a real chip's response."""

import math
from dataclasses import replace

import numpy as np
import pytest

import chirptrack
from chirptrack.errors import InputError
from chirptrack.maths.dwells.directions import Directions
from chirptrack.maths.model.manifold import Manifold, place
from tests.support import objects
from tests.support.dwells import CHIP, Reflector, Rig, Score

OFF = math.nan
FOUR = tuple((4 * number, 0) for number in range(4))
PATTERNS = {
    "BPM": replace(CHIP, phases_deg=((0, 0), (0, 180))),
    "DDM": replace(
        CHIP, sweeps=16, transmitters=FOUR, phases_deg=tuple(map(tuple, -60 * np.outer(range(6), range(4))))
    ),
    "BPM and TDM": replace(CHIP, transmitters=FOUR[:3], phases_deg=((0, OFF, 0), (OFF, 0, OFF), (0, OFF, 180))),
    "bursts": replace(CHIP, starts_s=(0, 40e-6, 130e-6)),
    "in phase": replace(CHIP, transmitters=((0, 0), (0.5, 0)), phases_deg=((0, 0),)),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_gives_its_echoes_within_their_error_bars(name):
    rig, rng, score = PATTERNS[name], np.random.default_rng(0), Score()
    estimate = rig.estimator()
    for _ in range(8):
        movers = rig.scattered(rng, 3, (24, 45))
        score.add(rig, movers, estimate(rig.dwell(movers, rng)))
    assert score.found == 1 and not score.extra and (score.rms < 1.6).all()


@pytest.mark.parametrize("folds", [-2.4, -1, 0.6, 2])
def test_empty_doppler_bands_unfold_the_velocity_with_no_blind_speed(folds):
    rig = PATTERNS["DDM"]
    mover = Reflector(9, 2 * folds * rig.fastest_m_s, 20, 28)
    [echo] = rig.estimator()(rig.dwell([mover], np.random.default_rng(1))).sources
    assert rig.matches([mover], [echo], doa_deg=2)


def test_the_simulator_sends_the_pattern_that_the_estimator_expects():
    dwell = objects.scene("room").dwell.model_dump() | {"transmit_phases_deg": [[0, 90], [0, 270]], "pattern_s": 4e-4}
    target = {"range_m": 4, "doa_deg": 25, "radial_velocity_m_s": 1.2, "snr_db": -10}
    result = objects.run(objects.scene("room", dwell=dwell, targets=[target], walls=None), 0.3)
    [echo], [track] = result.reports[-1].detections.sources, result.moving(-1)
    assert (echo.doa_deg, track.radar.radial_velocity_m_s) == pytest.approx((25, 1.2), rel=0.02)
    assert echo.snr_db == pytest.approx(-10, abs=0.7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transmit_phases_deg": [[0], [180]]}, "needs 2 phases in each row"),
        ({"transmit_phases_deg": [[0, 0], [OFF, OFF]]}, "every transmitter is off"),
        ({"transmit_phases_deg": [[0, OFF]]}, "never on"),
        ({"ramp_starts_s": [0, 1e-5]}, "overlap"),
        ({"ramp_starts_s": [1e-4, 2e-4]}, "the first is 0"),
    ],
)
def test_a_pattern_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        chirptrack.Stream(CHIP.having(dwell=keys).table())


def test_one_receiver_gives_tracks_with_no_angle_or_place():
    dwell = {"sweeps": 64, "period_s": 0.1}
    walkers = [objects.PERSON | {"route_m": route} for route in ([[2, 1], [6, 3]], [[7, 0], [2, 0]])]
    lone = objects.scene("room", array={"positions_m": [[0, 0]]}, dwell=dwell, targets=walkers, walls=None)
    result = objects.run(lone, 1.1)
    tracks = sorted(result.moving(-1), key=lambda each: each.radar.range_m)
    motions = [(each.radar.range_m, each.radar.radial_velocity_m_s) for each in tracks]
    np.testing.assert_allclose(motions, [(5**0.5 + 1, 1), (6, -1)], atol=0.25)
    for each in (*tracks, *result.reports[-1].detections.sources):
        assert (each.doa_deg, each.doa_std_deg, each.x_m, each.y_m) == (None,) * 4
    assert not result.warnings
    with pytest.raises(InputError, match=r"platform\.moving needs bearings"):
        chirptrack.Stream(objects.config_for(lone, platform={"moving": True}))
    with pytest.raises(InputError, match="a bearing needs 2 or more"):
        chirptrack.Stream({"array": {"positions_m": [[0, 0]]}, "input": {"sample_rate_hz": 1e3}})


def test_the_highest_lobe_is_found_on_a_long_array_with_few_heights():
    receivers = np.array([(first + step, 0) for first in (0, 11, 46, 50) for step in range(4)])
    transmitters = np.array([(11, 6), (10, 4), (9, 1), *((y, 0) for y in range(0, 33, 4))])
    positions = np.pad((transmitters[:, None] + receivers).reshape(-1, 2) / 2, ((0, 0), (1, 0)))
    manifold, rng = Manifold(positions, 1.0, elevation=True, view_deg=(-90, 90)).centred(), np.random.default_rng(0)
    directions, response, ones = Directions(manifold, 1.0), np.eye(192, dtype=complex), np.ones(40)
    places = place(rng.uniform(-60, 60, 40), rng.uniform(-30, 30, 40))
    measured = 10 * np.exp(-2j * np.pi * manifold.delays_s(places)) + rng.normal(0, 0.5**0.5, (40, 384)).view(complex)
    found = directions.fit(measured, ones, ones, response, directions.beams(response))
    np.testing.assert_allclose(found.places, places, atol=math.radians(1))


@pytest.mark.parametrize("is_real", [False, True])
def test_a_gain_that_falls_along_the_sweep_and_leakage_leave_each_reflector_one_echo(is_real):
    rig = Rig(58e9, 5e9, 64e-6, 400e-6, 2e6, 16, ((0, 0), (1, 0)), ((0, 0),), is_real=is_real)
    rig, rng, along = rig.having(dwell={"min_speed_m_s": 0}), np.random.default_rng(2), np.linspace(0, 1, 128)
    gains = 10 ** (np.outer([-4, -8], along) / 20) * np.exp(0.15j * np.cos(3 * along))
    leakage = 150 * np.exp(-(1 + 7j) * along) + 50 * np.exp(-(15 + 12j) * along)
    reflectors, estimate = (
        [Reflector(0.4, 0, 25, 62), Reflector(0.75, 0, -10, 52), Reflector(1.3, 0, 5, 44)],
        rig.estimator(),
    )
    for _ in range(5):
        echoes = estimate(rig.echoes(reflectors, rng) * gains + leakage + rig.noise(rng)).sources
        assert len(rig.matches(reflectors, echoes, doa_deg=2)) == len(echoes) == 3
