"""`chirptrack demo`."""

import math
import sys
from typing import Annotated

import typer

from chirptrack.commands.frontend import interrupt_at_termination
from chirptrack.errors import InputError
from chirptrack.offline.demo.shows import SHOWS

_SCENES = *SHOWS, "hunt"
_TERMINAL_S, _PIPED_S = 30.0, 8.0


def demo(
    seconds: Annotated[
        float | None,
        typer.Option(
            help=f"How long to run once ready; 0 runs until Ctrl-C. Default: {_TERMINAL_S:g}, or {_PIPED_S:g} if piped."
        ),
    ] = None,
    scene: Annotated[str, typer.Option(help=f"One of {', '.join(_SCENES)}.")] = "paper",
    speed: Annotated[float | None, typer.Option(help="Times real time. Each scene has its own default.")] = None,
) -> None:
    """See it work: a simulator, the service and a subscriber over real sockets, with the results beside the truth."""
    from rich.console import Console

    from chirptrack.offline.demo.play import play

    if scene.lower() not in _SCENES:
        raise InputError(f"--scene {scene}: use {', '.join(_SCENES)}; `chirptrack simulate` plays a scene of your own")
    if seconds is not None and not seconds >= 0:
        raise InputError(f"--seconds {seconds:g}: give a positive time, or 0 to run until Ctrl-C")
    if speed is not None and not 0.1 <= speed <= 1000:
        raise InputError(f"--speed {speed:g}: use 0.1 to 1000")
    console = Console(highlight=False, markup=False, width=None if sys.stdout.isatty() else 100)
    if seconds is None:
        seconds = _TERMINAL_S if console.is_interactive else _PIPED_S
    interrupt_at_termination()
    if scene.lower() == "hunt":
        from chirptrack.offline.demo.hunt import hunt

        hunt(seconds or math.inf, speed, console)
    else:
        play(scene.lower(), seconds or math.inf, speed, console)
