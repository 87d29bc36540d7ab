"""Each method beside a plain build of the paper, on one core; then how the cost grows, and where the time goes."""

import argparse
import gc
import statistics
import sys
import time
import tracemalloc
from collections import Counter

import numpy as np
from numba.core.dispatcher import Dispatcher
from threadpoolctl import threadpool_limits

from tests.benchmarks.plain_paper import PlainPaper
from tests.support.blocks import noise, paper, sonar

ROUNDS = 9


def timed(run, blocks):
    """The median milliseconds, and the results. The median passes over a first call's one-off work."""
    times_ms, results = [], []
    for block in blocks:
        start_s = time.perf_counter()
        results.append(run(block))
        times_ms.append(1e3 * (time.perf_counter() - start_s))
    return statistics.median(times_ms), results


def has_the_angles(truth, sources):
    found_deg = np.sort(np.degrees(sources[:, 0]))
    return len(found_deg) == len(truth.doa_deg) and np.abs(found_deg - truth.doa_deg).max() < 0.2


def peak_megabytes(truth, block):
    """Of a new estimator's buffers and one block's work."""
    tracemalloc.start()
    truth.estimator().estimate(block)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6


def profile(estimator, blocks):
    """Each kernel file's share of a block's time, by a timer around every call into one."""
    spent_s, originals = Counter(), []

    def watched(kernel):
        def call(*arguments):
            start_s = time.perf_counter()
            result = kernel(*arguments)
            spent_s[kernel.__module__.rpartition(".")[2]] += time.perf_counter() - start_s
            return result

        return call

    for module in [module for name, module in sys.modules.items() if name.startswith("chirptrack.maths.estimation")]:
        originals += [(module, name, value) for name, value in vars(module).items() if isinstance(value, Dispatcher)]
    for module, name, kernel in originals:
        setattr(module, name, watched(kernel))
    gc.collect()  # or a full collection might pass for Python's share
    start_s = time.perf_counter()
    for block in blocks:
        estimator.estimate(block)
    total_s = time.perf_counter() - start_s
    for module, name, kernel in originals:
        setattr(module, name, kernel)
    shares = {name: seconds / total_s for name, seconds in spent_s.most_common()}
    shares["Python"] = 1 - sum(shares.values())
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=100)
    count, rng, truth = parser.parse_args().blocks, np.random.default_rng(0), paper(20)
    blocks = [truth.block(rng) for _ in range(count)]
    plain = PlainPaper(truth)
    rivals = {"plain Algorithm 2": (plain.low_cost, blocks[:7]), "plain Algorithm 1": (plain.sequential, blocks[:1])}

    runs = {
        "low-cost, refine off": ({"refine": "off"}, "plain Algorithm 2"),
        "low-cost": ({}, "plain Algorithm 2"),
        "low-cost, sources auto": ({"sources": "auto"}, "plain Algorithm 2"),
        "sequential": ({"method": "sequential"}, "plain Algorithm 1"),
        "coherent": ({"method": "coherent"}, "plain Algorithm 2"),
        "coherent, sources auto": ({"method": "coherent", "sources": "auto"}, "plain Algorithm 2"),
    }
    larger = {"snapshots": paper(20, snapshots=1280, sample_rate_hz=1000), "sensors": paper(20, array=sonar(80))}
    jobs = rivals | {name: (truth.estimator(**options).estimate, blocks) for name, (options, _) in runs.items()}
    jobs["noise"] = truth.estimator(sources="auto").estimate, [noise(rng, 8, 128) for _ in range(count)]
    jobs |= {
        name: (large.estimator().estimate, [large.block(rng) for _ in range(30)]) for name, large in larger.items()
    }
    # In turns, so that a slow spell of the machine does not fall on one side of a ratio.
    rounds = [{name: timed(*job) for name, job in jobs.items()} for _ in range(ROUNDS)]
    times_ms = {name: statistics.median(each[name][0] for each in rounds) for name in jobs}

    def right(scene, name):
        return f"right in {sum(map(scene.is_found, rounds[0][name][1]))} of {len(jobs[name][1])}"

    for name in rivals:
        found = [has_the_angles(truth, sources) for each in rounds for sources in each[name][1]]
        print(f"{name}: {times_ms[name]:.0f} ms, right in {sum(found)} of {len(found)}")
    for name, (_, rival) in runs.items():
        print(f"{name}: {times_ms[name]:.2f} ms, {times_ms[rival] / times_ms[name]:.0f}x, {right(truth, name)}")
    share = times_ms["noise"] / times_ms["low-cost, sources auto"]
    print(f"noise alone: {times_ms['noise']:.2f} ms, {share:.2f} of four sources")
    for name, large in larger.items():
        slower = times_ms[name] / times_ms["low-cost"]
        bigger = peak_megabytes(large, jobs[name][1][0]) / peak_megabytes(truth, blocks[0])
        print(f"ten times the {name}: {slower:.1f}x the time, {bigger:.1f}x the memory, {right(large, name)}")

    for name in ("low-cost, refine off", "low-cost, sources auto", "coherent"):
        print(f"profile of {name}: {profile(truth.estimator(**runs[name][0]), blocks)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
