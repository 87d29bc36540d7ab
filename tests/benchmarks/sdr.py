"""Processor time with any waveform, from samples to tracks: python -m tests.benchmarks.sdr."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
from pathlib import Path

import numpy as np

import chirptrack
from chirptrack.simulation import Scene, Simulator
from tests.qualification.sdr import scenes
from tests.support import sdr

DWELLS = 8


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name, (table, order, _) in scenes(Path(folder)).items():
            scene, times_s = Scene(**table), []
            stream, dwell = chirptrack.Stream(sdr.config_of(table, estimator={"order": order})), scene.build_dwell()
            simulator = Simulator(scene)
            for _ in range(DWELLS):
                samples, start_s = simulator.read(dwell.stride(scene.sample_rate_hz)), time.process_time()
                stream.feed(samples)
                times_s.append(time.process_time() - start_s)
            print(f"{name:7} {1e3 * np.median(times_s[2:]):6.1f} ms; a dwell lasts {1e3 * dwell.duration_s:.0f} ms")


if __name__ == "__main__":
    main()
