"""Three voices at random places, from samples to fixes: python -m tests.qualification.hunt [--scenes N] [--seed N]

The stations are those of the demo, with true headings. Each scene lasts 3 s.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from chirptrack.offline.demo.hunt import VOICES
from tests.qualification.fixes import FALSE_DEVIATIONS, deviations, places
from tests.support.hunt import hunted
from tests.support.stations import is_covered, miss_m

CHANNELS_HZ = {"three channels": (0, 25e3, 50e3), "two on one channel": (0, 0, 50e3)}
LOWEST_HZ = 445.995e6


def measure(name, scenes, seed):
    random, misses_m, covered, false = np.random.default_rng(seed), [], [], 0
    for number in range(scenes):
        voices = [
            voice._replace(place_m=place_m, frequency_hz=LOWEST_HZ + offset_hz)
            for voice, place_m, offset_hz in zip(VOICES, places(random, 3), CHANNELS_HZ[name], strict=True)
        ]
        with tempfile.TemporaryDirectory() as folder:
            messages = hunted(Path(folder), voices, 3, seed * scenes + number)
        firsts = {fix.id: fix for message in reversed(messages) for fix in message.fixes}
        false += sum(min(deviations(fix, each) for each in voices) > FALSE_DEVIATIONS for fix in firsts.values())
        for fix in messages[-1].fixes:
            voice = min(voices, key=lambda each: deviations(fix, each))
            misses_m.append(abs(miss_m(fix, voice.place_m)))
            covered.append(is_covered(fix, voice.place_m))
    near = np.sum(np.array(misses_m) < 40)
    print(
        f"{name}: {len(misses_m)} fixes of {3 * scenes} voices, {near} within 40 m, {false} false; "
        f"median {np.median(misses_m):.1f} m, {100 * np.mean(covered):.0f} % covered"
    )
    return near >= (0.98 if name == "three channels" else 0.8) * 3 * scenes and false <= 0.03 * scenes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.exit(not all([measure(name, options.scenes, options.seed) for name in CHANNELS_HZ]))  # noqa: C419
