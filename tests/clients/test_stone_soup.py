"""Subscribers and real Stone Soup trackers against the running service, over an encrypted output."""

import itertools
import math
import re

import numpy as np
import pytest
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.types.state import State

from chirptrack.simulation import Simulator
from chirptrack_clients import Curve, Status, Subscriber
from chirptrack_clients.security import write_key_pair
from chirptrack_clients.stone_soup import ChirptrackReader
from tests.support.outside import ROOT
from tests.support.service import TIMEOUT_S, Service
from tests.support.tracking import sonar_scene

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


def test_the_tracker_in_the_docs(running, subscriber):
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/subscribing.md").read_text(), re.DOTALL)
    names = {"__name__": "docs"}
    exec(next(each for each in code if "MultiTargetTracker" in each), names)
    tracker = names["make_tracker"](ChirptrackReader(subscriber, timeout_s=TIMEOUT_S))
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
