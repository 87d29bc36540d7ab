"""Do two targets at 0 dB keep their identities through a crossing?

python -m tests.qualification.track_crossing [--runs 500]
"""

import argparse
import sys

import numpy as np

from chirptrack.simulation import Simulator
from tests.support.tracking import BLOCK_S, established, established_ids, run_scene, sonar_scene, sonar_settings

KINDS = ("angle", "frequency", "both")
BLOCKS = 24
TARGET_SHARE = 0.99


def crossing_scene(kind, seed):
    """Two targets that meet about half-way: in angle, in frequency, or in both at the same moment."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    meet_s = BLOCKS * BLOCK_S * random.uniform(0.45, 0.55)
    meet_deg, meet_hz = random.uniform(-25, 25), random.uniform(440, 460)
    apart_deg = random.uniform(5, 30) if kind == "frequency" else 0
    apart_hz = random.uniform(5, 30) if kind == "angle" else 0
    targets = []
    for side, way in zip((-1, 1), random.permutation([-1, 1]), strict=True):
        rate = random.uniform(-0.1, 0.1) if kind == "frequency" else side * random.uniform(0.3, 1.5)
        chirp_rate = random.uniform(-0.1, 0.1) if kind == "angle" else way * random.uniform(0.5, 2)
        targets.append(
            {
                "snr_db": 0,
                "phase_rad": random.uniform(0, 2 * np.pi),
                "doa_deg": meet_deg + side * apart_deg / 2 - rate * meet_s,
                "doa_rate_deg_per_s": rate,
                "frequency_hz": meet_hz + way * apart_hz / 2 - chirp_rate * meet_s,
                "chirp_rate_hz_per_s": chirp_rate,
            }
        )
    return sonar_scene(targets, seed)


def keeps_identities(kind, seed, order=4):
    """Just two tracks are ever confirmed, and each is on the same target well before the crossing and at the end."""
    scene = crossing_scene(kind, seed)
    reported = run_scene(scene, sonar_settings(order), BLOCKS * BLOCK_S)
    before, after = (_ids_by_target(scene, reported[block][1]) for block in (5, -1))
    return before == after and all(len(ids) == 1 for ids in before) and len(established_ids(reported)) == 2


def _ids_by_target(scene, message):
    return [
        [
            track["id"]
            for track in established(message["tracks"])
            if abs(track["doa_deg"] - truth.doa_deg) < 2 and abs(track["frequency_hz"] - truth.frequency_hz) < 1
        ]
        for truth in Simulator(scene).truth(message["time_s"])
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs, passed = parser.parse_args().runs, True
    for kind in KINDS:
        failed = [seed for seed in range(runs) if not keeps_identities(kind, seed)]
        print(f"crossing in {kind}: identities kept in {runs - len(failed)} of {runs} runs; failed seeds: {failed}")
        passed &= 1 - len(failed) / runs >= TARGET_SHARE
    return passed


if __name__ == "__main__":
    sys.exit(not main())
