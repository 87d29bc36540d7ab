"""Sound files: any container, lengths that are wrong, and what SDR programs add."""

import io
import struct

import numpy as np
import pytest
import soundfile

from chirptrack import InputError
from chirptrack.errors import Note
from chirptrack.offline.recordings import open_recording
from tests.support.frontend import CARRIER_HZ, RATE_HZ, config_with
from tests.support.recordings import SAMPLES, read_all, saved, wav_bytes

VALUES = SAMPLES.real
PAIRS = np.ascontiguousarray(SAMPLES.T).view(np.float32).T
CONTAINERS = [("WAV", "FILE"), ("WAV", "BIG"), ("RF64", "FILE"), ("W64", "FILE"), ("AIFF", "FILE"), ("AIFF", "LITTLE")]
CONTAINERS += [("CAF", "FILE"), ("AU", "FILE")]


def sound_bytes(container, order="FILE", coding="PCM_16", values=VALUES):
    """As the recorder leaves it when it is killed, and when it stops."""
    with soundfile.SoundFile(file := io.BytesIO(), "w", int(RATE_HZ), len(values), coding, order, container) as sound:
        sound.write((values.T * 32768).astype(np.int16))
        killed = file.getvalue()
    return killed, file.getvalue()


def with_auxi(content, body):
    return content[:12] + b"auxi" + struct.pack("<I", len(body)) + body + content[12:]


@pytest.mark.parametrize(("container", "order"), [*CONTAINERS, ("FLAC", "FILE")])
def test_a_container_is_known_by_its_bytes_whatever_its_name(tmp_path, container, order):
    values, frames, warnings = read_all(saved(tmp_path / "a.raw", sound_bytes(container, order)[1]))
    np.testing.assert_array_equal(values, VALUES)
    assert (frames[0].sample_rate_hz, warnings) == (RATE_HZ, [])


@pytest.mark.parametrize(("container", "order"), CONTAINERS)
def test_all_the_samples_are_read_whatever_length_the_header_gives(tmp_path, container, order):
    killed, whole = sound_bytes(container, order, "PCM_24")
    short = sound_bytes(container, order, "PCM_24", VALUES[:, :50])[1]
    for content in (killed, short + whole[len(short) :]):
        values, _, warnings = read_all(saved(tmp_path / "a", content))
        np.testing.assert_array_equal(values, VALUES)
        assert [type(warning) for warning in warnings] == [Note] * (container != "W64")


@pytest.mark.parametrize(("container", "order"), CONTAINERS)
def test_a_cut_file_says_so(tmp_path, container, order):
    values, _, (warning,) = read_all(saved(tmp_path / "a", sound_bytes(container, order)[1][:-803]))
    np.testing.assert_array_equal(values, VALUES[:, : values.shape[1]])
    assert f"truncated: it has {values.shape[1]} whole" in warning


@pytest.mark.parametrize("length", [0xFFFFFFFF, 0x7FFFF000])
def test_a_wav_from_a_pipe_is_only_noted(tmp_path, length):
    content = sound_bytes("WAV")[1]
    values, _, (warning,) = read_all(saved(tmp_path / "a.wav", content[:40] + struct.pack("<I", length) + content[44:]))
    np.testing.assert_array_equal(values, VALUES)
    assert isinstance(warning, Note)


def test_a_flac_from_a_pipe_has_no_length_either(tmp_path):
    content = bytearray(sound_bytes("FLAC")[1])
    content[22:26] = bytes(4)
    np.testing.assert_array_equal(read_all(saved(tmp_path / "a.flac", content))[0], VALUES)


def test_a_cut_flac_gives_what_comes_before_the_cut(tmp_path):
    long = np.tile(VALUES, 100)
    values, _, (warning,) = read_all(saved(tmp_path / "a.flac", sound_bytes("FLAC", values=long)[1][:-1000]))
    assert values.shape[1] > 12_000
    np.testing.assert_array_equal(values, long[:, : values.shape[1]])
    assert "end early" in warning


@pytest.mark.parametrize("trailer", [b"cue \4\0\0\0abcdiXML\x21\0\0\0" + bytes(34), b"TAG" + bytes(125)])
def test_what_follows_the_samples_is_not_taken_for_more(tmp_path, trailer):
    values, _, warnings = read_all(saved(tmp_path / "a.wav", sound_bytes("WAV")[1] + trailer))
    assert (values.shape, warnings) == (VALUES.shape, [])


def test_a_length_that_wrapped_at_4_gib(tmp_path):
    path = saved(tmp_path / "a.wav", sound_bytes("WAV")[1])
    with path.open("r+b") as file:  # sparse
        file.seek(44 + (1 << 32))
        file.write(sound_bytes("WAV")[1][44:])
    recording, _ = open_recording(path, config_with(tmp_path))
    assert recording.snapshots == (1 << 29) + 200
    with recording.datasets[0].open() as read:
        np.testing.assert_array_equal(read(recording.spans[0], 1 << 29, 200), 32768 * VALUES)


def test_bw64(tmp_path):
    content = b"BW64" + wav_bytes(VALUES, 16, container="rf64")[4:]
    np.testing.assert_array_equal(read_all(saved(tmp_path / "a.wav", content))[0], VALUES)


def test_a_lossy_coding_is_warned_of(tmp_path):
    (warning,) = read_all(saved(tmp_path / "a.ogg", sound_bytes("OGG", coding="VORBIS")[1]))[2]
    assert "does not keep the phases" in warning


@pytest.mark.parametrize(
    ("name", "auxi"),
    [
        ("a.wav", bytes(32) + struct.pack("<I", 3_000_000_000) + bytes(128)),
        ("a.wav", '<?xml?><Definition RadioCenterFreq="3000000000"/>'.encode("utf-16-le")),
        ("baseband_3000000000Hz_12-00-00_01-05-2024.wav", None),
        ("SDRSharp_20240501_120000Z_3000000kHz_IQ.wav", None),
    ],
)
def test_an_sdrs_wav_is_i_and_q_at_its_own_carrier(tmp_path, name, auxi):
    def written(pairs):
        return saved(tmp_path / name, with_auxi(wav_bytes(pairs, 16), auxi) if auxi else wav_bytes(pairs, 16))

    values, frames, _ = read_all(written(PAIRS))
    np.testing.assert_array_equal(values, SAMPLES)
    assert frames[0].carrier_hz == 3e9
    assert read_all(written(PAIRS), input={"tuning_from": "config"})[1][0].carrier_hz == CARRIER_HZ
    with pytest.raises(InputError, match="those of 1 of the 2 sensors"):
        read_all(written(PAIRS[:2]), array={"sensors": 2})


def test_real_channels_where_i_and_q_were_expected_are_warned_of(tmp_path):
    (warning,) = read_all(saved(tmp_path / "a.wav", wav_bytes(VALUES, 16)), input={"datatype": "ci16_le"})[2]
    assert "taken as real" in warning
