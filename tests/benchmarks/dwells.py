"""The time for a dwell on one core, beside an FFT chain: python -m tests.benchmarks.dwells [CAPTURE CONFIG]."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of
from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.conditioning import Chain
from tests.support.fft_chain import fft_chain
from tests.support.radar_scenes import SCENES, dwells

DWELLS, ROUNDS = 10, 3


def milliseconds(*lists):
    """For each list of calls, the mean of each call's best time. They take turns, so that all meet the same machine."""
    times_s = np.empty((ROUNDS, len(lists[0]), len(lists)))
    for index in np.ndindex(times_s.shape):
        start_s = time.perf_counter()
        lists[index[2]][index[1]]()
        times_s[index] = time.perf_counter() - start_s
    return 1e3 * times_s.min(0).mean(0)


def main(capture=None, config=None):
    for name, (rig, _) in SCENES.items():
        processor, samples = mode_of(rig.settings()).processor(), [dwell for _, dwell in dwells(name, DWELLS)]
        info = BlockInfo(0, None, rig.rate_hz, rig.zero_hz, 0, rig.rate_hz)
        ours = [partial(processor.process, rig.block(dwell), info) for dwell in samples]
        ours_ms, chain_ms = milliseconds(ours, [partial(fft_chain, rig, dwell) for dwell in samples])
        lasts_ms = 1e3 * rig.ramps * rig.interval_s
        ratio = f"{ours_ms / chain_ms:4.1f} times the chain's {chain_ms:.1f} ms"
        print(f"{name:10} {ours_ms:6.1f} ms, {ratio}; a dwell lasts {lasts_ms:.1f} ms")
    if capture:
        source, settings = open_recording([Path(capture)], Path(config))
        chain, processor = Chain(settings, in_order=True), mode_of(settings).processor()
        [ours_ms] = milliseconds(
            [
                partial(processor.process, block.samples, block.info)
                for frame in source.frames()
                for block in chain.cut(frame)
            ]
        )
        print(f"{Path(capture).name:10} {ours_ms:6.1f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
