"""The docs' commands run as they are written, page by page, on stand-ins for the reader's own files and radio.

Only two things are added to a command: a free port in place of a fixed one, and what makes a long run short. Those
that start a service are slow and have their own tests, so here they run only among the slow tests.
"""

import contextlib
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest
import zmq

from chirptrack.simulation import Scene, Simulator, load_scene
from chirptrack_clients import Curve
from chirptrack_clients.security import read_key_pair
from tests.support import captures
from tests.support.docs import PAGES, example
from tests.support.frontend import command, interleaved, native, sending, tagged
from tests.support.outside import ROOT
from tests.support.service import (
    COMMAND,
    START_TIMEOUT_S,
    Listener,
    Service,
    free_endpoint,
    free_port,
    run_command,
    wait_until,
)
from tests.support.stations import Emitter, triangle, write_files

SHORTER = {
    "bench": "--seconds 0.1 --sources 1",
    "demo": "--seconds 1",
    "evaluate": "snr --snr-db 10 --methods low-cost --trials 1 --jobs 1",
    "listen": "--count 3",
    "record": "--seconds 0.05",
}
SERVING = "bench", "demo", "listen", "serve"
OUTPUT_FLAGS = "--plot", "--csv", "--mcap", "--geojson", "--plan", "-o"
LIVE_ARRAY = {
    "sample_rate_hz": 1e6,
    "carrier_hz": 915e6,
    "array": {"sensors": 8, "spacing_m": 0.15},
    "targets": [{"doa_deg": 25, "frequency_hz": 914.98e6, "chirp_rate_hz_per_s": 2e6, "repeat_s": 0.02}],
}
LIVE_KRAKEN = {
    "sample_rate_hz": 2.4e6,
    "carrier_hz": 433.7e6,
    "array": {"sensors": 5, "radius_m": 0.2},
    "targets": [{"doa_deg": 0, "frequency_hz": 433.92e6}],
}


def commands_of(page):
    examples = "".join(re.findall(r"(?ms)^```.*?^```", page.read_text()))
    return re.findall(r"(?m)^(?:\$ )?chirptrack (.*?)(?: +#.*)?$", examples)


def new_commands():
    """Of each page. One that leaves no file is run where it first appears."""
    seen = set()
    for page in PAGES:
        lines = [line for line in commands_of(page) if line not in seen or " > " in line]
        seen.update(lines)
        quick = [line for line in lines if not line.startswith(SERVING) or "--check" in line]
        if quick:
            yield pytest.param(page, quick, id=page.name)
        if quick != lines:
            yield pytest.param(page, lines, id=f"all of {page.name}", marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "config", folder / "config")
    sonar, scene = (ROOT / "config/sonar.toml").read_text(), example("simulation.md", "toml")
    texts = {"site.toml": sonar, "my-service.toml": sonar, "scene.toml": scene, "my-scene.toml": scene}
    texts |= {"array.toml": example("front-end.md", "toml"), "profile.cfg": captures.CFG}
    for name, text in texts.items():
        (folder / name).write_text(text)
    line_m = [[0, 0.0019 * m, 0] for m in range(captures.RECEIVERS)]
    reflector = captures.beats([(3.0, 0, 0, 0, 600)], line_m, [[0, 0, 0], [0, 0.0076, 0]])
    for name, cube in {
        "adc_data": captures.scene(),
        "adc_data_Raw_0": captures.scene(),
        "reflector": reflector,
    }.items():
        (folder / f"{name}.bin").write_bytes(captures.capture_bytes(cube, "dca1000-swapped"))
    captures.write_infineon(folder / "recording", np.random.default_rng(0).normal(2048, 20, (2, 3, 32, 64)))
    write_files(folder, triangle(), [Emitter(1000j)], seconds=1)
    microphones = {"sensors": 2, "spacing_m": 0.07, "speed_m_s": 343}
    sweep = {"doa_deg": 30, "frequency_hz": 1300, "chirp_rate_hz_per_s": 500}
    sound = {"sample_rate_hz": 48_000, "datatype": "ri16_le", "array": microphones, "targets": [sweep]}
    (folder / "sound.json").write_text(json.dumps(sound))
    assert command("simulate", folder / "sound.json", "--seconds", 2, "-o", folder / "sweep.wav").status == 0
    return folder


