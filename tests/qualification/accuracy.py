"""The figures of docs/chirps.md that `chirptrack evaluate` does not give. Exits 1 if one misses its target."""

import argparse
import sys
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from chirptrack import Array, Estimator
from tests.support.blocks import METHODS, Truth, alarms, lone, noise, paper, sonar
from tests.support.impairments import IMPAIRMENTS, NOISES

LEAST_AT_MINUS_10_DB = {"low-cost": 0.92, "sequential": 0.96, "coherent": 0.985}


def random_scenes(rng, trials):
    """1 to 5 sources of order 4 within 55 degrees, up to 20 dB apart, the weakest at -5 dB."""
    for method in METHODS:
        for known in (True, False):
            estimators = {n: lone(0).estimator(method=method, sources=n if known else "auto") for n in range(1, 6)}
            truths = [lone(-5).with_random_sources(rng, rng.integers(1, 6), 4, spread_db=20) for _ in range(trials)]
            found = [truth.is_found(estimators[len(truth.doa_deg)].estimate(truth.block(rng))) for truth in truths]
            least = 0.99 if known and method == "coherent" else 0.98
            yield f"{method}, count {'known' if known else 'auto'}", np.mean(found), (least, 1)


def counting(rng, trials):
    unequal = Truth([-20, 33], [[60, -70, 20, 0], [-40, 110, 0, 0]], [30, 0])
    for method in METHODS:
        for name, truth, least in (
            ("the paper's scene at -8 dB", paper(-8), 0.985),
            ("at -10 dB", paper(-10), LEAST_AT_MINUS_10_DB[method]),
            ("30 dB apart", unequal, 0.99),
        ):
            share = truth.successes(trials, rng, method=method, sources="auto") / trials
            yield f"{method}, {name}", share, (least, 1)


def _alarm_rate(estimator, make_block, blocks):
    return alarms(estimator, make_block, blocks) / blocks


def false_alarms(rng, trials):
    """The measured rate over the rate asked for."""
    cases = [(sonar(), 128, 4, 0.02), (sonar(), 128, 4, 0.001), (sonar(2), 32, 1, 0.02), (sonar(2), 512, 2, 0.02)]
    cases += [(sonar(32), 64, 6, 0.02), (Array.uniform_circular(5, 1.3, 1500), 256, 3, 0.02), (sonar(3), 4096, 2, 0.1)]
    for method in METHODS:
        for array, snapshots, order, rate in cases:
            estimator = Estimator(array, 100, 450, order, method, false_alarm_rate=rate)
            measured = _alarm_rate(estimator, partial(noise, rng, array.sensors, snapshots), round(trials / 25 / rate))
            yield f"{method}, {array.sensors} x {snapshots}, order {order}, at {rate}", measured / rate, (0.3, 2.5)


def real_noise(rng, trials):
    """The measured rate over the 0.01 asked for."""
    for method in ("low-cost", "coherent"):
        estimator = lone(0).estimator(method=method, sources="auto", false_alarm_rate=0.01)
        for kind, make in NOISES.items():
            yield f"{method}, {kind}", 100 * _alarm_rate(estimator, partial(make, rng, 8, 128), 2 * trials), (0, 2.5)


def ghosts(rng, trials):
    """One source at 5 to 40 dB."""
    for method in ("low-cost", "coherent"):
        estimator = lone(0).estimator(method=method, sources="auto")
        for kind, impair in ({"clean": lambda *_: 1} | IMPAIRMENTS).items():
            alone, covered = [], []
            for _ in range(trials // 2):
                truth = lone(rng.uniform(5, 40)).with_random_sources(rng, 1, 4)
                sources = estimator.estimate(impair(rng, 8, 128) * truth.signal() + noise(rng, 8, 128)).sources
                alone.append(len(sources) == 1)
                covered += [
                    abs(source.doa_deg - truth.doa_deg[0]) < 1.96 * source.doa_std_deg for source in sources[:1]
                ]
            yield f"{method}, {kind}: exactly one source", np.mean(alone), (0.97, 1)
            yield f"{method}, {kind}: 95 % interval holds the angle", np.mean(covered), (0.9, 0.99)


def main():
    groups = {group.__name__: group for group in (random_scenes, counting, false_alarms, real_noise, ghosts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; all by default")
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments, missed = parser.parse_args(), False
    for name in arguments.groups or groups:
        for label, value, (low, high) in groups[name](np.random.default_rng(arguments.seed), arguments.trials):
            missed |= not low <= value <= high
            print(f"{name}: {label}: {value:.3f}{'' if low <= value <= high else '  MISSED'}", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
