import dataclasses
import json
import math
from importlib import resources

import jsonschema
import pytest

from chirptrack import Array, Estimator
from chirptrack.maths.estimation.result import Interferer
from chirptrack.maths.model.block import Block
from chirptrack_clients.messages import MODELS, Detections, Tracks
from chirptrack_clients.schemas import schema
from tests.support.tracking import (
    Recorder,
    block_at,
    detections_of,
    made_up_source,
    processed,
    reports,
    sonar_settings,
)
from tests.support.wire import paper_blocks

SOURCE = made_up_source(10, (50, 0))


def report(recorder, block, *sources):
    return {each["type"]: each for each in recorder.report(block_at(block), detections_of(*sources))}


@pytest.mark.parametrize("topic", MODELS)
def test_the_shipped_schemas_are_current(topic):
    shipped = json.loads((resources.files("chirptrack_clients.schemas") / f"{topic}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(shipped)
    assert shipped == schema(topic), "run: python -m chirptrack_clients.schemas clients/chirptrack_clients/schemas"


def test_tracks_age_out_in_silence_and_the_sequence_goes_on():
    reporter, source = Recorder(sonar_settings(tracking={"timeout_s": 10})), made_up_source(10, (50, 0))
    for block in range(3):
        report(reporter, block, source)
    assert reporter.age(4) == []
    (coasting,) = reporter.age(6)
    assert (coasting["sequence"], coasting["tracks"][0]["state"]) == (3, "coasting")
    assert reporter.reporter.track_counts() == {"tentative": 0, "confirmed": 0, "coasting": 1}
    assert reporter.age(7) == []
    (ended,) = reporter.age(10)
    assert (ended["sequence"], ended["tracks"]) == (4, [])
    assert reporter.age(11) == []
    after = report(reporter, 3, source)
    assert (after["detections"]["sequence"], after["tracks"]["sequence"]) == (3, 5)
    assert [track["id"] for track in after["tracks"]["tracks"]] == [2]


def test_tracks_that_nobody_wants_are_still_followed_and_numbered():
    always, late = Recorder(sonar_settings()), Recorder(sonar_settings())
    late.topics = {"detections"}
    for block in range(5):
        assert len(report(always, block, SOURCE)) == 2 and len(report(late, block, SOURCE)) == 1
    late.topics = {"tracks"}
    assert report(late, 5, SOURCE)["tracks"] | {"run_id": ""} == report(always, 5, SOURCE)["tracks"] | {"run_id": ""}
    assert late.reporter.message_counts == always.reporter.message_counts


def test_a_short_silence_keeps_the_track():
    reporter, source = Recorder(sonar_settings()), made_up_source(10, (50, 0))
    for block in range(3):
        report(reporter, block, source)
    assert reporter.age(5)
    assert [(track["id"], track["state"]) for track in report(reporter, 6, source)["tracks"]["tracks"]] == [
        (1, "confirmed")
    ]


def test_a_source_without_error_bars_costs_only_itself_and_echo_of_counts_the_rest():
    bad = dataclasses.replace(SOURCE, covariance=((math.inf,) * 3,) * 3)
    detections = detections_of(bad, SOURCE, *(dataclasses.replace(SOURCE, echo_of=index) for index in (1, 0)))
    detections.drop_degenerate()
    for waveform, expected in ((None, [None, 0, None]), ({"kind": "cw", "frequency_hz": 450}, [None] * 3)):
        message, _ = Recorder(sonar_settings(waveform=waveform)).report(block_at(0), detections)
        assert [source["echo_of"] for source in message["sources"]] == expected


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_the_message_holds_exactly_what_the_estimator_returns(scale):
    block = (scale * paper_blocks(1)[0]).astype("c8")
    estimate = Estimator(Array.uniform_linear(8, 1.5, 1500), 100, 450, order=4).estimate(block)
    [(message, _)] = reports(processed(sonar_settings(4), [Block(block, block_at(0))]), sonar_settings(4))
    expected = [{key: getattr(source, key, None) for key in message["sources"][0]} for source in estimate.sources]
    assert len(expected) == 4 and message["sources"] == json.loads(json.dumps(expected))


def test_interference_is_published_and_messages_without_it_still_parse():
    figures = {"interference_db": 20.1, "blanked_fraction": 0.02, "cut_short": True}
    jammed = detections_of(SOURCE, interferers=(Interferer(-35.0, 0.1, 20.0),), **figures)
    detections, tracks = Recorder(sonar_settings()).report(block_at(0), jammed)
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
