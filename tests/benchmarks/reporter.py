"""What tracking and both messages cost the main process for each block of the paper's scene.

python -m tests.benchmarks.reporter
"""

import time

from chirptrack.realtime.digest.making import digest_of
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.simulation import load_scene
from tests.support.tracking import BLOCK_S, estimates, scene_frames, sonar_settings

BLOCKS, ROUNDS = 500, 9


def main():
    settings = sonar_settings(4)
    frames = scene_frames(load_scene("paper"), BLOCKS * BLOCK_S)
    digests = [(info, digest_of(estimate)) for info, estimate in estimates(frames, settings)]
    times_s = []
    for _ in range(ROUNDS):
        reporter = Reporter(settings, "benchmark")
        reporter.prepare()
        started_s = time.process_time()
        for info, digest in digests:
            reporter.report(info, digest)
        times_s.append((time.process_time() - started_s) / BLOCKS)
    print(f"{1e6 * sorted(times_s)[ROUNDS // 2]:.0f} us a block to track four sources and encode both messages")


if __name__ == "__main__":
    main()
