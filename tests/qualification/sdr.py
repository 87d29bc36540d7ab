"""What is found with any waveform: python -m tests.qualification.sdr [DWELLS].

If pyapril is installed, its passive radar chain gets the same samples.
"""

import importlib.util
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage, stats

from chirptrack.simulation import Scene, Simulator
from tests.support import sdr

CLUTTER = {"scatterers": 20, "snr_db": [-10, 15]}
# pyapril's clutter filter looks only backwards, so its reference is brought forward by so many samples.
LAGS, LEAD = 256, 16
FALSE_ALARM_RATE = 1e-3


def movers(level_db, samples, places, **keys):
    """`level_db` is the energy in a whole dwell, which has so many samples of an echo on all antennas."""
    return [sdr.mover(*place, level_db - 10 * math.log10(samples), **keys) for place in places]


def scenes(folder):
    """Each with the order to fit, and how near in range an echo must be."""
    near = [(9e3, 120, 20), (15e3, -170, -30), (21e3, 60, 0)]
    dab = {"sample_rate_hz": 2.048e6, "carrier_hz": 220e6, "array": {"spacing_m": 0.68}, "clutter": CLUTTER}
    dab |= {
        "dwell": {"duration_s": 0.256, "range_m": [200, 15e3]},
        "waveform": {"transmitter_m": None, "max_speed_m_s": 200},
    }
    fm = {"sample_rate_hz": 256e3, "carrier_hz": 98e6, "array": {"spacing_m": 1.5}, "transmitter": {"signal": "fm"}}
    fm |= {"dwell": {"duration_s": 1.024, "range_m": [2e3, 120e3]}, "clutter": CLUTTER}
    fm |= {"waveform": {"transmitter_m": None, "max_speed_m_s": 300, "max_acceleration_m_s2": 30}}
    turning = movers(
        18, 2**20, [(30e3, 60, 20), (50e3, -220, -30), (80e3, 140, 0)], radial_acceleration_m_s2=20, loop_s=1.024
    )
    pings = movers(21, 2560, [(20, 3, 20), (62, -4.2, -30), (45, 0.7, 0)], loop_s=1.5)
    return {
        "barker": (sdr.pulsed(folder, targets=movers(16.5, 26 * 32 * 4, near), clutter=CLUTTER), 1, 200),
        "dab": (
            sdr.passive(targets=movers(16.5, 2**21, [(3e3, 120, 20), (7e3, -170, -30), (11e3, 60, 0)]), **dab),
            1,
            100,
        ),
        "fm": (sdr.passive(targets=turning, **fm), 2, 1000),
        "pings": (sdr.sonar(targets=pings, clutter=CLUTTER), 1, 0.25),
    }


def pyapril_cells(block, rate_hz, fastest_hz):
    """(delay in samples, Doppler in hertz) by its Wiener filter, a Hann window, its correlator and its CA-CFAR."""
    from pyapril.caCfar import CA_CFAR
    from pyapril.clutterCancellation import Wiener_SMI_MRE
    from pyapril.detector import cc_detector_ons

    reference, window = np.roll(block[0], -LEAD).astype(complex), np.hanning(block.shape[1])
    clean = [Wiener_SMI_MRE(reference, each.astype(complex), LAGS)[0] for each in block[1:]]
    power = sum(abs(cc_detector_ons(reference, each * window, rate_hz, fastest_hz, LAGS)) ** 2 for each in clean)
    factor = stats.gamma.isf(FALSE_ALARM_RATE / power.size, len(clean)) / len(clean)
    hits = CA_CFAR([10, 20, 3, 6], 10 * math.log10(factor), power.shape)(np.sqrt(power))[0]
    rows, lags = np.nonzero(hits & (power == ndimage.maximum_filter(power, 5)))
    return np.column_stack([lags - LEAD, (rows - len(power) // 2) * rate_hz / block.shape[1] / 2])


def with_pyapril(table, count):
    scene, rate_hz, found, extra, took_s = Scene(**table), table["sample_rate_hz"], 0, 0, 0.0
    simulator, dwell = Simulator(scene), scene.build_dwell()
    for number in range(count):
        block, start_s = simulator.read(dwell.stride(rate_hz)), time.process_time()
        cells = pyapril_cells(block, rate_hz, 2 * dwell.max_speed_m_s / dwell.wavelength_m)
        took_s += time.process_time() - start_s
        truth = [
            (2 * each.range_m / dwell.speed_m_s * rate_hz, -2 * each.radial_velocity_m_s / dwell.wavelength_m)
            for each in simulator.truth((number + 0.5) * dwell.period_s)
        ]
        cells = cells[abs(cells[:, 1]) * dwell.duration_s > 2]
        is_near = (abs(cells[:, None] - truth) < [2.5, 1.5 / dwell.duration_s]).all(2)
        found, extra = found + is_near.any(0).mean(), extra + np.count_nonzero(~is_near.any(1))
    return f"{found / count:.0%} | {extra / count:.2f} | {took_s / count * 1e3:.0f}"


def main(count=30):
    print("| Scene | Found | Extra in a dwell | RMS error in bars | pyapril: found | Extra | ms a dwell |")
    with tempfile.TemporaryDirectory() as folder:
        for name, (scene, order, within_m) in scenes(Path(folder)).items():
            result = sdr.run(scene, count, within_m, estimator={"order": order})
            has_rival = scene["waveform"]["kind"] == "reference" and importlib.util.find_spec("pyapril")
            ours = f"{result.found:.0%} | {len(result.extra) / count:.2f} | {result.rms.max():.2f}"
            print(f"| {name} | {ours} | {with_pyapril(scene, count) if has_rival else '| |'} |", flush=True)
            assert result.found >= 0.93 and len(result.extra) <= 0.1 * count and result.rms.max() < 1.4, name


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
