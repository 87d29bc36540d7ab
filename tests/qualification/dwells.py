"""What is found in simulated dwells, beside an FFT chain: python -m tests.qualification.dwells [DWELLS]."""

import sys

import numpy as np

from tests.support.dwells import Score
from tests.support.fft_chain import fft_chain
from tests.support.radar_scenes import SCENES, dwells


def main(count=50):
    print("| Scene | Found | Extra in a dwell | 95 % bars that cover | FFT chain: found | Extra in a dwell |")
    for name, (rig, _) in SCENES.items():
        score, estimate, matched, peaks = Score(), rig.estimator(), 0, 0
        for movers, dwell in dwells(name, count):
            score.add(rig, movers, estimate(dwell))
            found = fft_chain(rig, dwell)
            matched, peaks = matched + len(rig.matches(movers, found)), peaks + len(found)
        covered = (np.abs(score.errors) < 1.96).mean(0).min()
        ours = f"{score.found:.0%} | {score.extra / count:.2f} | {covered:.0%}"
        print(f"| {name} | {ours} | {matched / score.reflectors:.0%} | {(peaks - matched) / count:.2f} |", flush=True)
        assert score.found >= 0.95 and covered >= 0.85, name


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
