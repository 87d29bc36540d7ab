"""The settings of recorded pulses and of a reference channel."""

import pickle

import numpy as np
import pytest

import chirptrack
from chirptrack import InputError
from chirptrack.config import Settings
from chirptrack.modes import mode_of
from tests.support import sdr


def refusal(config):
    with pytest.raises(InputError) as caught:
        chirptrack.Stream(config).feed(np.ones((4, 10), np.complex64))
    return str(caught.value)


@pytest.mark.parametrize("name", ["p.npy", "p.txt", "p.cf32"])
def test_each_form_of_file_gives_the_same_pulse(name, tmp_path):
    pulse, scene = sdr.PULSES["bent sweep"], sdr.pulsed(tmp_path, "bent sweep")
    np.save(tmp_path / "p.npy", np.pad(pulse, (0, 500))[:, None])
    (tmp_path / "p.txt").write_text("# a comment\r\n" + "\r\n".join(map(str, pulse.tolist())), "utf-16")
    (1000 * pulse).astype("<c8").tofile(tmp_path / "p.cf32")
    one, other = (
        mode_of(Settings(**sdr.config_of(scene, waveform=keys))) for keys in ({}, {"file": str(tmp_path / name)})
    )
    times_s = np.arange(100) / 1.2e6
    np.testing.assert_allclose(*(each.dwell.waveform.pulse_at(times_s, 1.3e9) for each in (one, other)), atol=1e-4)
    assert len(pickle.dumps(other.processor())) < 10_000


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("p.npy", np.zeros(20), "is silent"),
        ("p.npy", np.array([1, np.nan]), "NaN"),
        ("p.npy", np.ones((20, 2)), "shape (20, 2)"),
        ("p.npy", np.array(["a", "b"]), "give one pulse"),
        ("p.npy", np.array([{}, {}]), "cannot be read"),
        ("p.npy", np.ones(300), "leaves none of interval_s"),
        ("p.npy", b"", "cannot be read"),
        ("p.txt", b"1\none\n", "one number on each line"),
        ("p.txt", b"", "give one pulse"),
        ("p.cf32", b"123", "pairs of 32-bit floats"),
        ("p.wav", b"RIFF", "ends in .npy"),
        ("absent.npy", None, "check the path"),
    ],
)
def test_a_file_that_holds_no_pulse_is_refused(name, content, words, tmp_path):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    elif content is not None:
        np.save(tmp_path / name, content)
    assert words in refusal(sdr.config_of(sdr.pulsed(tmp_path), waveform={"file": str(tmp_path / name)}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"input": {"carrier_hz": None}}, "needs the input's sample_rate_hz and carrier_hz"),
        ({"dwell": {"duration_s": None, "sweeps": 8}}, "give dwell.duration_s"),
        ({"dwell": {"duration_s": 1e-4}}, "too few"),
        ({"dwell": {"range_m": [0, 1e9]}}, "narrow dwell.range_m"),
        ({"dwell": {"transmitters_m": [[0, 0], [0, 1]]}}, "pattern of transmitters"),
        ({"waveform": {"sweep_s": 1}}, "sweep_s describes a sweep"),
        ({"waveform": {"start_sample": "auto"}}, "start_sample describes"),
        ({"conditioning": {"channel_map": [0, 1, 2, 3]}}, "makes a sensor of channel 0"),
        ({"array": {"sensors": 1}}, "transmitter_m needs bearings"),
        ({"platform": {"moving": True}}, "stands still"),
        ({"waveform": {"reference_channel": 7}}, "reference_channel = 7: channels count from 0"),
        ({}, "4 sensors beside the reference"),
    ],
)
def test_a_mistake_with_a_reference_is_named(changes, words):
    assert words in refusal(sdr.config_of(sdr.passive(), **changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"waveform": {"interval_s": None}}, "needs the pulse's file, and interval_s"),
        ({"waveform": {"transmitter_m": [1, 2]}}, 'set kind to "reference"'),
        ({"dwell": {"sweeps": None}}, "give dwell.sweeps"),
        ({"downconvert": {"decimation": 10}}, "which the blocks do not hold"),
    ],
)
def test_a_mistake_with_a_recorded_pulse_is_named(changes, words, tmp_path):
    assert words in refusal(sdr.config_of(sdr.pulsed(tmp_path), **changes))


def test_a_waveform_that_needs_a_dwell_says_so():
    config = sdr.config_of(sdr.passive())
    del config["dwell"]
    assert "add a [dwell] section with duration_s" in refusal(config)