@pytest.mark.parametrize(("page", "lines"), list(new_commands()))
def test_a_pages_commands_run(page, lines, readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    for line in lines:
        words, _, output = line.partition(" > ")
        name, *arguments = shlex.split(words)
        if "--check" in arguments:  # the example of a mistake
            Path("site.toml").write_text("[array]\nsensors = 8\nspacing = 1.5\n")
            assert f"{line}\n{command(name, *arguments).error}\n" in page.read_text()
            continue
        with monkeypatch.context() as environment:
            environment.setenv("CHIRPTRACK_INPUT__ENDPOINT", free_endpoint())
            environment.setenv("CHIRPTRACK_OUTPUT__ENDPOINT", free_endpoint())
            environment.setenv("CHIRPTRACK_HTTP__PORT", str(free_port()))
            printed = run(name, [*arguments, *SHORTER.get(name, "").split()], environment)
        if output:
            assert printed, line
            Path(output).write_text(printed)
        written = [path for flag, path in itertools.pairwise(arguments) if flag in OUTPUT_FLAGS]
        assert all(Path(path).stat().st_size for path in written), line


def run(name, arguments, environment):
    """What a command prints, with whatever it needs at the far end of its socket."""
    if name == "serve":
        return serve_until_ready(arguments)
    if name == "fuse" and "://" in arguments[0]:
        return fuse_until_heard([free_endpoint() if "://" in each else each for each in arguments])
    with contextlib.ExitStack() as far_end:
        if name in ("inspect", "calibrate", "record") and "array.toml" in arguments:
            environment.setenv("CHIRPTRACK_INPUT__ENDPOINT", far_end.enter_context(sending(gnu_radio_messages())))
        elif name in ("inspect", "calibrate") and "config/kraken-survey.toml" in arguments:
            environment.setenv("CHIRPTRACK_INPUT__ENDPOINT", far_end.enter_context(sending(kraken_messages())))
        elif name == "replay" or (name == "simulate" and "-o" not in arguments):
            endpoint = far_end.enter_context(receiver("--secret-key" in arguments))
            arguments += ["--endpoint", endpoint, *(["--seconds", "3", "--speed", "0"] * (name == "simulate"))]
        elif name == "listen":
            arguments += ["--endpoint", far_end.enter_context(busy_service("--secret-key" in arguments))]
        elif name in ("bench", "demo"):  # they find their own ports
            environment.undo()
        if name in ("bench", "demo", "listen"):  # they need a process of their own
            done = run_command(name, *arguments, timeout_s=START_TIMEOUT_S)
            status, stdout, stderr = done.returncode, done.stdout, done.stderr
        else:
            status, stdout, stderr = command(name, *arguments)
    assert status == 0, (name, arguments, stderr)
    return stdout


def serve_until_ready(arguments):
    listener = Listener(os.environ["CHIRPTRACK_OUTPUT__ENDPOINT"])
    with contextlib.closing(listener), subprocess.Popen([*COMMAND, "serve", *arguments]) as service:

        def is_ready():
            assert service.poll() is None, arguments
            return any(status["health"] != "starting" for status in listener.messages["status"].copy())

        try:
            wait_until(is_ready, "the service to start", START_TIMEOUT_S)
        finally:
            service.terminate()
    assert service.returncode == 0


def fuse_until_heard(arguments):
    ports = "--endpoint", free_endpoint(), "--http", f"127.0.0.1:{free_port()}"
    with subprocess.Popen([*COMMAND, "fuse", *arguments, *ports], stdout=subprocess.PIPE) as fuse:
        try:
            assert json.loads(fuse.stdout.readline())["type"] == "fixes"
        finally:
            fuse.terminate()
        fuse.communicate()
    assert fuse.returncode == 0


def gnu_radio_messages():
    simulator = Simulator(Scene(**LIVE_ARRAY))
    return (tagged(interleaved(simulator.read(20_000)), 20_000 * index) for index in range(110))


def kraken_messages():
    simulator = Simulator(Scene(**LIVE_KRAKEN))
    return (native(simulator.read(60_000), 60_000 * index) for index in range(45))


@contextlib.contextmanager
def receiver(is_encrypted):
    """Subscribes as a service does, and must get a frame."""
    endpoint = os.environ["CHIRPTRACK_INPUT__ENDPOINT"]
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.rcvhwm = 0
        if is_encrypted:
            socket.curve_publickey, socket.curve_secretkey = read_key_pair("keys/service.key_secret")
            socket.curve_server = True
        socket.subscribe(b"")
        socket.connect(endpoint)
        done, frames = threading.Event(), []

        def receive():
            while socket.poll(50) or not done.is_set():
                with contextlib.suppress(zmq.Again):
                    frames.append(socket.recv_multipart(zmq.NOBLOCK))

        thread = threading.Thread(target=receive)
        thread.start()
        try:
            yield endpoint
            wait_until(lambda: frames, "a frame")
        finally:
            done.set()
            thread.join()


@contextlib.contextmanager
def busy_service(is_encrypted):
    """Publishes detections until it is left. Encrypted, it has the settings of the section on security."""
    ports = {key: {"endpoint": os.environ[f"CHIRPTRACK_{key.upper()}__ENDPOINT"]} for key in ("input", "output")}
    security = tomllib.loads(example("operations.md", "toml", "[security]")) if is_encrypted else {}
    tracker, radio = (
        Curve(f"keys/{name}.key_secret", "keys/service.key") if is_encrypted else None
        for name in ("trackers/one", "radio")
    )
    with Service(Path.cwd(), ports | security, curve=tracker) as service:
        sender, simulator, done = service.sender(curve=radio), Simulator(load_scene("paper")), threading.Event()

        def send():
            while not done.wait(0.05):
                sender.send(simulator.read(128))

        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield service.output_endpoint
        finally:
            done.set()
            thread.join()


@pytest.mark.parametrize("scene", ["room", "drive"])
def test_a_guides_example_gives_the_three_tracks_that_it_promises(scene, tmp_path):
    recording = tmp_path / "take.sigmf-meta"
    assert command("simulate", scene, "--seconds", 1.5, "-o", recording).status == 0
    last = command("process", recording, "--config", ROOT / f"config/{scene}.toml").messages("tracks")[-1]
    assert sum(track["state"] != "tentative" for track in last["tracks"]) == 3


@pytest.mark.parametrize("bridge", ["dca1000", "kraken", "sound", "vita49"])
def test_a_bridge_has_the_flags_that_the_docs_give_it(bridge):
    """Each bridge's own tests run it against a stand-in for its hardware."""
    module = f"chirptrack_clients.{bridge}"
    lines = [line for page in PAGES for line in re.findall(rf"python -m {module} .*", page.read_text())]
    usage = subprocess.run([sys.executable, "-m", module, "--help"], capture_output=True, text=True, check=True).stdout
    flags = set(re.findall(r"--[\w-]+", " ".join(lines)))
    assert flags and flags <= set(re.findall(r"--[\w-]+", usage))


@pytest.mark.parametrize(
    ("page", "holding", "printed"),
    [
        ("python.md", "process", r"1 confirmed \d\.\d"),
        ("python.md", "Stream", r"6\.4e-05 91504\d{4}\."),
        ("python.md", "Estimator", r"20\.\d ± 0\.\d degrees, 460\.0 Hz"),
        ("simulation.md", "", "rising"),
    ],
)
def test_a_python_example_runs(page, holding, printed, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "profile.cfg").write_text(captures.CFG)
    (tmp_path / "adc_data.bin").write_bytes(captures.capture_bytes(captures.scene(), "dca1000-swapped"))
    exec(example(page, "python", holding), {})
    assert re.match(printed, capsys.readouterr().out)
