"""The object tracker's time for a dwell, against the number of objects: python -m tests.benchmarks.objects."""

import time

from tests.support.targets import example  # isort: skip

import numpy as np

from chirptrack.maths.detections import Detections, blank_sources
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of

ECHOES, DWELLS, PERIOD_S = 8, 30, 0.1


def echoes(places_m, velocity_m_s, rng):
    spots_m = (places_m[:, None] + rng.uniform(-0.5, 0.5, (len(places_m), ECHOES, 2)) @ [4, 1.6j]).ravel()
    sources = blank_sources(len(spots_m))
    sources["range_m"], sources["doa_deg"] = np.abs(spots_m), -np.degrees(np.angle(spots_m))
    sources["radial_velocity_m_s"] = velocity_m_s * np.cos(np.angle(spots_m))
    for name, value in {"range_std_m": 0.02, "radial_velocity_std_m_s": 0.02, "doa_std_deg": 0.1}.items():
        sources[name] = value
    sources["amplitude"], sources["snr_db"], sources["margin_db"] = sources["range_m"] ** -2, 0, 20
    return Detections(sources, 1, 1.0, "low-cost")


def main():
    mode, rng = mode_of(example("ti", tracking={"max_tracks": 1024})), np.random.default_rng(0)
    for count in (10, 25, 50, 100, 200):
        tracker, times_s = mode.tracker(), []
        tracker.prepare()
        places_m = np.array([complex(60 + 12 * (k // 10), 6 * (k % 10 - 4.5)) for k in range(count)])
        for number in range(DWELLS):
            detections = echoes(places_m + 5 * number * PERIOD_S, 5, rng)
            info = BlockInfo(0, None, 4e6, 77e9, 0, 4e6, idle_s=number * PERIOD_S)
            start_s = time.perf_counter()
            tracker.update(info, detections)
            tracks = tracker.tracks()
            times_s.append(time.perf_counter() - start_s)
        print(f"{count} objects: {len(tracks)} tracks, {1e3 * np.median(times_s):.1f} ms a dwell")


if __name__ == "__main__":
    main()
