"""The scenes on which dwells are scored and timed."""

from dataclasses import replace

import numpy as np

from tests.support.dwells import Rig

_LINE = tuple((place, 0) for place in range(8))


def _usual(rig, order=1):
    limits = {"max_speed_m_s": rig.fastest_m_s, "max_acceleration_m_s2": 25}
    return rig.having(waveform=limits, estimator={"order": order})


CHIP = _usual(Rig(77e9, 640e6, 32e-6, 60e-6, 4e6, 64))
DRONE = _usual(Rig(24e9, 200e6, 128e-6, 200e-6, 1e6, 512, transmitters=_LINE[:1]), order=2)
PULSED = _usual(Rig(1.3e9, 1e6, 40e-6, 400e-6, 1.25e6, 32, _LINE, _LINE[:1], "pulsed"))


def _pair(rng):
    [one] = CHIP.scattered(rng, 1, (40, 40))
    middle_deg = rng.uniform(-20, 20)
    return [replace(one, doa_deg=middle_deg + side) for side in (-4, 4)]


def _manoeuvres(rng):
    movers = DRONE.scattered(rng, 2, (21, 21))
    return [replace(each, acceleration_m_s2=rng.choice([-1, 1]) * rng.uniform(12, 25)) for each in movers]


SCENES = {
    "weak": (CHIP, lambda rng: CHIP.scattered(rng, 3, (17.5, 17.5))),
    "crowd": (CHIP, lambda rng: CHIP.scattered(rng, 30, (22, 55))),
    "pair": (CHIP, _pair),
    "manoeuvre": (DRONE, _manoeuvres),
    "pulsed": (PULSED, lambda rng: PULSED.scattered(rng, 3, (18, 18))),
}


def dwells(name, count, seed=0):
    """The movers of each dwell, and its samples, with 30 still echoes of 40 to 70 dB."""
    (rig, draw), rng = SCENES[name], np.random.default_rng(seed)
    ground = rig.echoes(rig.ground(rng, 30, (40, 70)), rng)
    for _ in range(count):
        movers = draw(rng)
        yield movers, (ground + rig.dwell(movers, rng)).astype(np.complex64)
