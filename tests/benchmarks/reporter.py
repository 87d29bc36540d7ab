"""What tracking and both messages cost the main process for each block of the paper's scene.

python -m tests.benchmarks.reporter
"""

import io
import time

from chirptrack.modes import mode_of
from chirptrack.outputs.lines import JsonLines
from chirptrack.outputs.reporter import Reporter
from chirptrack.simulation import load_scene
from tests.support.tracking import BLOCK_S, estimates, scene_frames, sonar_settings

BLOCKS, ROUNDS = 500, 9


def main():
    settings = sonar_settings(4)
    frames = scene_frames(load_scene("paper"), BLOCKS * BLOCK_S)
    blocks = estimates(frames, settings)
    times_s = []
    for _ in range(ROUNDS):
        reporter = Reporter(mode_of(settings), [JsonLines(io.StringIO())])
        reporter.tracker.prepare()
        started_s = time.process_time()
        for info, detections in blocks:
            reporter.report(info, detections)
        times_s.append((time.process_time() - started_s) / BLOCKS)
    print(f"{1e6 * sorted(times_s)[ROUNDS // 2]:.0f} us a block to track four sources and encode both messages")


if __name__ == "__main__":
    main()
