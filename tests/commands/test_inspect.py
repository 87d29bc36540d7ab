import json

import numpy as np
import pytest

from chirptrack.offline.inspection.guessing import likelier_channels, likelier_datatype
from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import chirp, command, config_with, interleaved, native, natives, noise, sending, tagged
from tests.support.recordings import write_sigmf
from tests.support.service import free_endpoint

SAMPLES = 0.1 * chirp(4000) + 0.02 * noise(4000)


def of_stream(folder, messages, **keys):
    with sending(messages) as endpoint:
        config = config_with(folder, input={"endpoint": endpoint, **keys})
        result = command("inspect", "-c", config, "--seconds", 0.3, "--json")
    report = json.loads(result.stdout)
    assert result.status == bool(report["problems"])
    return report


def gnuradio_messages(samples):
    return [tagged(interleaved(samples[:, start : start + 500]), start) for start in range(0, 4000, 500)]


def test_a_healthy_file_needs_no_configuration(tmp_path):
    write_sigmf(tmp_path / "a", SAMPLES)
    result = command("inspect", tmp_path / "a.sigmf-meta")
    lines = [line.split() for line in result.stdout.splitlines()]
    assert result.status == 0
    assert ["format", "SigMF,", "4", "channels", "of", "cf32_le"] in lines
    assert ["rate", "1,000", "samples/s"] in lines
    (row,) = [line for line in lines if line[:1] == ["3"]]
    assert (row[1], row[3], row[4]) == ("-19.8", "0.00%", "0.96")
    assert lines[-1] == ["no", "problem", "found"]


def test_a_forgotten_speed_of_sound_is_a_problem(tmp_path):
    write_sigmf(tmp_path / "a", SAMPLES)
    result = command("inspect", tmp_path / "a", "-c", config_with(tmp_path, array={"speed_m_s": None}))
    assert result.status == 1 and "problem: the array spans only" in result.stdout


def test_each_fault_of_a_channel_is_named(tmp_path):
    samples = 0.1 * chirp(4000, channels=8) + 0.02 * noise(4000, 8)
    samples[1] = 0.001 * noise(4000, 1, seed=1)
    samples[2] = 0.1 * noise(4000, 1, seed=2)
    samples[3] *= 11
    samples[4] += 0.2
    samples[7] = samples[6]
    write_sigmf(tmp_path / "a", datatypes.from_float(samples, "ci16_le"), {0: {}, 3000: {"core:global_index": 4000}})
    result = command(
        "inspect", tmp_path / "a", "-c", config_with(tmp_path, array={"sensors": 8}, estimator={"sources": 1})
    )
    problems = [line for line in result.stdout.splitlines() if line.startswith("problem: ")]
    expected = [
        "1000 snapshots (20.0%) are missing, in 1 gap",
        "channel 1 is dead (40 dB weak): check the cables, or set conditioning.channel_map = [0, 2, 3, 4, 5, 6, 7]",
        "channel 3 is clipped",
        "channels 6 and 7 are identical",
        "channel 2 is unlike the rest",
        "channel 4 is offset by DC that would pass for a target: set conditioning.remove_dc = true",
    ]
    assert result.status == 1
    assert [words in problem for words, problem in zip(expected, problems, strict=True)] == [True] * 6, problems


def test_a_streams_loss_and_rejected_frames(tmp_path):
    messages = natives(SAMPLES, 100)
    messages[1] = native(SAMPLES, version=9)
    report = of_stream(tmp_path, messages)
    assert (report["format"], report["datatype"], report["missing_snapshots"]) == ("native", "cf32_le", 100)
    assert "1 message rejected: header version = 9" in report["problems"][0]


@pytest.mark.parametrize(
    ("messages", "keys", "words"),
    [
        (gnuradio_messages(SAMPLES), {}, 'input.format = "native": set it to "gnuradio"'),
        (natives(SAMPLES, 500), {"format": "raw"}, 'set it to "native"'),
        ([[b"key", interleaved(SAMPLES)]] * 3, {"format": "gnuradio"}, "turn on the sink's Pass Tags"),
        (
            gnuradio_messages(datatypes.from_float(SAMPLES, "ci16_le")),
            {"format": "gnuradio"},
            'input.datatype = "ci16_le"',
        ),
        (gnuradio_messages(chirp(4000, channels=6)), {"format": "gnuradio"}, "set input.channels = 6"),
        ([[interleaved(chirp(4000, channels=5) + noise(4000, 5))]] * 3, {"format": "raw"}, "set input.channels = 5"),
        (natives(SAMPLES[:3], 500), {}, "has 3 channels, but the array has 4 sensors"),
        (natives(SAMPLES, 500), {"carrier_hz": None}, "set input.carrier_hz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_framing_mismatch_names_its_setting_and_still_shows_the_channels(tmp_path, messages, keys, words):
    report = of_stream(tmp_path, messages, **keys)
    assert words in report["problems"][0]
    assert min(channel["coherence"] for channel in report["channels"]) > 0.45


def test_silence_names_the_socket_that_is_expected():
    assert "no sender: start a PUB socket that binds" in command("inspect", free_endpoint(), "--timeout", 0.1).error


@pytest.mark.parametrize("level", [0.003, 0.03, 0.25])
@pytest.mark.parametrize("actual", ["cf32_le", "cf32_be", "cf64_le", "ci16_le", "ci16_be", "cu8", "ci8", "ri16_le"])
def test_the_datatype_is_told_from_the_bytes_and_a_right_one_is_never_doubted(actual, level):
    level = max(level, 0.03) if actual.endswith("8") else level
    data = interleaved(datatypes.from_float(level * noise(2000), actual))
    assert likelier_datatype(data, actual) is None
    if not actual.endswith("f32_le"):
        assert likelier_datatype(data, f"{actual[0]}f32_le") == actual


@pytest.mark.parametrize("channels", [2, 4, 5, 8])
def test_a_right_channel_count_is_never_doubted(channels):
    waves = [0 * noise(3000, channels), chirp(3000, 0, channels=channels), chirp(3000, 30, 250, 0, channels)]
    waves += [waves[1] + waves[2], chirp(3000, 50, channels=channels) * np.arange(1, channels + 1)[:, None]]
    for wave in waves:
        samples = (wave + 0.1 * noise(3000, channels)).astype(np.complex64)
        assert likelier_channels(interleaved(samples), "cf32_le", channels) is None
        assert likelier_channels(interleaved(samples.real), "rf32_le", channels) is None
