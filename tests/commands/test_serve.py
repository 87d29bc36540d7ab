import json
import signal
import socket

import psutil
import pytest

from chirptrack import __version__
from tests.support.frontend import command
from tests.support.outside import ROOT
from tests.support.service import (
    SONAR,
    Service,
    free_endpoint,
    free_port,
    is_gone,
    merged,
    run_command,
    wait_until,
    write_config,
)


def test_help_lists_every_command():
    commands = {path.stem for path in (ROOT / "service/chirptrack/commands").glob("*.py")}
    expected = {"demo", "serve", "process", "simulate", "listen", "record", "replay", "calibrate", "evaluate", "bench"}
    assert expected <= commands & set(command("--help").stdout.split())
    assert run_command("--version").stdout == f"chirptrack {__version__}\n"


def test_a_mistake_is_one_harmless_line(tmp_path):
    (tmp_path / "bad.toml").write_text('[array]\n"[red]\\u001b[2J\\n" = 1')
    result = command("serve", "--config", tmp_path / "bad.toml")
    assert (result.status, result.stdout) == (2, "")
    assert result.stderr.startswith("error: ")
    assert result.stderr[:-1].isprintable()


def test_check_shows_warnings_and_starts_nothing(tmp_path):
    config = write_config(tmp_path / "wide.toml", merged(SONAR, {"array": {"spacing_m": 4}}))
    result = command("serve", "--config", config, "--check")
    assert result.status == 0
    assert result.stdout.startswith("warning: grating lobes")


def test_check_refuses_an_order_that_the_tracker_would(tmp_path):
    sweep = {"kind": "sawtooth", "frequency_hz": 430, "bandwidth_hz": 40, "sweep_s": 2}
    config = write_config(tmp_path / "tone.toml", merged(SONAR, {"waveform": sweep, "estimator": {"order": 1}}))
    assert "make it 2 or more" in command("serve", "--config", config, "--check").error


def test_settings_beyond_the_estimators_limits_end_the_start_with_one_line(tmp_path):
    ports = {"output": {"endpoint": free_endpoint()}, "http": {"port": 0}, "log": {"level": "error"}}
    config = write_config(tmp_path / "huge.toml", merged(SONAR, ports, {"array": {"spacing_m": 5000}}))
    result = run_command("serve", "--config", config, timeout_s=600)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "check speed_m_s" in result.stderr


@pytest.mark.parametrize("key", ["output.endpoint", "http.port", "input.endpoint"])
def test_a_port_in_use_is_a_one_line_error(tmp_path, key):
    ports = {"input": {"endpoint": free_endpoint(), "bind": True}, "output": {"endpoint": free_endpoint()}}
    with socket.create_server(("127.0.0.1", free_port())) as taken:
        section, name = key.split(".")
        port = taken.getsockname()[1]
        clash = {section: {name: port if name == "port" else f"tcp://127.0.0.1:{port}"}}
        config = write_config(tmp_path / "clash.toml", merged(SONAR, ports, {"http": {"port": 0}}, clash))
        result = run_command("serve", "--config", config)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2
    assert line.startswith(f"error: {key} = ")
    assert "already in use" in line


def test_a_first_start_says_that_it_is_compiling_and_can_be_stopped(tmp_path):
    service = Service(tmp_path, environment={"NUMBA_CACHE_DIR": str(tmp_path / "empty")})
    try:
        service.start(wait=False)
        assert "compiling" in service.wait_for_status()["reason"]
        assert "compiling" in service.log
        code, body = service.get("/readyz")
        assert (code, json.loads(body)["health"]) == (503, "starting")
        service.wait(lambda: len(service.children()) > 1, "the compiler to start its own processes")
        [compiler], compilers = psutil.Process(service.process.pid).children(), service.children()
        assert service.stop(signal.SIGINT) == 0
        assert not psutil.pid_exists(compiler.pid)
        wait_until(lambda: all(map(is_gone, compilers)), "the compilers to end")
    finally:
        service.close()
