import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.offline.evaluation.experiments import design
from chirptrack.offline.evaluation.own_scene import own_scenario
from chirptrack.offline.evaluation.scenario import paper_four_sources
from chirptrack.simulation import Simulator, load_scene
from tests.support.outside import ROOT

DIRECT = """
sample_rate_hz = 10e6
datatype = "ri16_le"
array = {sensors = 4, spacing_m = 30}
targets = [
    {doa_deg = 10, doa_rate_deg_per_s = 100, snr_db = 6, frequency_hz = 4.41e6, chirp_rate_hz_per_s = 1e6},
    {doa_deg = -20, snr_db = 0, frequency_hz = 4.38e6, stop_s = 1},
    {doa_deg = 0, frequency_hz = 3e6},
]
"""


def test_the_built_in_paper_scene_is_table_1():
    own = own_scenario("paper", None, None, 0)
    np.testing.assert_allclose(own.sources, paper_four_sources().sources, atol=1e-5)


def test_a_configuration_gives_the_array_band_and_order(tmp_path):
    (path := tmp_path / "scene.toml").write_text(DIRECT)
    own = own_scenario(str(path), ROOT / "config/radar.toml", 200, 0.009)
    assert (own.receiver.array.sensors, own.receiver.sample_rate_hz, own.receiver.carrier_hz) == (8, 1e5, 4.4e6)
    expected = [[11, 2 * np.pi * 20e3, np.pi * 1e6], [-20, -2 * np.pi * 20e3, 0]]  # the third is out of the band
    np.testing.assert_allclose(own.sources, expected, rtol=1e-6, atol=0.01)
    np.testing.assert_allclose(np.abs(own.amplitudes), [10 ** (6 / 20), 1])
    # The sweeps keep the paper's phase differences across a block 640 times shorter.
    pair = design("chirp-rate", own, (), ()).points[640**2].sources
    np.testing.assert_allclose(pair[1] - pair[0], [0, 0, 640**2])


def test_echoes_become_their_beats():
    own = own_scenario("radar", None, 128, 0.004)
    truth = Simulator(load_scene("radar")).truth(0.008)
    beats_hz = [each.frequency_hz - own.receiver.carrier_hz for each in truth]
    np.testing.assert_allclose(own.sources[:, 1] / (2 * np.pi), beats_hz, atol=0.1)


def test_a_block_that_is_no_scenario_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"targets\[\d\] is .* rad from any polynomial"):
        own_scenario("paper", None, None, 0.5)
    (path := tmp_path / "scene.toml").write_text(DIRECT.replace("doa_deg = -20", "doa_deg = -120"))
    with pytest.raises(InputError, match=r"targets\[1\] is at -120.0 degrees, outside"):
        own_scenario(str(path), None, None, 0)
    with pytest.raises(InputError, match="0 targets are in the band"):
        own_scenario(str(path), ROOT / "config/radar.toml", None, 1)  # one has swept out and the other has stopped
