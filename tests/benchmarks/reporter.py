"""What tracking and encoding cost for each block of the paper's scene.

python -m tests.benchmarks.reporter
"""

import time

from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.simulation import load_scene
from tests.support.tracking import BLOCK_S, estimates, scene_frames, sonar_settings

BLOCKS, ROUNDS = 500, 9


def main():
    settings = sonar_settings(4)
    estimated = estimates(scene_frames(load_scene("paper"), BLOCKS * BLOCK_S), settings)
    times_s = []
    for _ in range(ROUNDS):
        reporter = Reporter(settings, "benchmark")
        reporter.prepare()
        started_s = time.process_time()
        for info, estimate in estimated:
            reporter.report(info, estimate)
        times_s.append((time.process_time() - started_s) / BLOCKS)
    print(f"{1e6 * sorted(times_s)[ROUNDS // 2]:.0f} us a block to track four sources and encode both messages")


if __name__ == "__main__":
    main()
