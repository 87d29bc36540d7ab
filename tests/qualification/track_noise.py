"""Does noise alone ever confirm a track?

python -m tests.qualification.track_noise [--blocks 10000]
"""

import argparse
import sys

from tests.support.tracking import established_ids, run_scene, sonar_scene, sonar_settings

# (false_alarm_rate, hop): the defaults, then a hundred times the alarms, then blocks that share most of their noise.
CASES = ((1e-3, 128), (0.1, 128), (0.1, 16))


def alarms_and_tracks(blocks, false_alarm_rate, hop, seed=0):
    settings = sonar_settings(4, {"false_alarm_rate": false_alarm_rate}, window={"hop": hop})
    reported = run_scene(sonar_scene([], seed), settings, (128 + (blocks - 1) * hop) / 100)
    assert len(reported) == blocks
    return sum(len(detections["sources"]) for detections, _ in reported), len(established_ids(reported))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=10_000)
    blocks, passed = parser.parse_args().blocks, True
    for seed, (rate, hop) in enumerate(CASES):
        alarms, tracks = alarms_and_tracks(blocks, rate, hop, seed)
        print(
            f"false_alarm_rate {rate:g}, hop {hop}: {blocks} blocks, {alarms} false alarms, {tracks} confirmed tracks"
        )
        passed &= tracks == 0
    return passed


if __name__ == "__main__":
    sys.exit(not main())
