"""What each release wrote and named, which its folder holds as that release made it. Never edit those files."""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import typer
import zmq

from chirptrack.commands import _build_app
from chirptrack.config import Settings, load_settings
from chirptrack.config.mistakes import tables_in
from chirptrack.realtime.runtime.service import check_settings
from chirptrack.simulation import Simulator, load_scene
from tests.support.frontend import bearings, command
from tests.support.service import TIMEOUT_S, Service

RELEASES = FIRST, SECOND = [Path(__file__).with_name(commit) for commit in ("a35df86", "8507767")]
NAMES = {release: json.loads((release / "names.json").read_text()) for release in RELEASES}
RUNS = json.loads((SECOND / "runs.json").read_text())


def stored(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parents[1].name}-{path.stem}")


@pytest.mark.parametrize(
    ("name", "members"),
    [pytest.param(*each, id=f"{key.name}-{each[0]}") for key in RELEASES for each in NAMES[key]["python"].items()],
)
def test_a_python_name_keeps_its_members_and_their_arguments_in_order(name, members):
    module, _, attribute = name.rpartition(".")
    now = getattr(import_module(module), attribute)
    fields = [field.name for field in dataclasses.fields(now)] if dataclasses.is_dataclass(now) else []
    assert fields[: len(members)] in ([], list(members))
    for member, arguments in members.items():
        if arguments is None:
            assert hasattr(now, member) or member in fields or member in now.model_fields
            continue
        parameters = inspect.signature(now if member == "__call__" else getattr(now, member)).parameters
        kept = [each for each in parameters.values() if each.name != "self"]
        assert [each.name for each in kept if each.name in arguments] == arguments
        added = [each for each in kept if each.name not in arguments]
        assert all(each.default is not each.empty for each in added)
        last = max((kept.index(parameters[each]) for each in arguments if parameters[each].kind == 1), default=-1)
        assert all(kept.index(each) > last for each in added)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_commands_keep_their_options_and_sections_their_keys(release):
    commands = typer.main.get_command(_build_app(None)).commands
    for name, options in NAMES[release]["commands"].items():
        assert {each for option in commands[name].params for each in (*option.opts, *option.secondary_opts)} >= set(
            options
        )
    for name, keys in NAMES[release]["configuration"].items():
        assert next(iter(tables_in(Settings.model_fields[name].annotation))).model_fields.keys() >= set(keys)


@stored("config/*")
def test_a_configuration_is_served(path):
    assert not [warning for warning in check_settings(load_settings(path)) if "grating" not in warning]


@stored("scenes/*")
def test_a_scene_plays(path):
    simulator = Simulator(load_scene(path))
    assert len(simulator.truth(0.1)) >= 2 and np.mean(np.abs(simulator.read(4096)) ** 2) > 1.1 * simulator.noise_power


def test_a_recording_and_its_calibration_give_their_bearings(tmp_path):
    """The source is at 20 degrees, and the calibration was told that it is at 5."""
    np.testing.assert_allclose(bearings(command("process", FIRST / "sweep.sigmf-meta").messages()), [20, 20], atol=0.2)
    (config := tmp_path / "c.toml").write_text(f"[conditioning]\ncalibration_file = '{FIRST / 'calibration.json'}'")
    calibrated = command("process", FIRST / "sweep.sigmf-meta", "-c", config).messages()
    np.testing.assert_allclose(bearings(calibrated), 5, atol=0.2)


def test_a_recording_of_dwells_and_its_calibration_give_their_echo(tmp_path):
    """The reflector is at 20 degrees and 9 m, and the calibration was told that it is at 5 degrees and 8.8 m."""
    calibration = f"[conditioning]\ncalibration_file = '{SECOND / 'calibration.json'}'"
    for extra, expected in (("", (20, 9)), (calibration, (5, 8.8))):
        (config := tmp_path / "c.toml").write_text((SECOND / "reflector.toml").read_text() + extra)
        echo = command("process", SECOND / "reflector.sigmf-meta", "-c", config).messages()[0]["sources"][0]
        assert (echo["doa_deg"], echo["radar"]["range_m"]) == pytest.approx(expected, rel=0.01, abs=0.05)


def assert_holds(now, then, where=""):
    """Keys may be added. Processors round differently, so a number may move by a part of its error bar."""
    if isinstance(then, dict):
        for key in then.keys() - {"run_id", "time_ns", "phase_rad", "phase_coefficients"}:
            bar = then.get(key.replace("_deg", "_std_deg") if key.endswith("_deg") else key.replace("_m", "_std_m", 1))
            if isinstance(bar, float) and bar != then[key]:
                assert now[key] == pytest.approx(then[key], abs=0.3 * bar), f"{where}.{key}"
            elif not key.endswith("covariance"):
                assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=0.02, abs=0.05) if isinstance(then, float) else then), where


@pytest.mark.parametrize("name", RUNS)
def test_a_shipped_configuration_gives_the_stored_messages_and_columns(name, tmp_path):
    scene, recording, table = SECOND / f"scenes/{RUNS[name]['scene']}.toml", tmp_path / "a.sigmf-meta", tmp_path / "csv"
    command("simulate", scene, "-o", recording, "--seconds", RUNS[name]["seconds"])
    lines = command("process", recording, "-c", SECOND / f"config/{name}.toml", "--csv", table).stdout.splitlines()
    stored_lines = (SECOND / f"outputs/{name}.jsonl").read_text().splitlines()
    now, then = list(map(json.loads, lines)), list(map(json.loads, stored_lines))
    if then[0]["dwell"]:  # that release's tracks of objects were wrong, so only their keys must hold
        keys = [{key for each in run[1::2] for track in each["tracks"] for key in track} for run in (now, then)]
        assert keys[0] >= keys[1]
        now, then = now[::2], then[::2]
    assert_holds(now, then)
    assert table.read_text().startswith((SECOND / f"outputs/{name}.csv").read_text().strip())


def test_its_frames_give_its_messages_metrics_and_routes(tmp_path):
    header = {
        "version": 1,
        "sample_index": 0,
        "channels": 8,
        "datatype": "ci8",
        "sample_rate_hz": 100,
        "carrier_hz": 450,
    }
    with Service(tmp_path) as service, zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.linger = 0
        sender.bind(service.input_endpoint)
        assert sender.poll(1000 * TIMEOUT_S)
        sender.send_multipart([b"frames", json.dumps(header).encode(), (FIRST / "sweep.sigmf-data").read_bytes()])
        assert service.wait_for("tracks", 2)[-1]["tracks"][0]["doa_deg"] == pytest.approx(20, abs=0.2)
        service.wait_for_status(lambda status: status["channels"] and status["blocks"]["estimated"])
        for schema in (path for release in RELEASES for path in release.glob("schemas/*")):
            jsonschema.validate(service.messages(schema.stem)[-1], json.loads(schema.read_text()))
        assert [service.get(route)[0] for route in ("/", "/healthz")] == [200, 200]
        assert service.get("/readyz")[0] in (200, 503)
        metrics = service.get("/metrics")[1]
    names = {name for release in RELEASES for name in (release / "metrics.txt").read_text().split()}
    assert not [name for name in names if f"# TYPE {name} " not in metrics]
