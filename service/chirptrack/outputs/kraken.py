"""The tracks as the two files that the KrakenSDR's software serves (docs/maps.md).

Its CSV counts a bearing clockwise from ahead. Its XML, and the spectrum in its CSV, count anticlockwise.
"""

import math
from typing import Any, NamedTuple
from urllib.parse import parse_qs
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from chirptrack.config.core import ArraySettings
from chirptrack.maths.earth import wrapped_deg
from chirptrack.outputs.live.view import Reply
from chirptrack.outputs.place.whereabouts import Whereabouts

PATHS = CSV_PATH, XML_PATH = "/DOA_value.html", "/doa.xml"

# DF-Aggregator crosses bearings only if their frequencies are equal. Radio channels lie at multiples of this.
_RASTER_HZ, _LOWEST_RADIO_HZ = 1250.0, 1e6
_NEAR_HZ = 5000.0  # how far a narrow signal may be from the frequency that was asked for
# We estimate no spectrum of bearings, so each track is drawn as a peak of its own error bar, but no narrower than this.
_PEAK_DB, _MIN_WIDTH_DEG = 30.0, 2.0


class _Result(NamedTuple):
    bearing_deg: float
    """Clockwise from ahead."""
    snr_db: float
    frequency_hz: float
    spectrum_db: np.ndarray

    @property
    def confidence_db(self) -> float:
        """The spectrum's peak over its mean."""
        return float(self.spectrum_db.max() - 10 * np.log10(np.mean(10 ** (self.spectrum_db / 10))))


def respond(
    target: str, message: dict[str, Any], time_ns: int, whereabouts: Whereabouts, array: ArraySettings
) -> Reply:
    """For a path of `PATHS` with its query, and the body of a tracks message."""
    path, _, query = target.partition("?")
    try:
        asked_hz = [float(each) for each in parse_qs(query).get("frequency_hz", [])[:1]]
    except ValueError:
        return Reply(400, {"Content-Type": "text/plain"}, b"frequency_hz: give a number, such as 433.92e6\n")
    platform: dict[str, Any] = message["platform"] or whereabouts.blank
    # Neither file can say that the place is stale or the heading unknown.
    is_lost = platform["stale"] or (whereabouts.turns and platform["heading_deg"] is None)
    tracks = [] if is_lost else [each for each in message["tracks"] if each["state"] != "tentative"]
    results = [
        _result(track, platform, whereabouts, *asked_hz)
        for track in sorted(tracks, key=lambda track: -track["snr_db"])
        if track["doa_deg"] is not None
        and all(abs(track["frequency_hz"] - hz) <= max(_NEAR_HZ, (track["bandwidth_hz"] or 0) / 2) for hz in asked_hz)
    ]
    latitude, longitude = (f"{platform[key] or 0:.7f}" for key in ("latitude_deg", "longitude_deg"))
    name = platform["name"] or "chirptrack"
    station = _Station(name, time_ns // 10**6, latitude, longitude, platform["heading_deg"] or 0.0)
    if path == XML_PATH:
        kind, body = "application/xml", _xml(station, results[0] if results else None)
    else:
        layout = "UCA" if array.radius_m else "ULA" if array.spacing_m else "Custom"
        kind, body = "text/plain; charset=utf-8", "".join(_line(station, each, layout) for each in results).encode()
    return Reply(200, {"Content-Type": kind, "Cache-Control": "no-store"}, body)


class _Station(NamedTuple):
    name: str
    time_ms: int
    latitude: str
    longitude: str
    heading_deg: float


def _result(
    track: dict[str, Any], platform: dict[str, Any], whereabouts: Whereabouts, hz: float | None = None
) -> _Result:
    bearing_deg = float(whereabouts.from_ahead_deg(track["doa_deg"], track["elevation_deg"] or 0.0)) % 360
    width_deg = max(_MIN_WIDTH_DEG, math.hypot(track["doa_std_deg"], platform["heading_std_deg"] or 0))
    peak = np.exp(-0.5 * (wrapped_deg(np.arange(360.0) + bearing_deg) / width_deg) ** 2)
    raster_hz = _RASTER_HZ if track["frequency_hz"] >= _LOWEST_RADIO_HZ else 1.0
    frequency_hz = raster_hz * round(track["frequency_hz"] / raster_hz) if hz is None else hz
    return _Result(bearing_deg, track["snr_db"], frequency_hz, 10 * np.log10(1 + (10 ** (_PEAK_DB / 10) - 1) * peak))


def _line(station: _Station, result: _Result, layout: str) -> str:
    """Its readers split at every comma, and know no quotes."""
    name, heading = station.name.replace(",", ";").replace('"', "'"), f"{station.heading_deg:.2f}"
    fields = [str(station.time_ms), f"{result.bearing_deg:.2f}", f"{result.confidence_db:.2f}", f"{result.snr_db:.1f}"]
    fields += [f"{result.frequency_hz:.0f}", layout, "0", name, station.latitude, station.longitude, heading, heading]
    return ", ".join([*fields, "GPS", *"RRRR", *(f"{each:.2f}" for each in result.spectrum_db)]) + " \n"


def _xml(station: _Station, result: _Result | None) -> bytes:
    """DF-Aggregator gives up on a station whose file it cannot read, so no track is one with no confidence."""
    shown = result or _Result(0.0, -100.0, 0.0, np.zeros(1))
    values = {
        "STATION_ID": station.name,
        "TIME": station.time_ms,
        "GPS_TIME": station.time_ms,
        "FREQUENCY": round(shown.frequency_hz / 1e6, 6),
        "LOCATION": {
            "LATITUDE": station.latitude,
            "LONGITUDE": station.longitude,
            "HEADING": f"{station.heading_deg:.2f}",
            "SPEED": 0,
        },
        "DOA": f"{-shown.bearing_deg % 360:.2f}",
        "PWR": f"{shown.snr_db + 100:.1f}",
        "CONF": round(100 * shown.confidence_db),
        **dict.fromkeys(("LATENCY", "PROCESSING_TIME", "ADC_OVERDRIVE", "NUM_CORRELATED_SOURCES"), 0),
        "SNR_DB": f"{shown.snr_db:.1f}",
    }
    return bytes(tostring(_element("DATA", values), "utf-8"))


def _element(tag: str, value: object, parent: Element | None = None) -> Element:
    element = Element(tag) if parent is None else SubElement(parent, tag)
    if isinstance(value, dict):
        for item in value.items():
            _element(*item, element)
    else:
        element.text = str(value)
    return element
