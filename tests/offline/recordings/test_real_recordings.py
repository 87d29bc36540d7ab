"""Public recordings: Ricky Leman's sweep on two microphones, for the UWA System Health Lab, and pyRadar's capture."""

import functools

import numpy as np
import pytest
import soundfile

from chirptrack.offline.recordings import open_recording
from tests.support.frontend import command
from tests.support.outside import shared

# By delay-and-sum over the whole sweep; the mount was turned by about 8 degrees from its labels.
REFERENCES_DEG = {"000": -7.3, "040": 28.9, "340": -20.8}
SWEEP_S, SWEEP_HZ_PER_S = 5.0, 500


@functools.cache
def sweep_blocks(label):
    folder = shared("recordings/uwa_sweep")
    result = command(
        "process", folder / f"Pi4sweepTest_2_{label}_500_3000_5.2_trimmed.wav", "-c", folder / "sweep.toml"
    )
    return [message for message in result.messages() if message["time_s"] < SWEEP_S]


@pytest.mark.parametrize("label", REFERENCES_DEG)
def test_the_angle_and_the_chirp_rate(label):
    strongest = [message["sources"][0] for message in sweep_blocks(label) if message["sources"]]
    assert np.median([source["doa_deg"] for source in strongest]) == pytest.approx(REFERENCES_DEG[label], abs=4)
    assert np.median([source["chirp_rate_hz_per_s"] for source in strongest]) == pytest.approx(SWEEP_HZ_PER_S, rel=0.02)


@pytest.mark.parametrize("label", REFERENCES_DEG)
def test_one_loudspeaker_is_one_source_beside_its_harmonics(label):
    def is_harmonic(source, sweep):
        ratios = [source[key] / sweep[key] for key in ("frequency_hz", "chirp_rate_hz_per_s")]
        return any(ratios == pytest.approx([multiple] * 2, rel=0.03) for multiple in (2, 3))

    blocks = [message["sources"] for message in sweep_blocks(label)]
    counts = [sum(not is_harmonic(source, sources[0]) for source in sources) for sources in blocks]
    assert len(counts) == 29
    assert counts.count(1) >= 0.9 * len(counts), counts


def test_a_ti_capture_needs_only_its_cfg():
    folder = shared("recordings/pyradar_1843")
    result = command("process", *folder.glob("*.bin"), "-c", folder / "xWR1843_profile_3D.cfg")
    detections = result.messages()
    assert len(detections) == 10
    assert "swapped" not in result.stderr
    sources = [source | source["radar"] for source in detections[9]["sources"]]
    found = np.array([[source[key] for key in ("range_m", "radial_velocity_m_s", "doa_deg")] for source in sources])
    for reference in ([1.101, 0, 15], [0.72, -0.16, -62]):  # of an FFT chain
        assert (abs(found - reference) < [0.03, 0.02, 4]).all(1).any()


def test_that_captures_samples_show_a_late_start_and_plain_pairs(tmp_path):
    folder = shared("recordings/pyradar_1843")
    (capture,), ramp_words = folder.glob("*.bin"), 4 * 64 * 2
    np.fromfile(capture, "<i2")[5 * ramp_words :].reshape(-1, 2, 2).swapaxes(1, 2).tofile(tmp_path / "a.bin")
    _, settings = open_recording(tmp_path / "a.bin", folder / "xWR1843_profile_3D.cfg")
    assert (settings.input.layout, settings.waveform.start_sample) == ("planar", (96 - 5) * 64)


def test_three_ultrasonic_sweeps_on_a_sparse_star(tmp_path):
    """Recorded in a cave by Thejasvi Beleyur, for batracker (MIT licence)."""
    (recording,), config = shared("recordings/cave_chirps").glob("*.wav"), tmp_path / "star.toml"
    config.write_text(
        "[array]\nspeed_m_s = 340\n"
        "positions_m = [[0, 0, 0], [-0.017, 1.005, -0.578], [-0.017, -1.045, -0.578], [-0.017, -0.024, 1.173]]\n"
        "[conditioning]\nchannel_map = [1, 2, 3, 4]\n[window]\nsnapshots = 4096\n"
    )
    soundfile.write(tmp_path / "star.wav", *soundfile.read(recording, 135_000), "FLOAT")
    messages = command("process", tmp_path / "star.wav", "-c", config).messages()
    for start, sweep_s in ((51_039, 0.006), (88_284, 0.012), (124_378, 0.024)):  # each from 95 down to 15 kHz
        near = [
            each for message in messages if abs(message["sample_index"] - start) < 6000 for each in message["sources"]
        ]
        source = max(near, key=lambda each: each["amplitude"])
        assert (source["doa_deg"], source["elevation_deg"]) == pytest.approx((-27.1, -1.1), abs=2)
        assert source["chirp_rate_hz_per_s"] == pytest.approx(-80e3 / sweep_s, rel=0.03)
