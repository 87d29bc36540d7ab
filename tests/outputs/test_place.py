import json
import math

import numpy as np
import pytest

from chirptrack.config import settings as configuration
from chirptrack.errors import InputError
from chirptrack.maths.detections import Interferer
from chirptrack.maths.earth import Chart, wrapped_deg
from chirptrack.modes import mode_of
from chirptrack.outputs.place.gpsd import Gpsd
from chirptrack.outputs.place.whereabouts import Whereabouts
from chirptrack.outputs.reporter import Reporter
from chirptrack_clients.messages import MODELS
from tests.support.tracking import (
    SONAR_ARRAY,
    Recorder,
    block_at,
    detections_of,
    established,
    made_up_source,
    sonar_settings,
)

MAST = {"name": "mast", "latitude_deg": 48.0, "longitude_deg": 11.0}
VEHICLE = {"gpsd": "127.0.0.1:1"}  # never connected to: the tests give the client its lines


def tpv(gpsd, time_s, **keys):
    notice = {"class": "TPV", "mode": 3, "time": str(time_s), "lat": 48.0, "lon": 11.0, "track": 90, "speed": 10}
    gpsd.take(json.dumps(notice | keys).encode(), time_s)


def vehicle(**sections):
    gpsd = Gpsd(VEHICLE["gpsd"])
    return gpsd, Whereabouts(sonar_settings(platform=VEHICLE, **sections), gpsd)


def test_the_chart_against_a_degree_of_latitude_and_the_convergence_of_meridians():
    chart = Chart(48, 11)
    assert chart.place(49, 11) == pytest.approx((111_200j, 0), abs=1)
    place_m, twist_deg = chart.place(48, 12)
    assert twist_deg == pytest.approx(-math.sin(math.radians(48)), abs=1e-3)
    assert chart.coordinates(place_m) == pytest.approx((48, 12, twist_deg))
    assert abs(Chart(0, 179.99).place(0, -179.99)[0]) == pytest.approx(2226.4, abs=0.1)


@pytest.mark.parametrize(
    ("mounting", "elevation_deg", "heading_deg", "true_deg"),
    [
        ({}, None, 350, 20),
        ({"yaw_deg": 90}, None, 80, 20),  # boresight is to the platform's left
        ({"roll_deg": 180}, None, 350, 320),
        ({"pitch_deg": 60}, 0.0, 350, 350 + 49.1066 - 360),  # tan 49.1 = tan 30 / cos 60
        ({"roll_deg": 90}, 30.0, 350, 350 + 33.6901 - 360),  # up has become right: tan 33.7 = tan 30 / cos 30
    ],
)
def test_true_bearings_stand_beside_the_arrays_own(mounting, elevation_deg, heading_deg, true_deg):
    recorder = Recorder(sonar_settings(array=SONAR_ARRAY | {"heading_deg": -10}, platform=MAST | mounting))
    height = {"elevation_deg": elevation_deg, "elevation_std_deg": elevation_deg and 1.0}
    jammer = Interferer(30.0, 0.1, -20.0, **height)
    source = made_up_source(30, (50, 0), **height | {"elevation_std_deg": None if elevation_deg is None else 1.0})
    messages = detections, tracks = recorder.report(block_at(0), detections_of(source, interferers=(jammer,)))
    for item in (*detections["sources"], *detections["interferers"], *tracks["tracks"]):
        assert (item["doa_deg"], item["true_bearing_deg"]) == pytest.approx((30, true_deg), abs=1e-3)
    for message in messages:
        assert message["platform"].items() >= (MAST | {"heading_deg": heading_deg, "stale": False}).items()
        assert MODELS[message["type"]].model_validate(message).model_dump(mode="json") == message


@pytest.mark.parametrize(
    ("platform", "words"),
    [
        ({"latitude_deg": 48}, "give both"),
        (MAST | VEHICLE, "keep one"),
        (MAST | {"latitude_deg": 91}, "latitude_deg"),
        ({"gpsd": "localhost"}, "a host and a port"),
        ({"name": "a\x1b[2J"}, "U+001B"),
    ],
)
def test_a_place_that_cannot_be_is_refused(platform, words):
    with pytest.raises(InputError, match=words.replace("+", r"\+")):
        configuration.settings_from_table({"array": SONAR_ARRAY, "platform": platform}, "site.toml")


def test_what_keeps_bearings_off_a_map_is_warned_of():
    assert "array.heading_deg" in Whereabouts(sonar_settings(platform=MAST)).warnings[0]
    assert "only `serve`" in Whereabouts(sonar_settings(platform=VEHICLE)).warnings[0]
    assert "output.tak" in Whereabouts(sonar_settings(output={"tak": "udp://127.0.0.1:1"})).warnings[0]
    assert Whereabouts(sonar_settings()).warnings == []


