"""Each method beside a plain build of the paper, on one core; then how the cost grows, and where the time goes."""

import argparse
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


def timed(run, blocks):
    """The median milliseconds, and the results."""
    run(blocks[0])
    times_ms, results = [], []
    for block in blocks:
        start_s = time.perf_counter()
        results.append(run(block))
        times_ms.append(1e3 * (time.perf_counter() - start_s))
    return statistics.median(times_ms), results


def plain_ms(name, truth, blocks):
    took_ms, results = timed(getattr(PlainPaper(truth), name), blocks)
    angles = [np.sort(np.degrees(sources[:, 0])) for sources in results]
    right = sum(len(found) == 4 and np.abs(found - truth.doa_deg).max() < 0.2 for found in angles)
    print(f"plain {name}: {took_ms:.0f} ms, right in {right} of {len(blocks)}")
    return took_ms


def peak_megabytes(truth, block):
    """Of a new estimator's buffers and one block's work."""
    tracemalloc.start()
    truth.estimator().estimate(block)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6


def profile(estimator, blocks):
    """Milliseconds a block in each kernel, by a timer around every call into one."""
    spent_s, originals = Counter(), []

    def watched(kernel):
        def call(*arguments):
            start_s = time.perf_counter()
            result = kernel(*arguments)
            spent_s[kernel.__module__.rpartition(".")[2]] += time.perf_counter() - start_s
            return result

        return call

    total_ms = timed(estimator.estimate, blocks)[0]
    for module in [module for name, module in sys.modules.items() if name.startswith("chirptrack.estimation")]:
        originals += [(module, name, value) for name, value in vars(module).items() if isinstance(value, Dispatcher)]
    for module, name, kernel in originals:
        setattr(module, name, watched(kernel))
    for block in blocks:
        estimator.estimate(block)
    for module, name, kernel in originals:
        setattr(module, name, kernel)
    shares = {name: 1e3 * seconds / len(blocks) / total_ms for name, seconds in spent_s.most_common()}
    shares["Python and FFTW"] = 1 - sum(shares.values())
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=500)
    count, rng, truth = parser.parse_args().blocks, np.random.default_rng(0), paper(20)
    blocks = [truth.block(rng) for _ in range(count)]
    second_ms, first_ms = plain_ms("low_cost", truth, blocks[:15]), plain_ms("sequential", truth, blocks[:5])

    runs = {
        "low-cost, refine off": ({"refine": "off"}, second_ms),
        "low-cost": ({}, second_ms),
        "low-cost, sources auto": ({"sources": "auto"}, second_ms),
        "sequential": ({"method": "sequential"}, first_ms),
        "coherent": ({"method": "coherent"}, second_ms),
        "coherent, sources auto": ({"method": "coherent", "sources": "auto"}, second_ms),
    }
    times_ms = {}
    for name, (options, plain) in runs.items():
        times_ms[name], results = timed(truth.estimator(**options).estimate, blocks)
        right = sum(map(truth.is_found, results[:100]))
        print(f"{name}: {times_ms[name]:.2f} ms, {plain / times_ms[name]:.0f}x, right in {right} of {min(count, 100)}")

    quiet_ms = timed(truth.estimator(sources="auto").estimate, [noise(rng, 8, 128) for _ in range(count)])[0]
    print(f"noise alone: {quiet_ms:.2f} ms, {quiet_ms / times_ms['low-cost, sources auto']:.2f} of four sources")

    usual_mb = peak_megabytes(truth, blocks[0])
    for name, large in (
        ("snapshots", paper(20, snapshots=1280, sample_rate_hz=1000)),
        ("sensors", paper(20, array=sonar(80))),
    ):
        large_blocks = [large.block(rng) for _ in range(50)]
        took_ms, results = timed(large.estimator().estimate, large_blocks)
        growth = (
            f"{took_ms / times_ms['low-cost']:.1f}x the time, {peak_megabytes(large, large_blocks[0]) / usual_mb:.1f}x"
        )
        print(f"ten times the {name}: {growth} the memory, right in {sum(map(large.is_found, results))} of 50")

    for name in ("low-cost, refine off", "low-cost, sources auto", "coherent"):
        print(f"profile of {name}: {profile(truth.estimator(**runs[name][0]), blocks)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
