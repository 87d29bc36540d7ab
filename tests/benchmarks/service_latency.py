"""Latency from sender to subscriber against the block rate, on the paper's scene with two workers.

python -m tests.benchmarks.service_latency [SECONDS]
"""

import sys

from tests.support.targets import example

BLOCKS_PER_S = (100, 250, 500, 1000)


def main(seconds=10.0):
    from chirptrack.offline.benchmark.rig import Rig
    from chirptrack.offline.benchmark.workload import Workload
    from chirptrack.simulation import load_scene

    workload = Workload(example("sonar"), scene=load_scene("paper"))
    with Rig(workload) as rig:
        for blocks_per_s in BLOCKS_PER_S:
            run = rig.pace(seconds, blocks_per_s * workload.stride)
            print(
                f"{blocks_per_s:5} blocks/s: median {1e3 * run.latency_s(0.5):.1f} ms, "
                f"99 % {1e3 * run.latency_s(0.99):.1f} ms, {run.lost_blocks} lost"
            )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
