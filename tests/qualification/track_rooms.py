"""Bearings in simulated rooms, beside pyroomacoustics' SRP-PHAT and MUSIC on the same blocks.

pip install pyroomacoustics
python -m tests.qualification.track_rooms [--rooms 4] [--seed 0]

The rivals are told how many sources there are, and search in steps of half a degree. They use the bins that hold the
block's signal: those nearer in decibels to its strongest bin than to its median one. We run at our defaults.
Only blocks in which the sources are on are scored, from the second second on.
"""

import tests.support.targets  # noqa: F401, isort: skip

import argparse
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
from scipy import signal

from chirptrack import Array
from chirptrack.config import Settings
from chirptrack.realtime.ingest.frame import Frame
from tests.support.targets import report
from tests.support.tracking import established, estimates, reports

RATE_HZ, SPEED_M_S, SECONDS = 16_000, 343, 4
BAND_HZ, SEGMENT = (500, 3500), 256
SNAPSHOTS, DECIMATION = 512, 4
RIGHT_DEG = 5
TRACK_LIMITS = 1, 0.95
LINE = Array.uniform_linear(8, 0.04, SPEED_M_S)
CIRCLE = Array.uniform_circular(8, 0.06, SPEED_M_S)
TIMES_S = np.arange(SECONDS * RATE_HZ) / RATE_HZ
METHODS = ("detections", "tracks", "SRP-PHAT", "MUSIC")


def sweeps(from_hz, to_hz, sweep_s, period_s=None):
    into_s = TIMES_S % (period_s or sweep_s)
    return lambda random: signal.chirp(into_s, from_hz, sweep_s, to_hz) * (into_s < sweep_s)


