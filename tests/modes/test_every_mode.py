"""What holds whatever the mode. A new one must have an example in tests/support/modes.py."""

import json
import pickle

import jsonschema
import numpy as np
import pytest

import chirptrack
from chirptrack.config import Settings
from chirptrack.modes import MODES, mode_of
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import Frame
from chirptrack_clients.messages import MODELS
from chirptrack_clients.schemas import schema
from tests.support.frontend import command
from tests.support.modes import EXAMPLES
from tests.support.service import Service, write_config
from tests.support.tracking import Recorder, estimates

pytestmark = pytest.mark.parametrize("name", MODES)


def fed(example, lengths):
    stream, samples = chirptrack.Stream(example.config()), example.samples()
    pieces = np.split(samples, np.cumsum(np.resize(lengths, samples.shape[1] // min(lengths) // len(lengths) + 9)), 1)
    return [report for piece in pieces for report in stream.feed(piece)]


def without_run(*messages):
    return [message | {"run_id": ""} for message in messages]


def messages_of(reports):
    return without_run(*(json.loads(report.json(topic)) for report in reports for topic in ("detections", "tracks")))


def frame(settings, samples, index=0):
    return Frame(samples, index, settings.input.sample_rate_hz, settings.input.carrier_hz)


def test_the_example_asks_for_it_and_gives_no_warning(name):
    mode = mode_of(Settings(**EXAMPLES[name].config()))
    assert (mode.name, mode.settings_warnings()) == (name, [])


def test_the_result_is_the_same_however_the_stream_is_cut(name):
    example = EXAMPLES[name]
    whole = messages_of(fed(example, [10**9]))
    assert len(whole) == 2 * example.blocks and any(track["state"] == "confirmed" for track in whole[-1]["tracks"])
    for lengths in ([example.stride], [example.stride + 1], [1, 37, example.stride // 3, 2 * example.stride]):
        assert messages_of(fed(example, lengths)) == whole


def test_a_gap_costs_exactly_the_block_that_it_falls_in(name):
    example = EXAMPLES[name]
    settings, samples, gap = Settings(**example.config()), example.samples(), 5 * example.stride // 2
    chain, unbroken = Chain(settings, in_order=True), Chain(settings, in_order=True)
    blocks = chain.push(frame(settings, samples[:, :gap])) + chain.push(frame(settings, samples[:, gap + 3 :], gap + 3))
    expected = unbroken.push(frame(settings, samples))
    del expected[2]
    chain.flush()
    assert [block.info for block in blocks] == [block.info for block in expected]
    assert all(np.array_equal(one.samples, other.samples) for one, other in zip(blocks, expected, strict=True))
    counts = chain.counts
    assert (counts.missing, counts.breaks["gap"], counts.blocks) == (3, 1, example.blocks - 1)
    assert sum(counts.snapshots.values()) == counts.received == samples.shape[1] - 3
    assert counts.snapshots["used"] == counts.blocks * blocks[0].info.snapshots - example.overlap


def test_messages_are_exactly_what_the_models_and_schemas_say(name):
    detections, tracks = messages_of(fed(EXAMPLES[name], [10**9]))[-2:]
    assert detections["sources"] and tracks["tracks"]
    for message in (detections, tracks):
        model = MODELS[message["type"]].model_validate_json(json.dumps(message), strict=True)
        assert model.model_dump(mode="json") == message
        jsonschema.validate(message, schema(message["type"]))


def test_in_silence_tracks_coast_with_no_sources_and_then_end(name):
    settings = Settings(**EXAMPLES[name].config(tracking={"timeout_s": 10}))
    recorder = Recorder(settings)
    for block in estimates([frame(settings, EXAMPLES[name].samples())], settings):
        recorder.report(*block)
    [coasting], [ended] = recorder.age(6), recorder.age(10)
    assert "coasting" in {track["state"] for track in coasting["tracks"]}
    assert not any(track["state"] == "confirmed" or track["sources"] for track in coasting["tracks"])
    assert {track["source"] for track in coasting["tracks"]} == {None} and ended["tracks"] == []


def test_its_processor_is_small_and_finds_nothing_in_silence(name):
    settings = Settings(**EXAMPLES[name].config())
    assert len(pickle.dumps(mode_of(settings).processor())) < 10_000
    assert not any(
        len(found.sources) for _, found in estimates([frame(settings, 0 * EXAMPLES[name].samples())], settings)
    )


def test_the_command_and_the_service_give_what_python_does(name, tmp_path):
    example = EXAMPLES[name]
    expected, config = messages_of(fed(example, [10**9])), example.config()
    np.save(recording := tmp_path / "samples.npy", example.samples())
    outputs = ("--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png")
    lines = command("process", recording, "-c", write_config(tmp_path / "c.toml", config), *outputs).stdout.splitlines()
    assert without_run(*map(json.loads, lines)) == expected
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + sum(len(each["sources"]) for each in expected[::2])

    source = {key: value for key, value in config["input"].items() if key != "endpoint"}
    sections = {key: keys for key, keys in config.items() if key not in ("output", "http")} | {"input": source}
    # With no limit on the wait, no block goes without its refinement.
    with Service(tmp_path, sections | {"workers": {"count": 1, "max_wait_s": 3600}}, base=None) as service:
        service.sender(sample_rate_hz=source["sample_rate_hz"], carrier_hz=source["carrier_hz"]).send(example.samples())
        served = service.wait_for("detections", example.blocks)
    assert [each["sources"] for each in served] == [each["sources"] for each in expected[::2]]
