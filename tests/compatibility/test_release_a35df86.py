"""What release a35df86 wrote and named, which `a35df86/` holds as that release made it. Never edit those files."""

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

STORED = Path(__file__).with_name("a35df86")
NAMES = json.loads((STORED / "names.json").read_text())


@pytest.mark.parametrize("name", NAMES["python"])
def test_a_python_name_keeps_its_members_and_their_arguments_in_order(name):
    module, _, attribute = name.rpartition(".")
    now = getattr(import_module(module), attribute)
    fields = [field.name for field in dataclasses.fields(now)] if dataclasses.is_dataclass(now) else []
    assert fields[: len(NAMES["python"][name])] in ([], list(NAMES["python"][name]))
    for member, arguments in NAMES["python"][name].items():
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


def test_commands_keep_their_options_and_sections_their_keys():
    commands = typer.main.get_command(_build_app(None)).commands
    for name, options in NAMES["commands"].items():
        assert {each for option in commands[name].params for each in (*option.opts, *option.secondary_opts)} >= set(
            options
        )
    for name, keys in NAMES["configuration"].items():
        assert next(iter(tables_in(Settings.model_fields[name].annotation))).model_fields.keys() >= set(keys)


@pytest.mark.parametrize("path", sorted(STORED.glob("config/*")), ids=lambda path: path.stem)
def test_a_configuration_is_served(path):
    assert not [warning for warning in check_settings(load_settings(path)) if "grating" not in warning]


@pytest.mark.parametrize("path", sorted(STORED.glob("scenes/*")), ids=lambda path: path.stem)
def test_a_scene_plays(path):
    simulator = Simulator(load_scene(path))
    assert len(simulator.truth(1.0)) >= 2 and np.mean(np.abs(simulator.read(256)) ** 2) > 2 * simulator.noise_power


def test_a_recording_and_its_calibration_give_their_bearings(tmp_path):
    """The source is at 20 degrees, and the calibration was told that it is at 5."""
    np.testing.assert_allclose(bearings(command("process", STORED / "sweep.sigmf-meta").messages()), [20, 20], atol=0.2)
    (config := tmp_path / "c.toml").write_text(f"[conditioning]\ncalibration_file = '{STORED / 'calibration.json'}'")
    calibrated = command("process", STORED / "sweep.sigmf-meta", "-c", config).messages()
    np.testing.assert_allclose(bearings(calibrated), 5, atol=0.2)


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
        sender.send_multipart([b"frames", json.dumps(header).encode(), (STORED / "sweep.sigmf-data").read_bytes()])
        assert service.wait_for("tracks", 2)[-1]["tracks"][0]["doa_deg"] == pytest.approx(20, abs=0.2)
        service.wait_for_status(lambda status: status["channels"] and status["blocks"]["estimated"])
        for topic in ("detections", "tracks", "status"):
            jsonschema.validate(service.messages(topic)[-1], json.loads((STORED / f"schemas/{topic}.json").read_text()))
        assert [service.get(route)[0] for route in ("/", "/healthz")] == [200, 200]
        assert service.get("/readyz")[0] in (200, 503)
        metrics = service.get("/metrics")[1]
    assert not [name for name in (STORED / "metrics.txt").read_text().split() if f"# TYPE {name} " not in metrics]
