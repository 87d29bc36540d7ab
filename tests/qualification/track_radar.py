"""Are the radar quantities right, and do their error bars cover the truth?

python -m tests.qualification.track_radar [--runs 100]

The echoes come from the simulator, which delays the transmitted wave by the way to a moving target and back.
"""

import argparse
import sys
from collections import defaultdict

import numpy as np

from chirptrack.config import Settings
from chirptrack.simulation import Scene, waves
from tests.support.tracking import established, run_scene

_SONAR = {"sample_rate_hz": 1000, "carrier_hz": 10e3, "array": {"sensors": 8, "spacing_m": 0.07, "speed_m_s": 1500}}
_RADAR = {"sample_rate_hz": 2e6, "carrier_hz": 77.15e9, "array": {"sensors": 8, "spacing_m": 0.0019}}
_SONAR_SWEEP = {"frequency_hz": 9750, "bandwidth_hz": 500, "sweep_s": 0.5}
_RADAR_SWEEP = {"frequency_hz": 77e9, "bandwidth_hz": 300e6, "sweep_s": 300e-6, "dechirped": True, "use_every": 5}
# The scene, the block's snapshots and order, the run's seconds, and the largest range, velocity, acceleration and jerk.
CASES = {
    "sonar cw": (_SONAR | {"waveform": {"kind": "cw", "frequency_hz": 10.1e3}}, 256, 3, 3, (200, 8, 1, 0.3)),
    "sonar sawtooth": (_SONAR | {"waveform": {"kind": "sawtooth", **_SONAR_SWEEP}}, 256, 3, 6, (120, 5, 0.2, 0)),
    "sonar triangle": (_SONAR | {"waveform": {"kind": "triangle", **_SONAR_SWEEP}}, 256, 3, 6, (120, 5, 0.2, 0)),
    "radar sawtooth": (_RADAR | {"waveform": {"kind": "sawtooth", **_RADAR_SWEEP}}, 512, 2, 0.018, (130, 60, 5, 0)),
    "radar triangle": (_RADAR | {"waveform": {"kind": "triangle", **_RADAR_SWEEP}}, 512, 2, 0.018, (130, 60, 5, 0)),
}
# Each with its error bar, in the order of the range's derivatives.
QUANTITIES = (
    ("range_m", "range_std_m"),
    ("radial_velocity_m_s", "radial_velocity_std_m_s"),
    ("radial_acceleration_m_s2", "radial_acceleration_std_m_s2"),
    ("radial_jerk_m_s3", "radial_jerk_std_m_s3"),
)
MIN_COVERAGE = 0.9


def errors(case, seed):
    """{(message, quantity): (error, error bar)} at the end of a random run at 0 dB; empty if it was not tracked."""
    keys, snapshots, order, seconds, limits = CASES[case]
    random = np.random.default_rng([list(CASES).index(case), seed])
    motion = np.array(limits) * np.r_[random.uniform(0.4, 1), random.uniform(-1, 1, 3)]
    target = {name: value for (name, _), value in zip(QUANTITIES, motion, strict=True)}
    scene = Scene(**keys, seed=seed, targets=[target | {"doa_deg": random.uniform(-50, 50), "snr_db": 0}])
    settings = Settings(
        array=scene.array, waveform=scene.waveform, window={"snapshots": snapshots}, estimator={"order": order}
    )
    detections, message = run_scene(scene, settings, seconds)[-1]
    tracks = established(message["tracks"])
    if len(tracks) != 1 or tracks[0]["source"] is None or tracks[0]["age_s"] < 0.7 * seconds:
        return {}
    now_s = np.array([message["time_s"]])
    bounce_s = now_s - waves.round_trip_s(scene, scene.targets[0], now_s) / 2
    results = {"detection": detections["sources"][tracks[0]["source"]]["radar"], "track": tracks[0]["radar"]}
    return {
        (kind, name): (radar[name] - waves.range_m(scene.targets[0], bounce_s, derivative)[0], radar[std_name])
        for kind, radar in results.items()
        for derivative, (name, std_name) in enumerate(QUANTITIES)
        if radar[name] is not None
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs, passed = parser.parse_args().runs, True
    for case in CASES:
        results, pairs = [errors(case, seed) for seed in range(runs)], defaultdict(list)
        print(f"{case}: one track throughout in {sum(map(bool, results))} of {runs} runs")
        passed &= sum(map(bool, results)) >= 0.99 * runs
        for result in results:
            for key, pair in result.items():
                pairs[key].append(pair)
        for (kind, name), values in pairs.items():
            error, bar = np.array(values).T
            covered, rms = np.mean(abs(error) < 1.96 * bar), np.sqrt(np.mean(error**2))
            print(f"  {kind} {name}: RMS error {rms:.2g}, median bar {np.median(bar):.2g}, {covered:.0%} within 1.96")
            passed &= covered >= MIN_COVERAGE
    return passed


if __name__ == "__main__":
    sys.exit(not main())