def noise(random):
    band_pass = signal.butter(6, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
    return signal.sosfilt(band_pass, random.standard_normal(len(TIMES_S)))


class Scene(NamedTuple):
    array: Array
    reverberation_s: float
    sounds: list
    limits: tuple[float, float]
    """For our detections: the highest median error in degrees, and the least share within RIGHT_DEG."""
    snr_db: float = 25
    is_tracked: bool = True
    """Whether each source must have one track that is right."""


RISING, FALLING = sweeps(500, 3500, 0.9), sweeps(3300, 800, 1.2)
SCENES = {
    "A sweep, line, 0.3 s": Scene(LINE, 0.3, [RISING], (1, 0.85)),
    "A sweep, circle, 0.6 s": Scene(CIRCLE, 0.6, [RISING], (1, 0.85)),
    "Two sweeps, circle, 0.4 s": Scene(CIRCLE, 0.4, [RISING, FALLING], (1.2, 0.75)),
    "A sweep at -15 dB, circle, 0.3 s": Scene(CIRCLE, 0.3, [RISING], (3, 0.65), snr_db=-15),
    "Pings of 40 ms, circle, 0.3 s": Scene(CIRCLE, 0.3, [sweeps(1000, 3000, 0.04, 0.45)], (0.6, 0.85)),
    "A tone, circle, 0.3 s": Scene(CIRCLE, 0.3, [sweeps(2300, 2300, SECONDS)], (8, 0.25), is_tracked=False),
    "Noise, circle, 0.3 s": Scene(CIRCLE, 0.3, [noise], (2, 0.85), is_tracked=False),
}


def record(scene, random):
    """The sources' bearings, the first one's sound, and (sensors, samples) from 2 m away in a random room."""
    size_m = random.uniform([6.5, 5.5, 2.8], [8.5, 7.5, 4])
    centre_m = size_m * random.uniform([0.35, 0.43, 0.3], [0.5, 0.57, 0.5])
    absorption, reflections = pra.inverse_sabine(scene.reverberation_s, size_m)
    room = pra.ShoeBox(size_m, RATE_HZ, materials=pra.Material(absorption), max_order=min(reflections, 40))
    positions_m = np.pad(scene.array.positions_m - scene.array.positions_m.mean(0), ((0, 0), (0, 1)))
    room.add_microphone_array((centre_m + positions_m).T)
    bearings_deg = (random.choice([-1, 1]) * random.uniform(20, 60, 2) * [1, -1])[: len(scene.sounds)]
    sounds = [make(random) for make in scene.sounds]
    for sound, bearing_rad in zip(sounds, np.radians(bearings_deg), strict=True):
        room.add_source(centre_m + 2 * np.array([np.cos(bearing_rad), -np.sin(bearing_rad), 0]), signal=sound)
    room.simulate()
    samples = room.mic_array.signals[:, : len(TIMES_S)]
    samples = samples / samples.std() + 10 ** (-scene.snr_db / 20) * random.standard_normal(samples.shape)
    return bearings_deg, sounds[0], samples.astype(np.float32)


def rival(name, scene):
    """A function from a block's samples to bearings. pyroomacoustics' angles grow counter-clockwise."""
    grid_rad = np.radians(np.arange(*scene.array.field_of_view_deg, 0.5))
    finder = pra.doa.algorithms[name](
        scene.array.positions_m.T, RATE_HZ, SEGMENT, c=SPEED_M_S, num_src=len(scene.sounds), azimuth=grid_rad
    )

    def locate(samples):
        spectra = signal.stft(samples, nperseg=SEGMENT)[2]
        power = np.mean(np.abs(spectra) ** 2, axis=(0, 2))
        finder.locate_sources(spectra, freq_bins=np.flatnonzero(power**2 > power.max() * np.median(power)))
        return -np.degrees(finder.azimuth_recon)

    return locate


def our_bearings(detections, count):
    """The strongest first arrivals, and then interferers."""
    found = [source for source in detections["sources"] if source["echo_of"] is None] + detections["interferers"]
    return [each["doa_deg"] for each in found[:count]]


def compare(scene, random, errors, seconds):
    """Adds one room's errors, and its processor time a block. Returns the tracks' error bars and counts."""
    truths_deg, sound, samples = record(scene, random)
    settings = Settings(
        array={
            "positions_m": (scene.array.positions_m - scene.array.positions_m.mean(0)).tolist(),
            "speed_m_s": SPEED_M_S,
        },
        downconvert={"center_hz": 2000, "decimation": DECIMATION},
        window={"snapshots": SNAPSHOTS},
    )
    started_s = time.process_time()
    reported = reports(estimates([Frame(samples, 0, RATE_HZ, 0.0, None)], settings), settings)
    seconds["detections"].append((time.process_time() - started_s) / len(reported))
    rivals = {"SRP-PHAT": rival("SRP", scene), "MUSIC": rival("MUSIC", scene)}
    bars_deg, counts, half = [], [], SNAPSHOTS * DECIMATION // 2
    for detections, message in reported:
        block = slice(detections["sample_index"] - half, detections["sample_index"] + half)
        if detections["time_s"] < 1 or np.count_nonzero(sound[block]) < 0.03 * RATE_HZ:
            continue
        tracks = established(message["tracks"])
        found = {
            "detections": our_bearings(detections, len(truths_deg)),
            "tracks": [each["doa_deg"] for each in tracks],
        }
        for name, locate in rivals.items():
            started_s = time.process_time()
            found[name] = locate(samples[:, block])
            seconds[name].append(time.process_time() - started_s)
        for truth_deg in truths_deg:
            off_deg = {name: np.abs((np.array(found[name]) - truth_deg + 180) % 360 - 180) for name in METHODS}
            for name in METHODS:
                errors[name].append(off_deg[name].min(initial=180))
            bars_deg.append(tracks[off_deg["tracks"].argmin()]["doa_std_deg"] if tracks else np.nan)
        counts.append(len(tracks))
    return bars_deg, counts


def check_errors(name, errors_deg, median_deg, share):
    is_met = np.median(errors_deg) <= median_deg and np.mean(np.array(errors_deg) < RIGHT_DEG) >= share
    return f"{name} have a median error of at most {median_deg} degrees, and {share:.0%} within {RIGHT_DEG}", is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    arguments, checks = parser.parse_args(), []
    print(f"Median error in degrees (per cent within {RIGHT_DEG}), for", ", ".join(METHODS))
    for number, (name, scene) in enumerate(SCENES.items()):
        random, errors, seconds = np.random.default_rng([arguments.seed, number]), defaultdict(list), defaultdict(list)
        rooms = [compare(scene, random, errors, seconds) for _ in range(arguments.rooms)]
        bars_deg, counts = (np.concatenate(each) for each in zip(*rooms, strict=True))
        cells = [f"{np.median(errors[m]):.1f} ({100 * np.mean(np.array(errors[m]) < RIGHT_DEG):.0f})" for m in METHODS]
        alone, covered = np.mean(counts == len(scene.sounds)), np.mean(errors["tracks"] < 1.96 * bars_deg)
        times = ", ".join(f"{method} {1000 * np.median(each):.0f}" for method, each in seconds.items())
        print(f"{name}: {', '.join(cells)}")
        print(f"  one track a source in {alone:.0%}; bars cover {covered:.0%}; ms a block: {times}", flush=True)
        checks.append(check_errors(f"{name}: detections", errors["detections"], *scene.limits))
        if scene.is_tracked:
            checks.append(check_errors(f"{name}: tracks", errors["tracks"], *TRACK_LIMITS))
            checks.append((f"{name}: one track a source, within its error bar", min(alone, covered) >= 0.85))
    report(*checks)


if __name__ == "__main__":
    main()
