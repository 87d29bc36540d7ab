import codecs
import json

import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import (
    CARRIER_HZ,
    RATE_HZ,
    bearings,
    chirp,
    command,
    config_with,
    frames_of,
    noise,
    run_chain,
    settings_with,
)

ERRORS = {"gain_db": [0, 3, -3, 1], "phase_deg": [10, -170, 80, 45], "delay_samples": [0.25, -3, 2.5, 1.4]}
CALIBRATION = {
    "version": 1,
    "time": "2026-01-02T03:04:05Z",
    "source": "reference",
    "sample_rate_hz": RATE_HZ,
    "carrier_hz": CARRIER_HZ,
    "frequency_hz": CARRIER_HZ,
    "channels": [0, 1, 2, 3],
    **ERRORS,
}


def spoilt(snapshots, **wave):
    gain = 10 ** (np.array(ERRORS["gain_db"]) / 20) * np.exp(1j * np.radians(ERRORS["phase_deg"]))
    return gain[:, None] * chirp(snapshots, late_samples=ERRORS["delay_samples"], **wave)


def processed(folder, samples, **sections):
    np.save(folder / "samples.npy", samples)
    return command("process", folder / "samples.npy", "-c", config_with(folder, **sections))


def calibrated(folder, content=CALIBRATION, **conditioning):
    path = folder / "calibration.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return settings_with(conditioning={"calibration_file": path, **conditioning})


@pytest.mark.parametrize(("decimation", "span_hz"), [(1, 450), (4, 100)])
def test_gain_phase_and_delay_are_taken_out_across_the_band(decimation, span_hz):
    shift_hz = 0 if decimation == 1 else 150
    wave = {"offset_hz": shift_hz - span_hz, "hz_per_s": span_hz / 2}
    downconvert = {"center_hz": CARRIER_HZ + shift_hz, "decimation": decimation}
    blocks, _ = run_chain(
        settings_with(conditioning=ERRORS, downconvert=downconvert), frames_of(spoilt(4000, **wave), 99)
    )
    assert len(blocks) >= 6
    for block in blocks:
        indices = block.info.sample_index + decimation * np.arange(-64, 64)
        expected = chirp(4000, **wave)[:, indices] * np.exp(-2j * np.pi * shift_hz * indices / RATE_HZ)
        np.testing.assert_allclose(block.samples, expected, atol=0.01)


@pytest.mark.parametrize("downconvert", [{}, {"center_hz": CARRIER_HZ + 30, "decimation": 2}])
def test_a_miswired_front_end_is_put_right_by_the_configuration(tmp_path, downconvert):
    wired = noise(1500, 6)
    wired[[5, 0, 3, 2]] = (spoilt(1500) + 0.05 * noise(1500) + 2 - 1j).conj()
    conditioning = {"channel_map": [5, 0, 3, 2], "conjugate": True, "remove_dc": True, **ERRORS}
    result = processed(tmp_path, wired, conditioning=conditioning, downconvert=downconvert, estimator={"sources": 1})
    np.testing.assert_allclose(bearings(result.messages()), 20, atol=0.3)
    for message in result.messages():
        assert message["sources"][0]["frequency_hz"] == pytest.approx(4900 + 80 * message["time_s"], abs=1)


@pytest.mark.parametrize("shift_hz", [0, 1.3, 60, 124, 131, 300])
def test_a_dc_spike_is_no_target_wherever_down_conversion_puts_it(tmp_path, shift_hz):
    samples = noise(12_000) + 300 * noise(1, seed=1)
    downconvert = {"center_hz": CARRIER_HZ + shift_hz, "decimation": 4}
    detections = processed(tmp_path, samples, downconvert=downconvert, estimator={"false_alarm_rate": 1e-5}).messages()
    assert [message["sources"] for message in detections] == [[]] * 23


@pytest.mark.parametrize(
    "wave",
    [
        {"offset_hz": 60, "hz_per_s": 0},
        {"offset_hz": 60.5, "hz_per_s": 0},
        {"offset_hz": 6, "hz_per_s": 0},
        {"offset_hz": -40, "hz_per_s": 60},
    ],
    ids=["at the centre", "near the centre", "near the spike", "through the spike"],
)
def test_a_real_target_survives_beside_a_dc_spike(tmp_path, wave):
    samples = chirp(2400, **wave) + 0.3 * noise(2400) + 30 * noise(1, seed=1)
    downconvert = {"center_hz": CARRIER_HZ + 60, "decimation": 4}
    np.testing.assert_allclose(bearings(processed(tmp_path, samples, downconvert=downconvert).messages()), 20, atol=0.4)


