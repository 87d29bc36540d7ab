"""`process` and `replay` on a pipe."""

import io
import json
import os
import subprocess
import threading

import numpy as np
import pytest
import soundfile

import chirptrack
from chirptrack.errors import InputError
from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.ingest.datatypes import to_float
from tests.support.emitters import OpenAir
from tests.support.service import COMMAND, TIMEOUT_S, write_config

PAIR = {"array": {"sensors": 2, "spacing_m": 0.1, "speed_m_s": 343}}
VALUES = np.random.default_rng(0).integers(-128, 128, (3001, 2)) / 128


def wav(values=VALUES, subtype="PCM_16", format="WAV"):
    soundfile.write(file := io.BytesIO(), values, 16000, subtype, format=format)
    return file.getvalue()


@pytest.fixture
def piped(tmp_path):
    def pipe(data):
        os.mkfifo(path := tmp_path / "pipe")
        threading.Thread(target=path.write_bytes, args=[data], daemon=True).start()
        return path

    return pipe


def read(recording):
    return np.concatenate([to_float(frame.samples) for frame in recording.frames(100)], 1).T


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64"])
def test_wav_is_read_exactly(piped, subtype, format):
    recording, _ = open_recording(piped(wav(VALUES, subtype, format)), PAIR)
    assert recording.sample_rate_hz == 16000 and np.array_equal(read(recording), VALUES)
    with pytest.raises(InputError, match="only once"):
        read(recording)


def test_bare_samples_are_read_and_a_broken_end_is_told(piped):
    config = PAIR | {"input": {"datatype": "rf32_le", "sample_rate_hz": 8000}}
    recording, _ = open_recording(piped(VALUES.astype("<f4").tobytes() + b"abc"), config)
    assert np.array_equal(read(recording), VALUES) and "3 bytes into a snapshot" in recording.warnings[0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "ended before any sample"),
        (wav()[:30], "damaged WAV header"),
        (wav(subtype="ULAW"), "plain integers or floats"),
        (wav(format="FLAC"), "only WAV or interleaved"),
    ],
    ids=["empty", "cut", "compressed", "FLAC"],
)
def test_what_a_pipe_cannot_carry_is_refused(piped, data, words):
    with pytest.raises(InputError, match=words):
        open_recording(piped(data), PAIR)


def test_process_reads_standard_input_with_no_length_and_answers_before_it_ends(tmp_path):
    air, config = OpenAir([[0, 0], [0, 0.1]], seconds=1.4), PAIR | {"survey": {}}
    (file := tmp_path / "a.wav").write_bytes(data := wav(air.add(air.speech(150), 20, 30).samples.T / 100))
    at = data.index(b"data") + 4
    arguments = [*COMMAND, "process", "-", "-c", write_config(tmp_path / "c.toml", config)]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(data[:at] + b"\xff\xff\xff\x7f" + data[at + 4 :])
        process.stdin.flush()
        (watchdog := threading.Timer(10 * TIMEOUT_S, process.kill)).start()
        expected = [json.loads(report.json("detections"))["sources"] for report in chirptrack.process(file, config)]
        lines = [process.stdout.readline() for _ in range(2 * len(expected))]
        watchdog.cancel()
        process.stdin.close()
    assert (
        process.returncode == 0 and any(expected) and [json.loads(each)["sources"] for each in lines[::2]] == expected
    )
