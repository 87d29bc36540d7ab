"""`record` and `replay`, and their agreement with the live service."""

import itertools
import resource
import signal
import subprocess

import numpy as np
import pytest
import sigmf
import zmq

from chirptrack.realtime.ingest import datatypes, make_decoder
from tests.support.frontend import (
    BASE,
    CARRIER_HZ,
    chirp,
    command,
    config_with,
    native,
    natives,
    noise,
    sending,
    settings_with,
)
from tests.support.recordings import GEOMETRY, read_all, write_sigmf
from tests.support.service import COMMAND, TIMEOUT_S, Service, free_endpoint, wait_until

SAMPLES = datatypes.from_float(0.4 * chirp(3000, hz_per_s=40) + 0.05 * noise(3000), "ci16_le")
START_NS = 1_700_000_000_123_456_789


def stamped(start, stop, **fields):
    return native(SAMPLES[:, start:stop], 7000 + start, time_ns=START_NS + start * 10**6, **fields)


def record(folder, messages, *arguments, **sections):
    with sending(messages) as endpoint:
        config = config_with(folder, input={"endpoint": endpoint}, **sections)
        return command("record", folder / "take", "-c", config, *arguments)


def test_a_recording_has_the_geometry_the_times_and_the_gaps(tmp_path):
    messages = [stamped(0, 100), stamped(0, 100), [b"junk"], stamped(100, 200, layout="planar"), stamped(500, 600)]
    messages += [stamped(start, start + 100, carrier_hz=6000) for start in range(600, 1500, 100)]
    sections = {"array": {"sensors": 3}, "conditioning": {"channel_map": [3, 0, 2]}}
    result = record(tmp_path, messages, "--seconds", 0.45, **sections)
    assert result.status == 0
    assert "1 message rejected" in result.stderr
    assert "lost 300 snapshots" in result.stderr

    theirs = sigmf.fromfile(tmp_path / "take.sigmf-meta")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().T, datatypes.to_float(SAMPLES[:, np.r_[:200, 500:750]]))
    keys = ("sample_start", "global_index", "frequency", "datetime")
    assert [[capture[f"core:{key}"] for key in keys] for capture in theirs.get_captures()] == [
        [0, 7000, CARRIER_HZ, "2023-11-14T22:13:20.123456789Z"],
        [200, 7500, CARRIER_HZ, "2023-11-14T22:13:20.623456789Z"],
        [300, 7600, 6000, "2023-11-14T22:13:20.723456789Z"],
    ]
    assert theirs.get_captures()[0]["spatial:element_geometry"] == [
        GEOMETRY[1],
        {"unknown": True},
        GEOMETRY[2],
        GEOMETRY[0],
    ]
    assert "exists: choose another name, or add --force" in record(tmp_path, messages).error


def test_a_change_of_rate_starts_a_second_recording(tmp_path):
    assert record(tmp_path, [stamped(0, 100), stamped(100, 900, sample_rate_hz=2000)], "--seconds", 0.2).status == 0
    parts = [read_all(tmp_path / name) for name in ("take", "take-2")]
    assert [(values.shape[1], frames[0].sample_rate_hz) for values, frames, _ in parts] == [(100, 1000), (200, 2000)]


def test_nothing_to_record_says_why_and_leaves_no_file(tmp_path):
    config = config_with(tmp_path, input={"endpoint": free_endpoint()})
    assert "no sender: start a PUB socket" in command("record", tmp_path / "take", "-c", config, "--timeout", 0.1).error
    assert not list(tmp_path.glob("take*"))


@pytest.mark.parametrize("ending", ["kill", "interrupt", "samples fill the disk", "captures fill the disk"])
def test_what_was_written_opens_however_recording_ends(tmp_path, ending):
    length = 2 if ending.startswith("captures") else 100
    # Every other frame is lost, so that the metadata is being written all the time too.
    messages = natives(SAMPLES, length)[::2]

    def limit_files():
        if "disk" in ending:
            resource.setrlimit(resource.RLIMIT_FSIZE, (10_007, 10_007))

    data = tmp_path / "take.sigmf-data"
    with sending(messages) as endpoint:
        arguments = [*COMMAND, "record", tmp_path / "take", "-c", config_with(tmp_path, input={"endpoint": endpoint})]
        arguments.insert(1, "-B")  # the limit would cut Python's own cached bytecode short too
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=limit_files) as process:
            if "disk" not in ending:
                wait_until(lambda: data.exists() and data.stat().st_size, "the first samples")
                process.send_signal(signal.SIGKILL if ending == "kill" else signal.SIGINT)
            stderr = process.communicate(timeout=TIMEOUT_S)[1]

    assert process.returncode == {"kill": -signal.SIGKILL, "interrupt": 0}.get(ending, 2), stderr
    values, frames, _ = read_all(data)
    if "disk" in ending:
        assert f"the first {values.shape[1]} snapshots are saved" in stderr.splitlines()[-1]
    for frame in frames:
        np.testing.assert_array_equal(frame.samples, SAMPLES[:, frame.sample_index : frame.end_index])
    np.testing.assert_array_equal(sigmf.fromfile(data).read_samples().T, values)


def test_process_and_replay_agree_with_the_live_service(tmp_path):
    sections = {
        "downconvert": {"center_hz": CARRIER_HZ - 40, "decimation": 4},
        "window": {"snapshots": 64, "hop": 48},
        "workers": {"count": 1, "max_wait_s": 120},
    }
    spans = [(start, start + 100) for start in range(0, 3000, 100) if start != 1400]
    assert record(tmp_path, [stamped(*span) for span in spans], "--seconds", 2.9).status == 0

    def results(messages):
        return [{key: message[key] for key in message.keys() - {"run_id", "sequence", "epoch"}} for message in messages]

    with Service(tmp_path, sections, base=BASE) as service:
        processed = results(command("process", tmp_path / "take", "-c", service.config).messages())
        assert len(processed) >= 10
        with service.sender() as sender:
            for start, stop in spans:
                pairs = SAMPLES[:, start:stop, None].view(np.int16)
                sender.send(pairs, sample_index=7000 + start, time_ns=START_NS + start * 10**6)
        assert results(service.wait_for("detections", len(processed))) == processed
        assert command("replay", tmp_path / "take", "-c", service.config, "--speed", 50).status == 0
        assert results(service.wait_for("detections", 2 * len(processed))[len(processed) :]) == processed


def test_replay_paces_itself_and_keeps_the_samples_as_they_are(tmp_path, monkeypatch):
    write_sigmf(tmp_path / "a", SAMPLES[:, :1000], {0: {}, 600: {"core:global_index": 1000}})
    clock_s = [0.0]

    class Clock:
        monotonic = staticmethod(lambda: clock_s[0])
        sleep = staticmethod(lambda seconds: clock_s.__setitem__(0, clock_s[0] + seconds))

    monkeypatch.setattr("chirptrack.commands.replay.time", Clock)
    decoder, frames = make_decoder(settings_with()), []
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.rcvtimeo = 1000 * TIMEOUT_S
        socket.connect(endpoint := free_endpoint())
        assert command("replay", tmp_path / "a", "--endpoint", endpoint, "--speed", 2).status == 0
        while not frames or frames[-1].end_index < 1400:
            frames += decoder.decode(socket.recv_multipart(), 0)
    assert clock_s[0] == pytest.approx(1.4 / 2)
    np.testing.assert_array_equal(np.hstack([frame.samples for frame in frames]), SAMPLES[:, :1000])
    assert [(a.end_index, b.sample_index) for a, b in itertools.pairwise(frames) if a.end_index != b.sample_index] == [
        (600, 1000)
    ]