@pytest.mark.parametrize("snr_db", [10, 40])
def test_the_hole_that_dc_removal_leaves_is_no_target(tmp_path, snr_db):
    samples = chirp(8000, offset_hz=-50, hz_per_s=13) + 10 ** (-snr_db / 20) * noise(8000) + 3 * noise(1, seed=1)
    downconvert = {"center_hz": CARRIER_HZ + 40, "decimation": 4}
    np.testing.assert_allclose(bearings(processed(tmp_path, samples, downconvert=downconvert).messages()), 20, atol=1)


def test_a_converters_offset_far_above_the_noise_leaves_no_trace():
    quiet = 3e-5 * noise(40_000).real
    configuration = settings_with(downconvert={"center_hz": CARRIER_HZ + 19, "decimation": 32})
    (block, *_), _ = run_chain(configuration, frames_of(datatypes.from_float(quiet + 0.9, "ri32_le"), 5000))
    (clean, *_), _ = run_chain(configuration, frames_of(quiet, 5000))
    assert np.abs(block.samples - clean.samples).max() < 1e-6  # the rounding of float32; 90 dB would leave 3e-5


def test_a_calibration_file_follows_its_channels_through_any_map(tmp_path):
    frames = frames_of(spoilt(500), 500)
    (block, *_), _ = run_chain(calibrated(tmp_path, channel_map=[3, 1, 0, 2]), frames)
    (expected, *_), _ = run_chain(settings_with(conditioning=ERRORS), frames)
    np.testing.assert_allclose(block.samples, expected.samples[[3, 1, 0, 2]], atol=1e-5)


TEXT = json.dumps(CALIBRATION, indent=2)
TOML = "".join(f"{key} = {json.dumps(value)}\n" for key, value in CALIBRATION.items())


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("reference", "Reference").encode(),
        TOML.encode(),
    ],
    ids=["mark", "UTF-16", "unmarked UTF-16", "CRLF", "letter case", "TOML"],
)
def test_calibration_files_as_people_save_them(tmp_path, content):
    frames = frames_of(noise(300), 300)
    saved, clean = (run_chain(calibrated(tmp_path, each), frames)[0][0] for each in (content, CALIBRATION))
    np.testing.assert_array_equal(saved.samples, clean.samples)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"phase_degs": [0] * 4}, "did you mean phase_deg?"),
        ({"version": 2, "new_key": 1}, "version = 2: this chirptrack reads version 1"),
        ({"gain_db": [0, 0]}, "gain_db has 2 entries, but channels has 4"),
        ({"channels": [0, 1, 2, 7]}, "has nothing for channel 3"),
        ({"conjugate": True}, "made with conjugate = true"),
        ({"delay_samples": [0, 0, 0, 1e9]}, r"delay_samples\[3\] = 1000000000"),
        ({"time": "2026-01-02T03:04:05"}, "add the time zone"),
    ],
)
def test_a_bad_calibration_file_names_the_cause(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        Chain(calibrated(tmp_path, CALIBRATION | changes))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"conditioning": {"channel_map": [0, 1]}}, "channel_map has 2 entries, but the array has 4 sensors"),
        ({"conditioning": {"phase_deg": [0, 1]}}, "phase_deg has 2 entries"),
        ({"input": {"channels": 6}}, "say which channels to use"),
        ({"input": {"channels": 4}, "conditioning": {"channel_map": [0, 1, 2, 4]}}, "the sensors need 5"),
    ],
)
def test_lists_must_suit_the_array(sections, words):
    with pytest.raises(InputError, match=words):
        Chain(settings_with(**sections))


def test_a_retune_out_of_the_band_makes_a_calibration_suspect():
    chain = Chain(settings_with(conditioning=ERRORS, downconvert={"center_hz": CARRIER_HZ}))
    chain.push(*frames_of(noise(100), 100))
    with pytest.raises(InputError, match="not inside the input's band"):
        chain.push(*frames_of(noise(100), 100, first=100, carrier_hz=9000.0))
    assert list(chain.calibration_suspect) == ["retune"]


@pytest.mark.parametrize(
    ("runs", "reasons"),
    [
        ([{}, {"first": 900}], []),
        ([{}, {}], ["restart"]),
        ([{"carrier_hz": 6000.0}], ["retune"]),
        ([{}, {"first": 300, "carrier_hz": 6000.0}, {"first": 600}], ["retune"]),
    ],
    ids=["gap", "restart", "other frequency", "there and back"],
)
def test_a_calibration_becomes_suspect(tmp_path, runs, reasons):
    frames = [frame for run in runs for frame in frames_of(noise(300), 100, **run)]
    assert list(run_chain(calibrated(tmp_path), frames)[1].calibration_suspect) == reasons
    assert run_chain(settings_with(), frames)[1].calibration_suspect == {}
