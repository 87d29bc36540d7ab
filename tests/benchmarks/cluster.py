"""What a Dask cluster adds to each block: `python -m tests.benchmarks.cluster`, on a quiet machine.

The real service runs the paper's scene on the local pool, then on a real scheduler with two workers. Processor time
is split by process, because the busiest single process is what limits a cluster of any size.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from chirptrack.simulation import Simulator, load_scene
from tests.support.dask_cluster import Cluster
from tests.support.service import Service

# A whole number of the scene's repetitions, and enough for full batches.
BURST_BLOCKS = 1024
ESTIMATOR = {"order": 4, "sources": 4}


def processor_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(service, helpers, blocks):
    """Milliseconds a block, by where they are spent."""
    service.wait_for_metric("chirptrack_workers", 2)
    sender, samples = service.sender(), Simulator(load_scene("paper")).read(128 * BURST_BLOCKS)
    groups = {"main": [psutil.Process(service.process.pid)], "ingest": service.children("ingest")}
    groups |= {"workers": service.children("worker")} | helpers

    def totals_s():
        estimating = {"estimator (clock time)": service.metric("chirptrack_worker_busy_seconds_total")}
        return {name: processor_s(processes) for name, processes in groups.items()} | estimating

    def burst():
        for first in range(0, samples.shape[1], 8192):
            sender.send(samples[:, first : first + 8192])
        service.wait(lambda: service.listener.counts["detections"] >= sender.sample_index // 128)

    burst()
    before, start_s, bursts = totals_s(), time.perf_counter(), max(1, blocks // BURST_BLOCKS)
    for _ in range(bursts):
        burst()
    figures = {"clock time": time.perf_counter() - start_s}
    figures |= {name: total - before[name] for name, total in totals_s().items()}
    figures = {name: 1000 * seconds / (bursts * BURST_BLOCKS) for name, seconds in figures.items()}

    latencies_s = []
    for number in range(100):
        before_s = service.metric("chirptrack_latency_seconds_sum", stage="total")
        sender.send(samples[:, 128 * number :][:, :128])
        service.wait_for("detections", sender.sample_index // 128)
        service.wait_for_metric("chirptrack_latency_seconds_count", sender.sample_index // 128, stage="total")
        latencies_s.append(service.metric("chirptrack_latency_seconds_sum", stage="total") - before_s)
    assert service.metric("chirptrack_blocks_total", outcome="estimated") == sender.sample_index // 128
    return figures | {"latency of a lone block": 1000 * statistics.median(latencies_s)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=10_240)
    blocks = parser.parse_args().blocks
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch)) as cluster:
        with Service(scratch, {"estimator": ESTIMATOR, "workers": {"count": 2}}, keep=1) as service:
            local = measure(service, {}, blocks)
        helpers = {"scheduler": [cluster.start_scheduler()], "workers": [cluster.start_worker() for _ in range(2)]}
        helpers = {name: [psutil.Process(each.pid) for each in group] for name, group in helpers.items()}
        with Service(scratch, {"estimator": ESTIMATOR, "workers": {"scheduler": cluster.address}}, keep=1) as service:
            remote = measure(service, helpers, blocks)
    print(f"{'ms a block':26}{'local':>8}{'Dask':>8}")
    for name, value in remote.items():
        print(f"{name:26}{local.get(name, 0):8.3f}{value:8.3f}")
    added_ms = sum(remote[name] - local.get(name, 0) for name in ("main", "scheduler", "workers"))
    busiest = max(("main", "ingest", "scheduler"), key=remote.get)
    print(f"Dask adds {added_ms:.2f} ms of processor time a block.")
    print(
        f"The {busiest} process fills a core at {1000 / remote[busiest]:.0f} blocks/s, "
        f"which keeps {remote['workers'] / remote[busiest]:.1f} workers busy."
    )


if __name__ == "__main__":
    main()
