import contextlib
import os
import re
import signal
import socket
import urllib.request

import psutil
import pytest

from tests.support.frontend import command
from tests.support.service import START_TIMEOUT_S, TIMEOUT_S, is_gone, run_command, wait_until
from tests.support.terminal import Terminal


def last_table(text):
    """{target: its numbers, from the true bearing on} for the confirmed tracks."""
    rows = re.findall(r"^\r?(\w+) +\d+ confirmed +(.*?)\s*$", text, re.MULTILINE)
    return {name: [float(number) for number in re.findall(r"-?\d+\.\d+", cells)] for name, cells in rows}


def test_piped_with_the_usual_ports_taken(tmp_path):
    with contextlib.ExitStack() as taken:
        for port in (5555, 5556, 9464):
            with contextlib.suppress(OSError):  # somebody else has it, which serves as well
                taken.enter_context(socket.create_server(("127.0.0.1", port)))
        environment = os.environ | {"CHIRPTRACK_ESTIMATOR__ORDER": "1", "PYTHONIOENCODING": "ascii"}
        result = run_command("demo", "--seconds", 0.5, timeout_s=START_TIMEOUT_S, cwd=tmp_path, env=environment)
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    assert "4 of 4 targets tracked" in result.stdout
    table = last_table(result.stdout)
    assert [row[0] for row in table.values()] == [-25, -8, 8, 25]
    for true_deg, found_deg, tracked_deg, _, true_hz, tracked_hz, true_chirp, tracked_chirp in table.values():
        assert [found_deg, tracked_deg] == pytest.approx([true_deg] * 2, abs=0.6)
        assert [tracked_hz, tracked_chirp] == pytest.approx([true_hz, true_chirp], abs=0.6)


def test_the_radar_on_a_terminal_until_ctrl_c():
    with Terminal("demo", "--scene", "Radar", "--seconds", 0) as terminal:
        url = terminal.wait_for(r"Live page: (http://\S+/)")[1]
        terminal.wait_for(r"mast +\d+ confirmed")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=TIMEOUT_S) as page:
            assert b"waterfall" in page.read()
        children = psutil.Process(terminal.process.pid).children(recursive=True)
        terminal.process.send_signal(signal.SIGINT)
        terminal.wait_for("3 of 3 targets tracked")
        assert terminal.process.wait(TIMEOUT_S) == 0
    assert "…" not in terminal.text, "the table was cut to fit"
    assert last_table(terminal.text)["mast"][4:6] == pytest.approx([120, 120], abs=0.1)
    assert children
    wait_until(lambda: all(map(is_gone, children)), "the service to end")


def test_an_unknown_scene():
    result = command("demo", "--scene", "lidar")
    assert (result.status, len(result.stderr.splitlines())) == (2, 1)
    assert "paper, crossing, band" in result.stderr
