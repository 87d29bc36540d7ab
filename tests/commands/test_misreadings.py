"""Files that would give wrong bearings in silence: `process` and `inspect` must say what is wrong."""

import numpy as np
import pytest

from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import BASE, CARRIER_HZ, bearings, chirp, command, config_with, interleaved, noise
from tests.support.recordings import edit_json, saved, wav_bytes, write_sigmf
from tests.support.service import Service

SAMPLES = 0.4 * chirp(2048, offset_hz=100, hz_per_s=10) + 0.02 * noise(2048)


def assert_both_say(words, path, config):
    assert words in command("process", path, "-c", config, "--quiet").stderr
    inspected = command("inspect", path, "-c", config)
    assert inspected.status == 1
    assert words in inspected.stdout


@pytest.mark.parametrize(
    ("stored", "stated"),
    [("cf32_le", "cf64_le"), ("cf64_le", "cf32_le"), ("ci16_le", "cf32_le"), ("cf32_le", "ci16_le")],
)
@pytest.mark.parametrize("is_coarse", [False, True])
def test_a_wrong_datatype(tmp_path, stored, stated, is_coarse):
    samples = datatypes.from_float(np.round(SAMPLES * 256) / 256 if is_coarse else SAMPLES, stored)
    write_sigmf(tmp_path / "a", samples[:, :1024])
    edit_json(tmp_path / "a.sigmf-meta", lambda meta: meta["global"].update({"core:datatype": stated}))
    assert_both_say(f'core:datatype in its metadata to "{stored}"', tmp_path / "a", config_with(tmp_path))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SAMPLES.tobytes(), "give one file for each channel, or set input.layout"),
        (SAMPLES.view(np.float32).reshape(4, 8, -1, 2, 2).transpose(1, 0, 2, 4, 3).tobytes(), 'layout = "dca1000"'),
        (interleaved(SAMPLES.real * np.complex64(1 + 1j)), "I equals Q on every channel"),
        (interleaved(np.vstack([SAMPLES[:3], SAMPLES[3:].real])), "Q is constant on channel 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_order_or_a_fault_of_i_and_q(tmp_path, content, words):
    assert_both_say(words, saved(tmp_path / "a.bin", content), config_with(tmp_path))


def test_the_services_status_says_that_i_equals_q(tmp_path):
    with Service(tmp_path, {"workers": {"count": 1}}, base=BASE) as service:
        service.sender().send(SAMPLES.real * np.complex64(1 + 1j))
        status = service.wait_for_status(lambda status: status["warnings"])
    assert "I equals Q" in status["warnings"][0]


def test_twelve_bits_without_their_sign(tmp_path):
    codes = datatypes.from_float(SAMPLES / 16, "ci16_le").T.copy().view(np.uint16) % 4096
    path = saved(tmp_path / "a.cs16", codes.tobytes())
    assert_both_say("set input.adc_bits = 12", path, config_with(tmp_path))
    result = command("process", path, "-c", config_with(tmp_path, input={"adc_bits": 12}))
    np.testing.assert_allclose(bearings(result.messages()), 20, atol=0.5)


@pytest.mark.parametrize("doa_deg", [0, 0.5, 20, -80])
@pytest.mark.parametrize("offset_hz", [0, 3, 250])
def test_a_steady_tone_from_anywhere_raises_no_doubt(tmp_path, doa_deg, offset_hz):
    samples = 0.4 * np.exp(0.25j * np.pi) * chirp(2048, doa_deg, offset_hz, 0) + 0.01 * noise(2048)
    path = saved(tmp_path / "a.bin", interleaved(samples.astype(np.complex64)))
    assert "look" not in (report := command("inspect", path, "-c", config_with(tmp_path)).stdout)
    assert "input.layout" not in report
    assert "mirror" not in report


def test_sound_at_the_speed_of_light(tmp_path):
    path = saved(tmp_path / "a.wav", wav_bytes(SAMPLES.real[:, :600], 16))
    config = config_with(tmp_path, array={"speed_m_s": None}, input={"carrier_hz": None})
    assert "speed_m_s" in command("process", path, "-c", config).stderr


def test_a_lasting_poor_fit(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES * np.array([1, -1, -1, 1j])[:, None])
    assert "keeps fitting poorly" in command("process", tmp_path / "a.npy", "-c", config_with(tmp_path)).stderr


@pytest.mark.parametrize(
    ("samples", "captures", "words"),
    [
        (SAMPLES[:, :100], None, "too short for one block"),
        (SAMPLES * np.float32("nan"), None, "every block held NaN"),
        (SAMPLES[:, :200], {0: {}, 100: {"core:global_index": 500}}, "between its gaps"),
        (SAMPLES, {0: {"spatial:calibration": {"caltype": "tone"}}}, "chirptrack calibrate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_run_without_a_block_fails_with_the_reason(tmp_path, samples, captures, words):
    write_sigmf(tmp_path / "a", samples, captures)
    assert words in command("process", tmp_path / "a", "-c", config_with(tmp_path)).error


def test_what_cannot_spoil_the_bearings_is_a_note(tmp_path):
    write_sigmf(tmp_path / "a", SAMPLES)
    place = {"core:geolocation": {"type": "point", "coordinates": [1, 2]}}
    edit_json(tmp_path / "a.sigmf-meta", lambda meta: meta["global"].update(place))
    content = wav_bytes(SAMPLES.real, 16).removesuffix(b"id3 \x0b\0\0\0not samples\0")
    piped = saved(tmp_path / "a.wav", content.replace(b"data\0\x40\0\0", b"data\xff\xff\xff\xff"))
    for path, words in [
        (tmp_path / "a", "note: a.sigmf-meta is not quite"),
        (piped, "note: the header gives no length"),
    ]:
        result = command("inspect", path, "-c", config_with(tmp_path))
        assert result.status == 0
        assert words in result.stdout


@pytest.mark.parametrize(("settle_s", "wrong_blocks"), [(0, 4), (0.52, 0)])
def test_a_retune_that_is_marked_early(tmp_path, settle_s, wrong_blocks):
    before, after = chirp(1024, offset_hz=100, hz_per_s=0), chirp(1024, offset_hz=-100, hz_per_s=0)
    samples = 0.4 * np.hstack([before, after]) + 0.02 * noise(2048)
    write_sigmf(tmp_path / "a", samples, {0: {}, 512: {"core:frequency": CARRIER_HZ + 200}})
    detections = command(
        "process", tmp_path / "a", "-c", config_with(tmp_path, input={"settle_s": settle_s})
    ).messages()
    frequencies_hz = [round(message["sources"][0]["frequency_hz"]) for message in detections]
    assert frequencies_hz.count(CARRIER_HZ + 300) == wrong_blocks
    assert frequencies_hz.count(CARRIER_HZ + 100) == len(detections) - wrong_blocks >= 11
