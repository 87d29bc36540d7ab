"""How the demo plays each built-in scene."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Show:
    title: str
    speed: float
    """Times real time: a sonar's blocks last over a second each."""
    snapshots: int | None
    """None if the blocks are dwells."""
    order: int


SHOWS = {
    "paper": Show("the paper's four targets on an 8-sensor sonar", speed=4, snapshots=128, order=4),
    "crossing": Show("sonar targets that cross in bearing and frequency", speed=8, snapshots=128, order=2),
    "radar": Show("a 24 GHz FMCW radar with a triangular sweep", speed=1, snapshots=256, order=2),
    "traffic": Show("vehicles and a walker in clutter, on a 77 GHz radar chip", speed=1, snapshots=None, order=1),
    "pulsed": Show("aircraft in clutter, on a pulsed radar", speed=1, snapshots=None, order=1),
}
