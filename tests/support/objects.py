"""Scenes of people and vehicles, from samples to tracks, and the scoring of those tracks."""

import tomllib
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

import chirptrack
from chirptrack.simulation import Scene, Simulator
from tests.support.outside import ROOT

PERSON = {"speed_m_s": 1.0, "snr_db": -20, "length_m": 0.45, "scatterers": 4, "limbs": 2}
PERSON |= {"range_swing_m": 0.003, "swing_s": 4}
CAR = {"snr_db": -12, "length_m": 4.4, "scatterers": 8, "limbs": 2}


def scene(name, sweeps=None, **keys):
    """A built-in one with other keys. None removes one."""
    table = tomllib.loads((ROOT / f"service/chirptrack/simulation/scenes/{name}.toml").read_text()) | keys
    table["dwell"] |= {"sweeps": sweeps} if sweeps else {}
    return Scene(**{key: value for key, value in table.items() if value is not None})


def config_for(scene, **sections):
    table = scene.hardware() | {"input": {"sample_rate_hz": scene.sample_rate_hz, "carrier_hz": scene.carrier_hz}}
    table["estimator"] = {"order": 1}
    return {name: table.get(name, {}) | sections.get(name, {}) for name in {*table, *sections}}


def dwells(scene, seconds):
    """The samples of each, (receivers, snapshots), and where the targets are, as x + jy."""
    simulator, dwell = Simulator(scene), scene.build_dwell()
    for number in range(round(seconds / dwell.period_s)):
        truths = simulator.truth(number * dwell.period_s + dwell.middle_s)
        places = [each.range_m * np.exp(-1j * np.radians(each.doa_deg)) for each in truths]
        yield simulator.read(dwell.stride(scene.sample_rate_hz)), np.array(places)


@dataclass
class Run:
    reports: list = field(default_factory=list)
    truths: list = field(default_factory=list)
    warnings: list = field(default_factory=list)

    def moving(self, number):
        return [each for each in self.reports[number].tracks.tracks if each.state != "tentative" and each.has_moved]

    def score(self, cutoff_m, first=10):
        places = [{each.id: complex(each.x_m, each.y_m) for each in self.moving(k)} for k in range(len(self.reports))]
        return Score.of(places[first:], self.truths[first:], cutoff_m)


def run(scene, seconds, **sections):
    result = Run()
    stream = chirptrack.Stream(config_for(scene, **sections), warn=result.warnings.append)
    for samples, places in dwells(scene, seconds):
        result.reports += stream.feed(samples)
        result.truths.append(places)
    return result


@dataclass
class Score:
    right: float
    """The share of dwells with one track for each target, and no other."""
    gospa_m: float
    """The mean, with p = 1 and alpha = 2."""
    id_changes: int

    @classmethod
    def of(cls, tracks, truths, cutoff_m):
        """`tracks` has a place by id for each dwell."""
        right, gospa_m, ids, changes = [], [], {}, 0
        for places, true in zip(tracks, truths, strict=True):
            apart_m = np.minimum(np.abs(np.array([*places.values()])[:, None] - true), cutoff_m)
            pairs = [pair for pair in zip(*linear_sum_assignment(apart_m), strict=True) if apart_m[pair] < cutoff_m]
            unpaired = len(places) + len(true) - 2 * len(pairs)
            right.append(not unpaired)
            gospa_m.append(sum(apart_m[pair] for pair in pairs) + cutoff_m / 2 * unpaired)
            for row, target in pairs:
                changes += ids.setdefault(target, [*places][row]) != [*places][row]
                ids[target] = [*places][row]
        return cls(float(np.mean(right)), float(np.mean(gospa_m)), changes)
