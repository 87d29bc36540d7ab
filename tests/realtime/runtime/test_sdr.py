"""Radars of any waveform, against `chirptrack serve`."""

import os
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support import sdr
from tests.support.outside import ROOT, program
from tests.support.service import TIMEOUT_S, Service, free_endpoint


@pytest.mark.slow
def test_gnu_radios_coded_pulse_has_its_true_range_after_each_start(tmp_path):
    environment, compiler = os.environ | {"HOME": str(tmp_path)}, program("grcc")
    example = ROOT / "examples/gnuradio/coded_pulse.grc"
    subprocess.run([compiler, "-o", tmp_path, example], check=True, timeout=5 * TIMEOUT_S, env=environment)
    python, endpoint = Path(compiler).read_text().splitlines()[0].removeprefix("#!").split(), free_endpoint()
    overrides = {"input": {"endpoint": endpoint}, "waveform": {"file": str(ROOT / "config/barker13.txt")}}
    base = tomllib.loads((ROOT / "config/coded-pulse.toml").read_text())
    with Service(tmp_path, overrides | {"workers": {"count": 1}}, base=base) as service:
        for bearing_deg in (-40, 15):
            arguments = [*python, tmp_path / "coded_pulse.py", "--address", endpoint, "--bearing", str(bearing_deg)]
            with subprocess.Popen(arguments, stdin=subprocess.PIPE, env=environment) as flowgraph:
                try:
                    echo = first_echo_from(service, bearing_deg)
                finally:
                    flowgraph.kill()
            assert echo["delay_s"] == pytest.approx(80e-6, abs=0.3e-6)
            assert echo["doppler_hz"] == pytest.approx(400, abs=5)


def first_echo_from(service, bearing_deg):
    for count in range(1, 200):
        sources = service.wait_for("detections", count)[count - 1]["sources"]
        if sources and abs(sources[0]["doa_deg"] - bearing_deg) < 5:
            return sources[0]["radar"]
    raise AssertionError(f"no echo came from {bearing_deg} degrees")


def test_a_passive_radar_exports_its_cancellation_and_warns_of_a_noisy_reference(tmp_path):
    scene = sdr.passive(transmitter={"snr_db": 40, "reference_snr_db": 30}, targets=[sdr.mover(20e3, 150, 30, -15)])
    with Service(tmp_path, {"workers": {"count": 1, "max_wait_s": 60}}, base=sdr.config_of(scene)) as service:
        service.sender(sample_rate_hz=200e3, carrier_hz=200e6).send(np.ascontiguousarray(sdr.samples_of(scene, 2)))
        status = service.wait_for_status(
            lambda status: any("reference is not clean" in each for each in status["warnings"])
        )
        metrics, detections = service.metrics(), service.wait_for("detections", 2)
    assert not status["jammed"]
    # The reference lends its noise to the sensors, over the 80 % of the band that the signal fills.
    assert metrics("chirptrack_cancellation_db") == pytest.approx(10 * np.log10(1e4 / (1 + 0.8 * 10)), abs=0.5)
    for message in detections:
        assert [source["radar"]["range_m"] for source in message["sources"]] == [pytest.approx(20e3, abs=150)]
