"""Subscribers and real Stone Soup trackers against the running service, over an encrypted output."""

import itertools
import math
from datetime import datetime

import numpy as np
import pytest
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToElevationBearingRange
from stonesoup.types.state import State

from chirptrack.simulation import Simulator, load_scene
from chirptrack_clients import Curve, Detections, Status, Subscriber
from chirptrack_clients.security import write_key_pair
from chirptrack_clients.stone_soup import ChirptrackReader
from tests.support.docs import example
from tests.support.service import TIMEOUT_S, Service
from tests.support.tracking import Recorder, block_at, detections_of, made_up_source, sonar_scene, sonar_settings

# To the right of boresight, and moving further right.
SCENE = sonar_scene([{"doa_deg": 30, "doa_rate_deg_per_s": 0.5, "frequency_hz": 460, "chirp_rate_hz_per_s": 1}])


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (server_key, server_secret), (client_key, client_secret) = (write_key_pair(folder / name) for name in "ab")
    curve = Curve(client_secret, server_key)
    security = {"secret_key_file": server_secret, "output_clients": [client_key]}
    with Service(folder, {"security": security}, curve=curve) as service:
        yield service, service.sender(), curve


@pytest.fixture
def subscriber(running):
    service, _, curve = running
    with Subscriber(service.output_endpoint, curve=curve) as subscriber:
        assert subscriber.receive(TIMEOUT_S)
        yield subscriber


def play(running, blocks, carrier_hz, time_ns=None):
    """Each carrier starts an epoch of its own."""
    _, sender, _ = running
    sender.sample_rate_hz, sender.carrier_hz = 100, carrier_hz
    sender.send(Simulator(SCENE).read(128 * blocks), time_ns=time_ns)


def tracker_in_the_docs(subscriber):
    names = {"__name__": "docs"}
    exec(example("subscribing.md", "python", "MultiTargetTracker"), names)
    return names["make_tracker"](ChirptrackReader(subscriber, echoes=False, timeout_s=TIMEOUT_S))


def test_the_tracker_in_the_docs_keeps_three_tracks_for_the_three_crossing_targets(running, subscriber):
    _, sender, _ = running
    sender.sample_rate_hz, sender.carrier_hz = 100, 450.0005
    simulator, scans = Simulator(load_scene("crossing")), iter(tracker_in_the_docs(subscriber))
    ids = []
    for _ in range(80):
        sender.send(simulator.read(128))
        ids.append({track.id for track in next(scans)[1]})
    assert len(ids[16]) == 3 and ids[16:] == [ids[16]] * 64  # the third target starts in block 11


def test_the_tracker_in_the_docs(running, subscriber):
    tracker = tracker_in_the_docs(subscriber)
    play(running, 12, 450)
    *_, (_, (track,)) = itertools.islice(tracker, 12)
    assert math.degrees(track.state_vector[0]) == pytest.approx(-(30 + 0.5 * 11.5 * 1.28), abs=0.3)
    assert math.degrees(track.state_vector[1]) == pytest.approx(-0.5, abs=0.2)
    assert track.metadata["chirp_rate_hz_per_s"] == pytest.approx(1, abs=0.5)


def test_the_sign_agrees_with_stone_soups_own_geometry_and_time_never_goes_back(running, subscriber):
    # An array that faces north sees this target, 30 degrees to its right, in the north-east.
    facing_north = Cartesian2DToBearing(4, (0, 2), np.eye(1), rotation_offset=np.array([[0], [0], [math.pi / 2]]))
    play(running, 2, 450.001, time_ns=1_700_000_000 * 10**9)
    play(running, 1, 450.002, time_ns=0)
    scans = list(itertools.islice(ChirptrackReader(subscriber, facing_north, timeout_s=TIMEOUT_S), 3))
    (detection,) = scans[0][1]
    expected = detection.measurement_model.function(State([500, 0, 866, 0]))
    assert float(detection.state_vector[0]) == pytest.approx(float(expected[0]), abs=0.01)
    assert detection.measurement_model.covar()[0, 0] == pytest.approx(
        math.radians(detection.metadata["doa_std_deg"]) ** 2
    )
    assert [time.timestamp() - 1_700_000_000 for time, _ in scans] == pytest.approx([0.64, 1.92, 3.2], abs=1e-5)


def test_the_services_status_is_exactly_the_model(running, subscriber):
    play(running, 1, 450.003)
    status = running[0].wait_for_status(lambda status: status["channels"])
    assert Status.model_validate(status).model_dump(mode="json") == status
    assert subscriber.unreadable == 0


def test_the_reader_ends_when_no_block_comes(running):
    with Subscriber(running[0].output_endpoint) as without_keys:
        assert list(ChirptrackReader(without_keys, timeout_s=0.2)) == []


class Recorded:
    """Stands in for a subscriber, with one block."""

    def __init__(self, *sources):
        message, _ = Recorder(sonar_settings()).report(
            block_at(0, time_ns=1_700_000_000 * 10**9), detections_of(*sources)
        )
        self._messages = [Detections.model_validate(message)]

    def receive(self, timeout_s):
        return self._messages.pop() if self._messages else None


def test_naive_times_are_utc_without_a_zone():
    ((time, (detection,)),) = ChirptrackReader(Recorded(made_up_source(10, (50, 0))), naive_times=True)
    assert time == detection.timestamp == datetime(2023, 11, 14, 22, 13, 20)


def test_elevation_and_distance_agree_with_stone_soups_own_geometry(caplog):
    space = {"elevation_deg": 30.0, "elevation_std_deg": 0.5, "distance_m": 2.0, "distance_std_m": 0.1}
    recorded = Recorded(made_up_source(90, (50, 0), **space), made_up_source(10, (50, 0)))
    model = CartesianToElevationBearingRange(3, (0, 1, 2), np.eye(3))
    reader = ChirptrackReader(recorded, model, measures=("elevation", "bearing", "distance"))
    ((_, (detection,)),) = reader
    place = detection.measurement_model.inverse_function(detection)
    assert np.ravel(place).astype(float) == pytest.approx([0, -math.sqrt(3), 1])
    assert np.sqrt(np.diag(detection.measurement_model.covar())) == pytest.approx([*np.radians([0.5, 0.2]), 0.1])
    assert reader.incomplete == 1
    assert "no elevation_deg" in caplog.text


@pytest.mark.parametrize(("echoes", "count"), [(True, 2), (False, 1)])
def test_echoes_can_be_left_out(echoes, count):
    recorded = Recorded(made_up_source(10, (50, 9)), made_up_source(40, (45, 9), echo_of=0))
    ((_, detections),) = ChirptrackReader(recorded, echoes=echoes)
    assert len(detections) == count


@pytest.mark.parametrize(("options", "count"), [({}, 1), ({"ambiguous": True}, 2)])
def test_ambiguous_sources_are_left_out_unless_they_are_asked_for(options, count):
    recorded = Recorded(made_up_source(10, (50, 9)), made_up_source(40, (45, 9), doa_ambiguous=True))
    ((_, detections),) = ChirptrackReader(recorded, **options)
    assert len(detections) == count


@pytest.mark.parametrize("measures", ["bearing", ["azimuth"], ["elevation", "bearing"]])
def test_measures_must_be_known_and_suit_the_model(measures):
    with pytest.raises(ValueError, match="measures = "):
        ChirptrackReader(Recorded(), Cartesian2DToBearing(4, (0, 2), np.eye(1)), measures=measures)
