"""How the demo plays each built-in scene."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Show:
    title: str
    sections: dict[str, dict[str, Any]]
    """Of the service's configuration, beside those that describe the scene's hardware."""
    speed: float = 1
    """Times real time: a sonar's blocks last over a second each."""


def _windows(snapshots: int, order: int) -> dict[str, dict[str, Any]]:
    return {"window": {"snapshots": snapshots}, "estimator": {"order": order}}


_DWELLS = {"estimator": {"order": 1}}

SHOWS = {
    "paper": Show("the paper's four targets on an 8-sensor sonar", _windows(128, order=4), speed=4),
    "crossing": Show("sonar targets that cross in bearing and frequency", _windows(128, order=2), speed=8),
    "band": Show("every emitter in a radio band, on five antennas", {"survey": {}}),
    "radar": Show("a 24 GHz FMCW radar with a triangular sweep", _windows(256, order=2)),
    "traffic": Show("vehicles and a walker in clutter, on a 77 GHz radar chip", _DWELLS),
    "pulsed": Show("aircraft in clutter, on a pulsed radar", _DWELLS),
    "passive": Show("aircraft, on a passive radar that listens to an FM station", {"estimator": {"order": 2}}),
    "pings": Show("a diver and a boat, on an active sonar", _DWELLS, speed=4),
    "room": Show("three people and their reflections, on a 60 GHz radar chip", _DWELLS),
    "drive": Show("traffic beside a guard rail, from a car that moves", _DWELLS),
}
