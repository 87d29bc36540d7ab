"""The stations, their bearings and the fixes, drawn to scale with north up."""

import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from chirptrack.fusion.atlas import Atlas, lines, outline
from chirptrack.fusion.triangulation import MAX_RANGE_M
from chirptrack.maths.earth import Chart
from chirptrack.text import in_hertz
from chirptrack_clients.messages import Fix, Station

_WIDTH, _HEIGHT, _MARGIN = 900, 680, 110  # in pixels
_LONE_SPAN_M, _MIN_SPAN_M = 10_000.0, 5.0
_INK, _GREY = "#1c2330", "#8a93a3"
_COLOURS = "#d9480f", "#1971c2", "#2b8a3e", "#9c36b5", "#c2255c", "#0c8599", "#a07400"


class _Sheet:
    """It is scaled to hold these places, each a latitude and a longitude."""

    def __init__(self, places: Sequence[tuple[float, float]]) -> None:
        self._chart = Chart(*places[0]) if places else Chart(0, 0)
        places_m = np.array([self._chart.place(*each)[0] for each in places] or [0j])
        places_m = places_m[np.abs(places_m) < 2 * MAX_RANGE_M]
        east_m, north_m = places_m.real, places_m.imag
        self._centre_m = complex(east_m.min() + east_m.max(), north_m.min() + north_m.max()) / 2
        least_m = _MIN_SPAN_M if len(places_m) > 1 else _LONE_SPAN_M
        self.pixel_m = max(
            np.ptp(east_m) / (_WIDTH - 2 * _MARGIN), max(np.ptp(north_m), least_m) / (_HEIGHT - 2 * _MARGIN)
        )
        self.svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img")
        self.svg.attrib |= {"font-family": "sans-serif", "font-size": "14"}
        self.add("rect", width="100%", height="100%", fill="#fbfbf9")

    def pixel(self, place: tuple[float, float]) -> complex:
        offset = (self._chart.place(*place)[0] - self._centre_m) / self.pixel_m
        return complex(_WIDTH, _HEIGHT) / 2 + offset.conjugate()

    def add(self, tag: str, **attributes: object) -> Element:
        return SubElement(self.svg, tag, {key.replace("_", "-"): str(value) for key, value in attributes.items()})

    def path(self, pixels: Sequence[complex], colour: str, **style: object) -> None:
        points = " ".join(f"{each.real:.1f},{each.imag:.1f}" for each in pixels)
        self.add("polyline", points=points, **{"fill": "none", "stroke": colour, **style})

    def label(self, at: complex, text: str, colour: str = _INK, anchor: str = "middle") -> None:
        halo = {"stroke": "#fbfbf9", "stroke_width": 4, "paint_order": "stroke"}
        self.add("text", x=f"{at.real:.1f}", y=f"{at.imag:.1f}", fill=colour, text_anchor=anchor, **halo).text = text


def plan(atlas: Atlas) -> bytes:
    """As SVG."""
    message, ended = atlas.contents
    stations = [each for each in (message.stations if message else ()) if each.latitude_deg is not None]
    fixes = [*ended, *(message.fixes if message else ())]
    sheet = _Sheet([*map(_place, fixes), *map(_place, sorted(stations, key=lambda each: each.state != "ok"))])
    for line in lines(message) if message else ():
        style = {"stroke_opacity": 0.55} if line.bearing.fix else {"stroke_dasharray": "6 5"}
        sheet.path(list(map(sheet.pixel, line.ends)), _colour(line.bearing.fix), **style)
    for station in stations:
        at, colour = sheet.pixel(_place(station)), _INK if station.state == "ok" else _GREY
        sheet.path([at - 9j, at + 8 + 6j, at - 8 + 6j, at - 9j], colour, fill=colour)
        sheet.label(at + 24j, station.name + f" ({station.state})" * (station.state != "ok"), colour)
    for fix in fixes:
        at, colour = sheet.pixel(_place(fix)), _colour(None if fix in ended else fix.id)
        corners = list(map(sheet.pixel, outline(fix)))
        sheet.path(corners, colour, fill=colour, fill_opacity=0.2)
        sheet.add("circle", cx=f"{at.real:.1f}", cy=f"{at.imag:.1f}", r=2.5, fill=colour)
        top = complex(at.real, max(at.imag - 40, min(each.imag for each in corners)) - 7)
        sheet.label(top, f"{fix.id}: {in_hertz(fix.frequency_hz)}".rstrip(": ") + " (ended)" * (fix in ended), colour)
    _draw_key(sheet, [each for each in (message.stations if message else ()) if each not in stations])
    return bytes(tostring(sheet.svg, "utf-8"))


def _draw_key(sheet: _Sheet, absent: list[Station]) -> None:
    most_m = sheet.pixel_m * _WIDTH / 5
    decade_m = 10.0 ** math.floor(math.log10(most_m))
    bar_m = decade_m * max(step for step in (1, 2, 5) if step * decade_m <= most_m)
    left = complex(24, _HEIGHT - 24)
    right = left + bar_m / sheet.pixel_m
    sheet.path([left - 6j, left, right, right - 6j], _INK)
    sheet.label((left + right) / 2 - 8j, f"{bar_m / 1000:g} km" if bar_m >= 1000 else f"{bar_m:g} m")
    key = "North is up. Ellipses hold 95 %. A dashed bearing has no fix."
    sheet.label(complex(_WIDTH - 24, _HEIGHT - 24), key, _GREY, "end")
    for row, station in enumerate(absent):
        sheet.label(complex(24, 30 + 20 * row), f"{station.name} ({station.state})", _GREY, "start")


def _place(item: Fix | Station) -> tuple[float, float]:
    return item.latitude_deg or 0.0, item.longitude_deg or 0.0


def _colour(fix: int | None) -> str:
    return _GREY if fix is None else _COLOURS[(fix - 1) % len(_COLOURS)]
