"""`simulate` into files and into the service, and `listen` to what comes out."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

from chirptrack.errors import InputError
from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.ingest.datatypes import to_float
from chirptrack.simulation import Simulator, load_scene
from chirptrack.simulation.files import write_scene
from chirptrack.simulation.streaming import PacedSender
from chirptrack_clients import FramePublisher
from tests.support.frontend import command as in_process
from tests.support.output import Output, tracks_message
from tests.support.service import COMMAND, TIMEOUT_S, Service, run_command, write_config
from tests.support.terminal import Terminal
from tests.support.tracking import SONAR_ARRAY


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".wav", ".npy", ".iq"])
@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_be", "ru16_le"])
def test_each_file_reads_back(tmp_path, suffix, datatype):
    scene = load_scene("paper").model_copy(update={"datatype": datatype})
    write_scene(scene, tmp_path / f"scene{suffix}", 300)
    config = write_config(tmp_path / "config.toml", {"array": SONAR_ARRAY, "input": {"datatype": datatype}})
    recording, _ = open_recording(tmp_path / f"scene{suffix}", config)
    samples = np.concatenate([to_float(frame.samples) for frame in recording.frames()], axis=1)
    np.testing.assert_allclose(samples, Simulator(scene).read(300), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "snapshots", "remedy"),
    [("x.mp3", 10, "end the name in"), ("absent/x.npy", 10, "check the folder"), ("x.wav", 10**9, "at most 4 GB")],
)
def test_a_file_that_cannot_be_written(tmp_path, name, snapshots, remedy):
    with pytest.raises(InputError, match=remedy):
        write_scene(load_scene("paper"), tmp_path / name, snapshots)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_a_file_once_it_has_a_length(tmp_path):
    refused = in_process("simulate", "paper", "--output", tmp_path / "x.npy")
    assert (refused.status, refused.stderr.count("\n")) == (2, 1)
    assert "--seconds" in refused.stderr
    assert in_process("simulate", "paper", "-o", tmp_path / "x.npy", "--seconds", 2, "--seed", 5).status == 0
    expected = Simulator(load_scene("paper").model_copy(update={"seed": 5})).read(200)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), expected)


def test_a_stream_is_never_ahead_of_its_pace():
    with FramePublisher("tcp://127.0.0.1:*") as publisher:
        started_s = time.monotonic()
        PacedSender(Simulator(load_scene("paper")), publisher, speed=10).run(300)
        assert time.monotonic() - started_s >= 0.3
        assert publisher.sample_index == 300


def test_from_simulate_through_the_service_to_listen(tmp_path):
    scene = tmp_path / "scene.json"
    scene.write_text(load_scene("paper").model_copy(update={"datatype": "ci16_le"}).model_dump_json())
    sections = {"input": {"socket": "pull", "bind": True}, "tracking": {"timeout_s": 3}}
    with Service(tmp_path, sections) as service, Terminal("listen", "--config", service.config) as terminal:
        command = [*COMMAND, "listen", "--endpoint", service.output_endpoint]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as piped:
            try:
                messages = map(json.loads, piped.stdout)
                assert next(messages)["type"] == "status"
                terminal.wait_for("no data")
                sent = run_command("simulate", scene, "--config", service.config, "--speed", 0, "--seconds", 7.68)
                assert sent.returncode == 0, sent.stderr
                last = next(each for each in messages if each["type"] == "tracks" and each["sequence"] == 5)
                piped.stdout.close()  # as `head` would
                assert piped.wait(TIMEOUT_S) == 0
                assert b"Error" not in piped.stderr.read()
            finally:
                piped.kill()
        bearings_deg = sorted(track["doa_deg"] for track in last["tracks"] if track["state"] == "confirmed")
        assert bearings_deg == pytest.approx([-25, -8, 8, 25], abs=0.5)
        assert abs(last["time_ns"] - time.time_ns()) < 600e9
        terminal.wait_for(r"(confirmed|coasting) +-2[45]\.\d\d ± ")
        service.wait(lambda: service.messages("tracks")[-1]["tracks"] == [], "the tracks to age out")
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.process.wait(TIMEOUT_S) == 0


def test_listen_reports_loss_beside_clean_json():
    with Output() as output:
        command = [*COMMAND, "listen", "-e", output.endpoint, "--topic", "Tracks", "--count", "2"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                output.wait_for_subscription()
                output.send(tracks_message(), tracks_message(sequence=4))
                printed, warned = process.communicate(timeout=TIMEOUT_S)
            finally:
                process.kill()
    assert [json.loads(line)["sequence"] for line in printed.splitlines()] == [0, 4]
    assert "lost 3 tracks messages" in warned
