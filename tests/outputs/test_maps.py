"""Cursor-on-Target and the KrakenSDR's files, against cases worked by hand."""

import contextlib
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest
import takproto

from chirptrack.errors import InputError
from chirptrack.outputs import kraken
from chirptrack.outputs.place.whereabouts import BLANK_PLATFORM, Whereabouts
from chirptrack.outputs.sink import Report
from chirptrack.outputs.tak import TakLink, fix_events, track_events
from chirptrack.tracking.base import BLANK_TRACK, radar_fields
from chirptrack_clients import Tracks
from tests.support.outside import program
from tests.support.service import TIMEOUT_S
from tests.support.stations import Emitter, Post, coordinates, fused, sight, track, triangle
from tests.support.tracking import sonar_settings

NAME = 'A, "B" <i>&amp; ø'
# Boresight is to the north-east, and the signal is 45 degrees to its right: due east.
MAST = Post(NAME, 0j, heading_deg=45)
EAST = track(7, 45.0, frequency_hz=433_500_310.0, snr_db=12.0, bandwidth_hz=10e3)


def drawn(*tracks, post=MAST):
    return list(track_events(Tracks(**post.holding(tracks, 0))))


def place_of(event):
    return float(event.find("point").get("lat")), float(event.find("point").get("lon"))


def corners(event):
    return [tuple(map(float, link.get("point").split(","))) for link in event.iter("link")]


def test_a_bearing_is_a_line_and_a_radars_track_a_point():
    seen = track(8, 0.0, radar=radar_fields([100.0], [1.0]), x_m=0.0, y_m=100.0, xy_covariance=[[1, 0], [0, 1]])
    station, line, point = drawn(EAST, seen, track(9, 0.0, state="tentative"))
    assert [each.get("type") for each in (station, line, point)] == ["a-f-G-E-S", "u-d-f", "a-u-G"]
    assert corners(line)[0] == place_of(station) == (48, 11)
    assert sight(*corners(line)) == pytest.approx((90, 10_000), abs=0.02)
    assert sight((48, 11), place_of(point)) == pytest.approx((315, 100), abs=0.02)  # to the left of north-east
    assert float(point.find("point").get("ce")) == pytest.approx(2.45, abs=0.1)
    start, stale = (datetime.fromisoformat(line.get(key)) for key in ("start", "stale"))
    assert (stale - start).total_seconds() == 10 and len({each.get("uid") for each in (station, line, point)}) == 3


def test_taks_own_protocol_takes_the_events():
    station, line = (takproto.functions.xml2message(ElementTree.tostring(each)).cotEvent for each in drawn(EAST))
    assert (station.lat, station.lon, station.detail.contact.callsign) == (48, 11, NAME)
    assert line.staleTime - line.startTime == pytest.approx(10_000, abs=1) and line.detail.xmlDetail.count("<link") == 2


def test_nothing_is_drawn_from_a_stale_or_unknown_place():
    for platform in ({"stale": True}, {"latitude_deg": None}):
        assert drawn(EAST, post=Post("a", 0j, platform=platform)) == []


def test_a_fix_is_a_point_in_its_ellipse():
    point, ellipse = fix_events(fused(triangle(), [Emitter(1000j)], 1)[-1])
    assert sight(place_of(point), coordinates(1000j))[1] < 20 and corners(ellipse)[0] == corners(ellipse)[-1]
    farthest_m = max(sight(place_of(point), corner)[1] for corner in corners(ellipse))
    assert farthest_m == pytest.approx(float(point.find("point").get("ce")), abs=0.1)


def publish(link):
    report = Report()
    report.fields["tracks"] = MAST.holding([EAST], 0)
    link.publish("tracks", report)


def callsigns(stream):
    data = b""
    while data.count(b"</event>") < 2:
        data += stream.recv(1 << 16)
    events = (ElementTree.fromstring(each + b"</event>") for each in data.split(b"</event>")[:2])
    return [event.find("detail/contact").get("callsign") for event in events]


def test_a_server_that_has_gone_is_an_error_that_names_it():
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = TakLink(address := f"tcp://127.0.0.1:{server.getsockname()[1]}")
        publish(link)
        with server.accept()[0] as client:
            assert callsigns(client) == [NAME, f"{NAME} 433.500 MHz"]
    with pytest.raises(InputError, match=f"cannot send to {address}"), contextlib.closing(link):
        for _ in range(1000):
            publish(link)


def test_tls_takes_pytaks_own_variables(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([program("openssl"), *request.split(), "-keyout", key, "-out", certificate], capture_output=True)
    for name, path in {"CERT": certificate, "KEY": key, "CAFILE": certificate}.items():
        monkeypatch.setenv(f"PYTAK_TLS_CLIENT_{name}", str(path))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificate)
    context.load_cert_chain(certificate, key)
    context.verify_mode = ssl.CERT_REQUIRED
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(TIMEOUT_S)
        accepted = pool.submit(lambda: context.wrap_socket(server.accept()[0], server_side=True))
        with contextlib.closing(TakLink(f"tls://127.0.0.1:{server.getsockname()[1]}")) as link:
            publish(link)
            with accepted.result() as client:
                assert callsigns(client)[0] == NAME


def kraken_file(target, *tracks, **platform):
    settings, message = sonar_settings(), MAST.holding([BLANK_TRACK | each for each in tracks], 0)
    message["platform"] = BLANK_PLATFORM | message["platform"] | platform
    return kraken.respond(target, message, 1_700_000_000_123_456_789, Whereabouts(settings), settings.array)


def test_the_csv_counts_clockwise_and_its_spectrum_anticlockwise():
    reply = kraken_file("/DOA_value.html", track(8, -100.0, snr_db=3.0), EAST)
    first, second = (line.split(",") for line in reply.body.decode().splitlines())
    assert reply.headers["Content-Type"].startswith("text/plain") and len(first) == len(second) == 377
    fields = [each.strip() for each in first]
    assert [float(fields[column]) for column in (0, 1, 3, 4, 8, 9, 10)] == [1700000000123, 45, 12, 433.5e6, 48, 11, 45]
    assert (fields[5], fields[7], fields[12:17]) == ("ULA", "A; 'B' <i>&amp; ø", ["GPS", *"RRRR"])
    assert np.argmax(np.array(first[17:], float)) == 315 and float(second[1]) == 260


def test_the_xml_gives_df_aggregator_the_true_bearing_and_a_frequency_that_stations_agree_on():
    other = track(8, -100.0, snr_db=3.0, frequency_hz=434.0004e6)
    for query, true_deg, mhz in (("", 90, "433.5"), ("?frequency_hz=434.001e6", 305, "434.001")):
        text = ElementTree.fromstring(kraken_file("/doa.xml" + query, other, EAST).body).findtext
        assert (float(text("LOCATION/HEADING")) + 360 - float(text("DOA"))) % 360 == true_deg
        assert (text("STATION_ID"), text("FREQUENCY"), int(text("TIME"))) == (NAME, mhz, 1700000000123)
        assert int(text("CONF")) > 10 and float(text("PWR")) > 10  # its default thresholds
    assert kraken_file("/doa.xml?frequency_hz=high").status == 400


def test_with_no_track_or_a_stale_place_the_files_hold_no_bearing():
    for tracks, platform in (([], {}), ([EAST], {"stale": True})):
        assert kraken_file("/DOA_value.html", *tracks, **platform).body == b""
        assert ElementTree.fromstring(kraken_file("/doa.xml", *tracks, **platform).body).findtext("CONF") == "0"
