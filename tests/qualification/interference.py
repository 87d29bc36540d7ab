"""The table of interference in docs/chirps.md. Exits 1 if a figure misses its target."""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from chirptrack import Array
from tests.support.blocks import Truth, noise, sonar
from tests.support.impairments import arriving, data_signal, ground_clutter, speech_like

RADIO = Truth(
    [0], [[0, 0]], -8, array=Array.uniform_linear(8, 0.16), sample_rate_hz=1e6, carrier_hz=915e6, snapshots=256
)
SONAR = Truth([0], [[0, 0]], -3, array=sonar(), snapshots=128)
CLUTTER_BINS = 2.5


def emitters(power_db, *waveforms):
    """Each from one of the bearings that are drawn for the block."""

    def make(rng, scene, bearings_deg):
        band = scene.array, scene.sample_rate_hz, scene.carrier_hz
        pairs = zip(waveforms, bearings_deg, strict=False)
        return 10 ** (power_db / 20) * sum(arriving(each(rng, 3 * scene.snapshots), doa, *band) for each, doa in pairs)

    return make, len(waveforms)


def clicks(rng, scene, bearings_deg):
    return 100 * noise(rng, 8, 256) * np.isin(np.arange(256), rng.choice(256, 5, replace=False))


def noisy_channel(rng, scene, bearings_deg):
    return 10**1.5 * noise(rng, 1, 256) * (np.arange(8) == rng.integers(8))[:, None]


def clicks_and_jammer(*draw):
    return clicks(*draw) + emitters(30, noise)[0](*draw)


# Name: the scene, what else is there, and how many interferers that is.
CASES = {
    "nothing": (RADIO, lambda *_: 0, 0),
    "a noise source, 5 dB": (RADIO, *emitters(5, noise)),
    "a noise jammer, 50 dB": (RADIO, *emitters(50, noise)),
    "two noise jammers, 30 dB": (RADIO, *emitters(30, noise, noise)),
    "a jammer of 30 dB, with the target at 25 dB": (replace(RADIO, snr_db=25), *emitters(30, noise)),
    "QPSK, 20 dB": (RADIO, *emitters(20, data_signal)),
    "slow BPSK, 20 dB": (RADIO, *emitters(20, lambda rng, n: data_signal(rng, n, 2, 8))),
    "speech-like noise, 20 dB": (RADIO, *emitters(20, speech_like)),
    "a wideband jammer on the sonar, 30 dB": (SONAR, *emitters(30, noise)),
    "five clicks, 40 dB": (RADIO, clicks, 0),
    "the clicks and a jammer of 30 dB": (RADIO, clicks_and_jammer, 1),
    "one channel 30 dB noisier": (RADIO, noisy_channel, 0),
    "clutter, 40 dB, with `clutter_hz`": (
        RADIO,
        lambda rng, *_: 100 * ground_clutter(rng, 8, 256, CLUTTER_BINS / 2),
        0,
    ),
}


def with_target(rng, scene, doa_deg):
    """A chirp that stays in the band and clear of the clutter."""
    half_block_s, scale = scene.snapshots / 2 / scene.sample_rate_hz, scene.snapshots / 256
    first, second = rng.choice([-1, 1]) * rng.uniform(120, 250) * scale, rng.uniform(-40, 40) * scale
    return replace(scene, doa_deg=[doa_deg], coefficients=[[first / half_block_s, second / half_block_s**2]])


def timed(estimator, block):
    start_s = time.process_time()
    return estimator.estimate(block), time.process_time() - start_s


def measure(name, method, rng, trials):
    """Shares of the trials, and the mean time over that of the same blocks without the interference."""
    scene, others, count = CASES[name]
    clutter_hz = CLUTTER_BINS * scene.sample_rate_hz / scene.snapshots * ("clutter" in name)
    estimator, rows = scene.estimator(method=method, sources="auto", clutter_hz=clutter_hz), []
    estimator.prepare(scene.snapshots)
    for _ in range(trials):
        doa_deg, *bearings_deg = rng.permutation([-40, 0, 40]) + rng.uniform(-10, 10, 3)
        clean, interference = with_target(rng, scene, doa_deg).block(rng), others(rng, scene, bearings_deg)
        estimate, took_s = timed(estimator, clean + interference)
        misses = [(abs(each.doa_deg - doa_deg), each.doa_std_deg) for each in estimate.sources]
        named_deg = sorted(each.doa_deg for each in estimate.interferers)
        rows.append(
            (
                len(misses) == 1 and misses[0][0] < 2,
                bool(misses) and min(misses)[0] < 1.96 * min(misses)[1],
                bool(estimator.estimate(noise(rng, *clean.shape) + interference).sources),
                len(named_deg) == count and np.allclose(named_deg, sorted(bearings_deg[:count]), atol=1, rtol=0),
                took_s,
                timed(estimator, clean)[1],
            )
        )
    *shares, took_s, usual_s = np.mean(rows, 0)
    return *shares, took_s / usual_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases with one of these in their names")
    parser.add_argument("--method", default="low-cost")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments, missed = parser.parse_args(), False
    print(
        "| Beside the target | It alone is found | Within 1.96 error bars | False alarms | Interferers right | Time |"
    )
    for name in CASES:
        if any(word in name for word in arguments.words or [""]):
            *shares, slower = measure(name, arguments.method, np.random.default_rng(arguments.seed), arguments.trials)
            alone, covered, alarms, named = shares
            is_met = alone >= 0.95 and covered >= 0.88 and alarms <= 0.02 and named >= 0.95
            missed |= not is_met
            cells = " | ".join(f"{100 * share:.3g}" for share in shares)
            print(f"| {name} | {cells} | {slower:.1f} |{'' if is_met else '  MISSED'}", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
