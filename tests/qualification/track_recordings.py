"""How much of a real sweep does one confirmed track cover?

python -m tests.qualification.track_recordings [FOLDER]

FOLDER holds WAV files of "Sweep Test 2" from github.com/uwasystemhealth/time_domain_beamforming (Ricky Leman,
UWA System Health Lab): a loudspeaker sweeps from 500 to 3000 Hz in 5 s before two microphones. By default it is
recordings/uwa_sweep under CHIRPTRACK_TEST_DATA, and without that the script skips, as the tests do.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from chirptrack.config import Settings
from chirptrack.offline.recordings.sound import open_sound
from tests.support.outside import shared
from tests.support.tracking import established_ids, estimates, reports

START_HZ, SLOPE_HZ_PER_S, SWEEP_S = 500, 500, 5.0
TARGET_SHARE = 0.8


def coverage(path):
    """The share of the sweep's blocks in which its longest track is confirmed, and the number of confirmed tracks."""
    settings = Settings(
        array={"sensors": 2, "spacing_m": 0.08575, "speed_m_s": 343},
        downconvert={"center_hz": 1750, "decimation": 32},
        window={"snapshots": 512},
        estimator={"order": 2},
    )
    reported = reports(estimates(open_sound(path).frames(), settings), settings)
    start_s = np.median(
        [
            detections["time_s"] - (detections["sources"][0]["frequency_hz"] - START_HZ) / SLOPE_HZ_PER_S
            for detections, _ in reported
            if detections["sources"]
        ]
    )
    during = [message for _, message in reported if 0 <= message["time_s"] - start_s <= SWEEP_S]
    blocks_by_id = Counter(
        track["id"]
        for message in during
        for track in message["tracks"]
        if track["state"] == "confirmed"
        and abs(track["frequency_hz"] - START_HZ - SLOPE_HZ_PER_S * (message["time_s"] - start_s)) < 20
    )
    return max(blocks_by_id.values(), default=0) / len(during), len(established_ids(reported))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    try:
        folder, shares = parser.parse_args().folder or shared("recordings/uwa_sweep"), []
    except pytest.skip.Exception as reason:
        print(f"skipped: {reason}")
        return True
    for path in sorted(folder.glob("*.wav")):
        share, tracks = coverage(path)
        print(f"{path.name}: one track is confirmed over {share:.0%} of the sweep; {tracks} confirmed in all")
        shares.append(share)
    return min(shares, default=0) >= TARGET_SHARE


if __name__ == "__main__":
    sys.exit(not main())
