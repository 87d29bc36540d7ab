"""The processor time that decoding, conditioning and down-conversion take: `python -m tests.benchmarks.chain`.

Messages are in memory, so the socket's share is not included; `chirptrack bench` measures the whole service.
"""

import json
import os
import time
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from chirptrack.config import Settings
from chirptrack.realtime.conditioning import Chain, kernels
from chirptrack.realtime.ingest import datatypes, make_decoder

SECONDS = 1.0


class Case(NamedTuple):
    name: str
    channels: int
    rate_hz: float
    datatype: str
    frame_snapshots: int
    sections: dict
    layout: str = "interleaved"


def decimating(center_hz, decimation, **sections):
    return {"downconvert": {"center_hz": center_hz, "decimation": decimation}, **sections}


CALIBRATED = {"phase_deg": [0, 40, -70, 110, 5], "delay_samples": [0, 0.3, -1.2, 2.5, 0.8]}
KRAKEN, RADAR = (5, 2.4e6, "cf32_le"), (8, 10e6, "ri16_le")
CASES = [
    Case("small frames, no down-conversion", 8, 100e3, "cf32_le", 128, {}),
    Case("Kraken, decimation 24", *KRAKEN, 16384, decimating(433.2e6, 24)),
    Case("Kraken, decimation 24, whole planar frames", *KRAKEN, 1 << 20, decimating(433.2e6, 24), "planar"),
    Case("Kraken, decimation 24, calibrated", *KRAKEN, 16384, decimating(433.2e6, 24, conditioning=CALIBRATED)),
    Case("Kraken, hop 8192", *KRAKEN, 16384, {"window": {"hop": 8192}}),
    Case("radar, decimation 100", *RADAR, 65536, decimating(2e6, 100)),
    Case("radar, decimation 100, short frames", *RADAR, 1024, decimating(2e6, 100)),
    Case("radar, decimation 101 (one stage)", *RADAR, 65536, decimating(2e6, 101)),
    Case("radar, whole band, hop 16384", *RADAR, 65536, {"window": {"hop": 16384}}),
]


def measure(case):
    """Seconds a frame, and blocks a second of signal."""
    settings = Settings(array={"sensors": case.channels, "spacing_m": 0.3}, **case.sections)
    decoder, chain = make_decoder(settings), Chain(settings)
    noise = np.random.default_rng(0).standard_normal((case.channels * case.frame_snapshots, 2), np.float32)
    payload = datatypes.from_float(0.1 * noise.view(np.complex64), case.datatype).tobytes()
    header = {"version": 1, "channels": case.channels, "datatype": case.datatype, "layout": case.layout}
    header |= {"sample_rate_hz": case.rate_hz, "carrier_hz": 433e6 if case.datatype[0] == "c" else 0}
    frames, spent_s = 0, 0.0
    while spent_s < SECONDS:
        index = frames * case.frame_snapshots
        stamp = {"sample_index": index, "time_ns": round(1e9 * index / case.rate_hz)}
        message = [b"frames", json.dumps(header | stamp).encode(), payload]
        start_s = time.process_time()
        for frame in decoder.decode(message, 0.0):
            chain.push(frame)
        spent_s += time.process_time() - start_s if frames else 0  # the first frame designs the filters
        frames += 1
    return spent_s / (frames - 1), chain.counts.blocks * case.rate_hz / chain.counts.received


def main():
    kernels.compile_kernels()
    print(f"{'case':44}{'us/frame':>10}{'of one core':>13}{'blocks/s':>10}")
    for case in CASES:
        frame_s, blocks_per_s = measure(case)
        load = frame_s * case.rate_hz / case.frame_snapshots
        print(f"{case.name:44}{1e6 * frame_s:10.1f}{load:13.1%}{blocks_per_s:10.0f}")


if __name__ == "__main__":
    main()
