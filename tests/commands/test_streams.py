"""Terminals that close, outputs that fail, and text that a terminal would obey."""

import contextlib
import fcntl
import json
import os
import pty
import signal
import socket
import subprocess
import sys
import termios

import numpy as np
import pytest

import chirptrack
from chirptrack.commands.listen import _plain_line
from chirptrack.errors import InputError
from tests.support.frontend import chirp, command, config_with, natives, noise, sending
from tests.support.radios import Bridge, dca1000_packets
from tests.support.recordings import read_all
from tests.support.service import COMMAND, TIMEOUT_S, Service, free_endpoint, free_port, wait_until

BLOCKS = 8
SAMPLES = 0.4 * chirp(128 * BLOCKS) + 0.05 * noise(128 * BLOCKS)
BRIDGE_OPTIONS = ("--layout", "dca1000", "--samples", "64")


@pytest.fixture
def process(tmp_path):
    """Runs `process --csv` with a shell's redirections. Gives the status, standard error and the CSV's rows."""
    np.save(tmp_path / "a.npy", SAMPLES)
    arguments = [*COMMAND, "process", "a.npy", "-c", config_with(tmp_path), "--csv", "out.csv"]

    def run(ending, stdout=None):
        shell = ["sh", "-c", f'exec "$@" {ending}', "sh", *arguments]
        done = subprocess.run(shell, cwd=tmp_path, stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=600)
        return done.returncode, done.stderr, len((tmp_path / "out.csv").read_text().splitlines()) - 1

    return run


@pytest.mark.parametrize(("ending", "cause"), [(">&-", "it is closed"), (">/dev/full", "No space left")])
def test_a_failure_to_print_is_not_blamed_on_the_csv(process, ending, cause):
    status, stderr, _ = process(ending)
    assert (status, stderr.count("\n")) == (2, 1)
    assert stderr.startswith(f"error: cannot write to standard output: {cause}")


@pytest.mark.parametrize("ending", ["-q <&- >&- 2>&-", "-q 2>/dev/full"])
def test_a_quiet_run_needs_no_stream(process, ending):
    assert process(ending) == (0, "", BLOCKS)


def test_the_csv_is_finished_after_the_lines_reader_has_left(process):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        status, stderr, rows = process("", pipe)
    assert (status, rows, stderr.count("the reader of standard output has closed it")) == (0, BLOCKS, 1)


def test_what_is_printed_last_fails_in_one_line_too():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "standard output: No space" in done.stderr


@contextlib.contextmanager
def in_a_terminal(arguments, words):
    """Once it has shown these words. The terminal closes afterwards, and the program must then exit with 0."""
    near, far = pty.openpty()
    with subprocess.Popen(
        list(map(str, arguments)),
        **dict.fromkeys(("stdin", "stdout", "stderr"), far),
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY),
    ) as program:
        os.close(far)
        try:
            with open(near, "rb", buffering=0) as screen:
                shown = b""
                while words.encode() not in shown:  # raises if the program ends first
                    shown += screen.read(4096)
                yield
            assert program.wait(TIMEOUT_S) == 0
        finally:
            program.kill()


def test_a_recording_is_finished_when_its_terminal_closes(tmp_path):
    data = tmp_path / "take.sigmf-data"
    with sending(natives(SAMPLES, 128)) as endpoint:
        config = config_with(tmp_path, input={"endpoint": endpoint})
        with in_a_terminal([*COMMAND, "record", tmp_path / "take", "-c", config], "Ctrl-C stops"):
            wait_until(lambda: data.exists() and data.stat().st_size == SAMPLES.nbytes, "the samples")
    np.testing.assert_array_equal(read_all(data)[0], SAMPLES)


def test_the_simulator_and_a_bridge_stop_in_order_when_their_terminal_closes():
    bridge = [sys.executable, "-m", "chirptrack_clients.dca1000", "--listen", f"127.0.0.1:{free_port()}"]
    with (
        in_a_terminal([*COMMAND, "simulate", "-e", free_endpoint()], "waiting for the service"),
        in_a_terminal([*bridge, *BRIDGE_OPTIONS, "--endpoint", free_endpoint()], "listening"),
    ):
        pass


def test_the_service_takes_its_terminals_closing_for_a_stop_and_not_a_reload(tmp_path):
    ports = {"input": {"endpoint": free_endpoint()}, "output": {"endpoint": free_endpoint()}}
    config = config_with(tmp_path, **ports, http={"port": free_port()}, workers={"count": 1})
    with in_a_terminal([*COMMAND, "serve", "-c", config], "live page"):
        pass


def test_a_bridge_logs_plain_text_and_prints_its_counts_at_sighup(tmp_path):
    port, endpoint = free_port(), f"ipc://{tmp_path}/\x1b[2J"
    with Bridge(
        "dca1000", "--listen", f"127.0.0.1:{port}", *BRIDGE_OPTIONS, "--endpoint", endpoint, "--push"
    ) as bridge:
        bridge.wait_for_log("listening")
        with socket.socket(type=socket.SOCK_DGRAM) as card:
            for packet in dca1000_packets(bytes(8192)):
                card.sendto(packet, ("127.0.0.1", port))
        assert "/?[2J" in bridge.wait_for_log("nothing takes frames")
        bridge.process.send_signal(signal.SIGHUP)
        assert json.loads(bridge.process.communicate(timeout=TIMEOUT_S)[0])["unsent_snapshots"]
        assert bridge.process.returncode == 0


def test_under_nohup_the_service_outlives_sighup(tmp_path):
    with Service(tmp_path, command=("nohup", *COMMAND)) as service:
        service.process.send_signal(signal.SIGHUP)
        for _ in range(2):  # the first may have been on its way
            assert service.wait_for_status()["health"] == "no_data"
        assert service.stop() == 0


@pytest.mark.parametrize("control", ["\x1b[2J", "\x9b2J", "\x07", "\x00"])
@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        ("output", "endpoint", "tcp://a{}:5556"),
        ("input", "endpoint", "ipc://a{}"),
        ("http", "host", "a{}"),
        ("workers", "scheduler", "tcp://a{}:8786"),
    ],
)
def test_an_address_with_a_control_character_is_refused(tmp_path, section, key, value, control):
    result = command("serve", "--check", "-c", config_with(tmp_path, **{section: {key: value.format(control)}}))
    assert f"{section}.{key} = " in result.error and f"control character U+{ord(control[0]):04X}" in result.error
    assert result.error.isprintable() and not result.stdout


def test_other_text_is_spelt_out(tmp_path):
    config = config_with(tmp_path, output={"endpoint": "tcp://a\u202e:5556"})  # which turns the writing round
    assert r"warning: output.endpoint = tcp://a\u202e:5556" in command("serve", "--check", "-c", config).stdout
    with pytest.raises(InputError, match=r"a\\x1b\[2J.toml"):
        chirptrack.Stream(tmp_path / "a\x1b[2J.toml")
    message = json.dumps({"reason": "\x9b2J \x7f 雷 \U0001f4e1"}, ensure_ascii=False, indent=1).encode()
    assert json.loads(line := _plain_line(message)) == json.loads(message) and line.isprintable()
