"""The time of blocks that use up their work, over that of a clean block of eight sources, for docs/chirps.md.

It is processor time, and the least of a few runs of each block, so that a busy machine changes little.
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from tests.qualification.interference import timed
from tests.support.blocks import METHODS, Truth, lone, noise
from tests.support.impairments import IMPAIRMENTS, INTERFERENCE
from tests.support.targets import report

FULL = Truth(np.linspace(-56, 56, 8), [[first, 30, 0, 0] for first in np.linspace(-245, 245, 8)], 10)
LIMITS = {"low-cost": 90, "sequential": 40, "coherent": 70}
RUNS = 3


def echoes(rng):
    ridges = [[50 - lag, 100, 0, 0] for lag in rng.exponential(25, 40)]
    return Truth(rng.uniform(-70, 70, 40), ridges, rng.uniform(10, 25, 40), rng.uniform(0, 7, 40)).block(rng)


def crowd(rng):
    return lone(15).with_random_sources(rng, 30, 4, spread_db=10).block(rng)


def pulses_and_everything(rng):
    sources = (lone(25).with_random_sources(rng, 1, 4).signal() for _ in range(6))
    pulses = sum(IMPAIRMENTS["pulse and mismatch"](rng, 8, 128) * source for source in sources)
    return (
        pulses + noise(rng, 8, 128) + 30 * (noise(rng, 8, 1) + sum(make(rng, 8, 128) for make in INTERFERENCE.values()))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    trials, rng = parser.parse_args().trials, np.random.default_rng(0)
    checks = []
    for method in METHODS:
        estimator = FULL.estimator(method=method, sources="auto")
        estimator.prepare(128)
        blocks = [make(rng) for make in (echoes, crowd, pulses_and_everything) for _ in range(trials)]
        pairs = [(block, FULL.block(rng)) for block in blocks]
        times_s = np.min([[[timed(estimator, each)[1] for each in pair] for pair in pairs] for _ in range(RUNS)], 0)
        ratio = times_s[:, 0].max() / np.median(times_s[:, 1])
        checks.append((f"{method}: at worst {ratio:.0f} times (at most {LIMITS[method]})", ratio <= LIMITS[method]))
    report(*checks)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
