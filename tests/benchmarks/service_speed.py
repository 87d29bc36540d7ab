"""The whole service beside the bare estimator, on the paper's scene: block rate with two workers, and latency.

python -m tests.benchmarks.service_speed [SECONDS]
"""

import statistics
import sys

import psutil

from tests.support.targets import example

ROUNDS = 3


def cpu_s():
    """By kind of process, with this one as the sender and subscriber."""
    names = {"subject": "main", "ingest": "ingest", "worker": "workers"}
    used = {"sender": sum(psutil.Process().cpu_times()[:2]), **dict.fromkeys(names.values(), 0.0)}
    for child in psutil.Process().children(recursive=True):
        used[names[child.cmdline()[3].rpartition(".")[2]]] += sum(child.cpu_times()[:2])
    return used


def main(seconds=5.0):
    from chirptrack.offline.benchmark.measure import find_capacity, time_estimator
    from chirptrack.offline.benchmark.rig import Rig
    from chirptrack.offline.benchmark.workload import Workload
    from chirptrack.simulation import load_scene

    workload = Workload(example("sonar"), scene=load_scene("paper"))
    rounds = []
    with Rig(workload) as rig:
        # In turns, so that a drift in the machine's speed falls on both sides of each ratio.
        for _ in range(ROUNDS):
            alone = time_estimator(workload, seconds / 2)
            before_s, before = cpu_s(), rig.metric("blocks_total")["estimated"]
            full = find_capacity(rig, workload, alone.mean_s, seconds)
            blocks = rig.metric("blocks_total")["estimated"] - before
            shares = ", ".join(f"{kind} {1e3 * (used - before_s[kind]) / blocks:.2f}" for kind, used in cpu_s().items())
            spent_s = rig.metric("latency_seconds_sum")
            half = rig.pace(seconds, full.blocks_per_s * workload.stride / 2)
            stages = ", ".join(
                f"{stage} {1e3 * (total_s - spent_s[stage]) / len(half.latencies_s):.2f}"
                for stage, total_s in rig.metric("latency_seconds_sum").items()
            )
            assert full.lost_blocks == half.lost_blocks == 0
            print(
                f"estimator {1e3 * alone.mean_s:.2f} ms; service {full.blocks_per_s:.0f} blocks/s; "
                f"CPU ms a block: {shares}; "
                f"latency median {1e3 * half.latency_s(0.5):.2f} ms, 99 % {1e3 * half.latency_s(0.99):.2f} ms; "
                f"mean ms by stage: {stages}"
            )
            excess_ms = [1e3 * (half.latency_s(quantile) - alone.median_s) for quantile in (0.5, 0.99)]
            rounds.append((full.blocks_per_s * alone.mean_s, *excess_ms))
        assert rig.metric("refinement_skipped_blocks_total")[""] == 0, "the service had less to do than the estimator"
    ratio, median_ms, tail_ms = map(statistics.median, zip(*rounds, strict=True))
    print(f"block rate: {ratio:.2f}x the bare estimator's")
    print(f"latency over the estimator's time, sender to subscriber: median {median_ms:.2f} ms, 99 % {tail_ms:.2f} ms")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
