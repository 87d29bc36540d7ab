"""A survey of five channels at 2.4 MS/s, beside a plain spectrogram: python -m tests.benchmarks.survey."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np
from scipy import fft

import chirptrack
from tests.support.emitters import RadioBand
from tests.support.outside import ROOT

RATE_HZ, PIECE, ROUNDS = 2.4e6, 3 * 196_608, 9


def spectrogram(samples):
    slices = np.lib.stride_tricks.sliding_window_view(samples, 1024, 1)[:, ::512]
    cells = fft.fft(slices * np.hanning(1024).astype(np.float32))
    return (cells.real**2 + cells.imag**2).sum(0)


def band(trains):
    made = RadioBand(rate_hz=RATE_HZ, seconds=PIECE / RATE_HZ)
    made.add(made.voice(10e3), -9e5, -9, 135).add(made.noise(2e5), -6e5, 19, -12).add(made.voice(10e3), -3e5, -27, -58)
    for number in range(trains):
        made.add(made.pulses(0.004, 0.0123), 3e4 * (number + 1), -8, 37 * number)
    return made.samples


if __name__ == "__main__":
    for name, trains in (("three lasting signals and 80 bursts a second", 1), ("crowded, and cut short", 36)):
        samples, stream, times_s = band(trains), chirptrack.Stream(ROOT / "config/kraken-survey.toml", warn=str), []
        for _ in range(ROUNDS):
            marks = [time.process_time()]
            for work in (stream.feed, spectrogram):
                work(samples)
                marks.append(time.process_time())
            times_s.append(np.diff(marks))
        ours, plain = np.median(times_s[1:], 0) * RATE_HZ / PIECE
        print(f"{name}: {ours:.2f} of a core; the spectrogram takes {plain:.2f}")
