"""Bearings after `chirptrack calibrate`, over many random front ends: `python -m tests.qualification.calibration`.

Eight channels at 10 dB, with random phases, gains within 3 dB and delays within 3 samples. Each is calibrated on 4,000
snapshots, and then hears a sweep over 80 % of the band from three other bearings.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.frontend import FrontEnd, command, config_with

FRONT_ENDS = 100
LIMIT_DEG = 0.5


def run(name, folder, samples, *arguments, **conditioning):
    np.save(folder / "samples.npy", samples)
    config = config_with(folder, array={"sensors": 8}, conditioning=conditioning)
    result = command(name, folder / "samples.npy", "-c", config, *arguments)
    assert result.status == 0, result.stderr
    return result


def errors_deg(folder, front_end, **conditioning):
    for doa_deg in (-50, 5, 40):
        samples = front_end.hear(1500, doa_deg=doa_deg, offset_hz=-400, hz_per_s=530)
        for message in run("process", folder, samples, **conditioning).messages():
            yield abs(message["sources"][0]["doa_deg"] - doa_deg) if message["sources"] else 180


def main():
    errors = {"not calibrated": [], "sweep at a known angle": [], "common noise source": []}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seed in range(1000, 1000 + FRONT_ENDS):
            front_end = FrontEnd(seed)
            errors["not calibrated"] += errors_deg(folder, front_end)
            run("calibrate", folder, front_end.hear(4000, doa_deg=-15, offset_hz=-300, hz_per_s=160), "--angle", -15)
            errors["sweep at a known angle"] += errors_deg(folder, front_end, calibration_file="calibration.json")
            run("calibrate", folder, front_end.hear_noise_source(4000), "--reference")
            errors["common noise source"] += errors_deg(folder, front_end, calibration_file="calibration.json")
    for label, values in errors.items():
        spread = f"median {np.median(values):6.3f}, worst {max(values):7.3f} degrees"
        print(f"{label:24}{spread}; {sum(value >= LIMIT_DEG for value in values)} of {len(values)} over the limit")
    sys.exit(max(errors["sweep at a known angle"] + errors["common noise source"]) >= LIMIT_DEG)


if __name__ == "__main__":
    main()
