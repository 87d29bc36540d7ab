import dataclasses
import json
import math
from importlib import resources

import jsonschema
import msgspec
import pytest

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate, Interferer
from chirptrack.realtime.digest.making import digest_of
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.simulation import load_scene
from chirptrack_clients.messages import MODELS, Detections, Tracks
from chirptrack_clients.schemas import schema
from tests.support.tracking import block_at, made_up_source, run_scene, sonar_settings


def report(reporter, block, *sources):
    encoded = reporter.report(block_at(block), Estimate(sources, 1.0, "low-cost", False, 1.0))
    return {topic.decode(): json.loads(payload) for topic, payload in encoded}


def aged(reporter, silence_s):
    return [json.loads(payload) for _, payload in reporter.age(silence_s)]


@pytest.mark.parametrize(("name", "snapshots"), [("paper", 128), ("radar", 256)])
def test_messages_are_exactly_what_the_models_and_schemas_say(name, snapshots):
    scene = load_scene(name)
    settings = Settings(
        array=scene.array, waveform=scene.waveform, window={"snapshots": snapshots}, estimator={"order": 4}
    )
    detections, tracks = run_scene(scene, settings, 4 * snapshots / scene.sample_rate_hz)[-1]
    assert detections["sources"]
    assert tracks["tracks"]
    for message in (detections, tracks):
        model = MODELS[message["type"]].model_validate_json(json.dumps(message), strict=True)
        assert model.model_dump(mode="json") == message
        jsonschema.validate(message, schema(message["type"]))


@pytest.mark.parametrize("topic", MODELS)
def test_the_shipped_schemas_are_current(topic):
    shipped = json.loads((resources.files("chirptrack_clients.schemas") / f"{topic}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(shipped)
    assert shipped == schema(topic), "run: python -m chirptrack_clients.schemas clients/chirptrack_clients/schemas"


def test_tracks_age_out_in_silence_and_the_sequence_goes_on():
    reporter, source = Reporter(sonar_settings(tracking={"timeout_s": 10}), "run"), made_up_source(10, (50, 0))
    for block in range(3):
        report(reporter, block, source)
    assert aged(reporter, 4) == []
    (coasting,) = aged(reporter, 6)
    assert (coasting["sequence"], coasting["tracks"][0]["state"]) == (3, "coasting")
    assert reporter.track_counts() == {"tentative": 0, "confirmed": 0, "coasting": 1}
    assert aged(reporter, 7) == []
    (ended,) = aged(reporter, 10)
    assert (ended["sequence"], ended["tracks"]) == (4, [])
    assert aged(reporter, 11) == []
    after = report(reporter, 3, source)
    assert (after["detections"]["sequence"], after["tracks"]["sequence"]) == (3, 5)
    assert [track["id"] for track in after["tracks"]["tracks"]] == [2]


@pytest.mark.parametrize("unwanted", [3, 20])
def test_tracks_that_nobody_wants_are_still_followed_and_numbered(unwanted):
    always, late = Reporter(sonar_settings(), "run"), Reporter(sonar_settings(), "run")
    estimates = [Estimate((made_up_source(10 + k, (50, 0)),), 1.0, "low-cost", False, 1.0) for k in range(unwanted + 1)]
    expected = [always.report(block_at(block), estimate) for block, estimate in enumerate(estimates)]
    for block, estimate in enumerate(estimates[:-1]):
        assert list(late.report_in_turn(block_at(block), digest_of(estimate), lambda: False)) == expected[block][:1]
    assert late.track_counts()["confirmed"] == 1
    assert late.report(block_at(unwanted), estimates[-1]) == expected[-1]
    assert late.message_counts() == always.message_counts()


def test_a_fault_in_tracking_costs_only_its_own_block(caplog):
    reporter = Reporter(sonar_settings(), "run")
    good = digest_of(Estimate((made_up_source(10, (50, 0)),), 1.0, "low-cost", False, 1.0))
    torn = msgspec.structs.replace(good, table=good.table[:-1])
    for block, digest in enumerate((torn, good, good, good)):
        assert len(list(reporter.report_in_turn(block_at(block), digest, lambda: False))) == 1
    assert reporter.track_counts()["confirmed"] == 1
    assert caplog.messages == [f"tracking failed at sample {block_at(0).sample_index}"]
    with pytest.raises(ValueError, match="size"):
        reporter.report(block_at(4), torn)


def test_a_short_silence_keeps_the_track():
    reporter, source = Reporter(sonar_settings(), "run"), made_up_source(10, (50, 0))
    for block in range(3):
        report(reporter, block, source)
    assert aged(reporter, 5)
    assert [(track["id"], track["state"]) for track in report(reporter, 6, source)["tracks"]["tracks"]] == [
        (1, "confirmed")
    ]


def test_a_source_without_error_bars_costs_only_itself():
    good = made_up_source(10, (50, 0))
    bad = dataclasses.replace(good, covariance=((math.inf,) * 3,) * 3)
    messages = report(Reporter(sonar_settings(), "run"), 0, bad, good)
    assert len(messages["detections"]["sources"]) == 1
    assert [track["source"] for track in messages["tracks"]["tracks"]] == [0]


@pytest.mark.parametrize(
    ("waveform", "expected"), [(None, [None, 0, None]), ({"kind": "cw", "frequency_hz": 450}, [None] * 3)]
)
def test_echo_of_counts_the_published_sources_and_is_null_for_a_radar(waveform, expected):
    good = made_up_source(10, (50, 0))
    bad = dataclasses.replace(good, covariance=((math.inf,) * 3,) * 3)
    echoes = [dataclasses.replace(good, echo_of=index) for index in (1, 0)]
    messages = report(Reporter(sonar_settings(waveform=waveform), "run"), 0, bad, good, *echoes)
    assert [source["echo_of"] for source in messages["detections"]["sources"]] == expected


def test_interference_is_published_and_messages_without_it_still_parse():
    jammed = Estimate(
        (made_up_source(10, (50, 0)),), 1.0, "low-cost", False, 1.0, (Interferer(-35.0, 0.1, 20.0),), 20.1, 0.02, True
    )
    detections, tracks = (
        json.loads(payload) for _, payload in Reporter(sonar_settings(), "run").report(block_at(0), jammed)
    )
    parsed = Detections.model_validate(detections)
    assert parsed.model_dump(mode="json") == detections
    assert (parsed.interferers[0].doa_deg, parsed.interference_db, parsed.blanked_fraction, parsed.cut_short) == (
        -35,
        20.1,
        0.02,
        True,
    )

    def as_first_released(value):
        if isinstance(value, dict):
            newer = ("interfere", "blanked", "cut_short", "elevation", "distance", "echo_of")
            return {key: as_first_released(each) for key, each in value.items() if not key.startswith(newer)}
        return list(map(as_first_released, value)) if isinstance(value, list) else value

    assert Detections.model_validate(as_first_released(detections)).interferers == ()
    assert Tracks.model_validate(as_first_released(tracks)).tracks[0].elevation_deg is None