def test_a_position_is_carried_forward_and_then_said_to_be_stale():
    gpsd, whereabouts = vehicle()
    assert whereabouts.at(0)["latitude_deg"] is None
    for time_s in (0, 1):
        tpv(gpsd, time_s)
    soon, late = whereabouts.at(1.5), whereabouts.at(4.5)
    assert Chart(48, 11).place(soon["latitude_deg"], soon["longitude_deg"])[0] == pytest.approx(5, abs=0.05)
    assert (soon["heading_deg"], soon["stale"]) == (90, False)
    assert (late["longitude_deg"], late["heading_deg"], late["stale"]) == (11, None, True)


def test_the_course_is_a_heading_only_once_the_vehicle_has_driven_and_holds_while_it_stands():
    gpsd, whereabouts = vehicle()
    speeds_m_s, headings_deg = [0, 1, 10, 10, 10, 0, 0, 0, *[1.5] * 8], []
    for time_s, speed_m_s in enumerate(speeds_m_s):
        tpv(gpsd, time_s, speed=speed_m_s, track=90 if speed_m_s > 2 else 17 * time_s)
        headings_deg.append(whereabouts.at(time_s + 0.6)["heading_deg"])
    assert headings_deg[:2] == [None] * 2 and headings_deg[4:9] == [90] * 5
    assert headings_deg[-1] is None  # it has crept for 12 m


def test_a_compass_beats_the_course_and_a_fixed_heading_beats_both():
    for array, expected_deg in (({}, 200), ({"heading_deg": 10}, 10)):
        gpsd, whereabouts = vehicle(array=SONAR_ARRAY | array)
        for time_s in (0, 1, 2):
            gpsd.take(b'{"class": "ATT", "heading": 200}', time_s)
            tpv(gpsd, time_s + 0.1)
        assert whereabouts.at(2.5)["heading_deg"] == expected_deg


def test_lines_that_hold_no_position_change_nothing():
    gpsd, whereabouts = vehicle()
    tpv(gpsd, 0)
    for line in (b"SSH-2.0", b"\xff", b"[]", b'{"class": "TPV", "mode": 1, "lat": 1, "lon": 1}', b'{"class": "TPV"}'):
        gpsd.take(line, 0.1)
    tpv(gpsd, 0.2, lat=1000)
    tpv(gpsd, 0.3, lat=1, device="another")
    assert whereabouts.at(0.5)["latitude_deg"] == pytest.approx(48)


def course_deg(time_s):
    """A half turn at 20 degrees a second, which takes a second to begin and to end."""
    times_s = np.arange(0, time_s, 0.01)
    return 300 + 0.01 * np.interp(times_s, [10, 11, 19, 20], [0, 20, 20, 0]).sum()


@pytest.mark.parametrize("every", [1, 15], ids=["steady", "a burst every 1.5 s"])
@pytest.mark.parametrize("array", [{"radius_m": 1.5}, {"spacing_m": 1.5}], ids=["circle", "line"])
@pytest.mark.parametrize("mode", [{}, {"survey": {}}], ids=["chirps", "survey"])
def test_tracks_hold_through_a_turn_that_gpsd_reports_once_a_second(mode, array, every):
    """Two emitters of one frequency, as far apart as the vehicle turns between two bursts.

    The line sees each for a part of the turn.
    """
    settings = sonar_settings(array={"sensors": 8, "speed_m_s": 1500, **array}, platform=VEHICLE, **mode)
    gpsd, recorder, random = Gpsd(VEHICLE["gpsd"]), Recorder(settings), np.random.default_rng(1)
    recorder.reporter = Reporter(mode_of(settings), [recorder], gpsd)
    ids, errors = {20: set(), 50: set()}, []
    for block in range(300):
        time_s = 0.1 * block + 0.05
        if block % 10 == 0:
            tpv(gpsd, time_s - 0.05, track=course_deg(time_s - 0.2) % 360)
        doas_deg = [wrapped_deg(true_deg - course_deg(time_s)) for true_deg in ids if block % every == 0]
        heard = [doa_deg for doa_deg in doas_deg if "radius_m" in array or abs(doa_deg) < 88]
        sources = [made_up_source(doa_deg, (50, 0), random, snr_db=10.0) for doa_deg in heard]
        info = block_at(block, sample_rate_hz=1280.0, input_rate_hz=1280.0, arrival_s=time_s + 0.05)
        detections = detections_of(*sources)
        detections.sources[["start_s", "duration_s", "bandwidth_hz", "doa_misfit_std_deg"]] = time_s - 0.02, 0.04, 9, 0
        message = recorder.report(info, detections)[1]
        for track in established(message["tracks"]):
            if track["source"] is not None:
                own_deg = heard[track["source"]]
                ids[round(own_deg + course_deg(time_s)) % 360].add(track["id"])
                error_deg = wrapped_deg(track["true_bearing_deg"] - own_deg - course_deg(time_s))
                errors.append(error_deg / math.hypot(track["doa_std_deg"], message["platform"]["heading_std_deg"]))
    assert [len(each) for each in ids.values()] == [1, 1]
    assert np.abs(errors).max() < 3
