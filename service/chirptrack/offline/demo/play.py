"""One run of the demo."""

import contextlib
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from chirptrack.errors import InputError
from chirptrack.offline.demo import view
from chirptrack.offline.demo.scoreboard import Scoreboard
from chirptrack.offline.demo.service import ChildService, ServiceExited, running_service
from chirptrack.offline.demo.shows import SHOWS, Show
from chirptrack.simulation import Scene, Simulator, load_scene
from chirptrack.simulation.streaming import PacedSender
from chirptrack.terminal import health_line
from chirptrack.text import one_line
from chirptrack_clients import Detections, FramePublisher, Status, Subscriber, Tracks

_TICK_S = 0.1
_PIPED_INTERVAL_S = 3.0
# However short the run, it lasts long enough to confirm a track, unless no block comes for this long.
_MIN_BLOCKS, _PATIENCE_S = 4, 30.0


def play(name: str, seconds: float, speed: float | None, console: Console) -> None:
    """Run a built-in scene for this long, which may be infinity, or until Ctrl-C."""
    show, scene = SHOWS[name], load_scene(name)
    speed = speed or show.speed
    simulator = Simulator(scene)
    board = Scoreboard(simulator)
    pace = "in real time" if speed == 1 else f"at {speed:g}x real time"
    console.print(Text.assemble(("chirptrack", "bold"), f": {show.title}, {pace}"))
    with (
        FramePublisher("tcp://127.0.0.1:*") as publisher,
        _ready_service(scene, show, publisher, console) as (service, subscriber),
        ThreadPoolExecutor(1) as sender,
    ):
        console.print(f"simulator -> service -> subscriber, over ZeroMQ; output on {service.output_endpoint}")
        console.print(Text.assemble("Live page: ", (service.url, f"bold underline link {service.url}"), "\n"))
        stop = Event()
        try:
            sending = sender.submit(PacedSender(simulator, publisher, speed).run, math.inf, stop)
            with contextlib.suppress(KeyboardInterrupt), _Screen(console, board, seconds) as screen:
                while not sending.done() and (screen.left_s > 0 or board.blocks < _MIN_BLOCKS):
                    service.check()
                    if screen.left_s < -_PATIENCE_S:
                        reason = screen.status.reason if screen.status else "it sends no status"
                        raise InputError(f"the demo's service has estimated only {board.blocks} blocks: {reason}")
                    message = subscriber.receive(_TICK_S)
                    if isinstance(message, Status):
                        screen.status = message
                    elif isinstance(message, Detections | Tracks):
                        board.take(message)
                    screen.refresh()
        finally:
            stop.set()
        sending.result()
    console.print(view.comparison(board), "", board.summary(), sep="\n")
    others = ", ".join(other for other in (*SHOWS, "hunt") if other != name)
    console.print(f"\nMore to see: chirptrack demo --scene with one of {others}", style="dim")
    console.print("To connect your own array, read docs/front-end.md.", style="dim")


@contextlib.contextmanager
def _ready_service(
    scene: Scene, show: Show, publisher: FramePublisher, console: Console
) -> Iterator[tuple[ChildService, Subscriber]]:
    for usual_ports in (True, False):
        with (
            running_service(scene, show, publisher.endpoint, usual_ports) as service,
            Subscriber(service.output_endpoint, on_notice=lambda notice: None) as subscriber,
        ):
            try:
                wait_until_ready(service, subscriber, publisher, console)
            except ServiceExited:
                if usual_ports:  # another program may have taken one since it was found free
                    continue
                raise
            yield service, subscriber
            return


def wait_until_ready(
    service: ChildService, subscriber: Subscriber, publisher: FramePublisher, console: Console
) -> None:
    is_warm, has_explained = False, False
    with console.status("Starting the service") as spinner:
        while not (is_warm and publisher.wait_for_subscriber(0)):
            service.check()
            status = subscriber.receive(_TICK_S)
            if isinstance(status, Status):
                is_warm = status.health != "starting"
                reason = Text(f"Starting the service: {one_line(status.reason)}")
                if not is_warm:
                    spinner.update(reason + Text(f" ({status.uptime_s:.0f} s)", "dim"))
                if not console.is_terminal and "compil" in status.reason and not has_explained:
                    console.print(reason, soft_wrap=True)
                    has_explained = True


class _Screen:
    """Redrawn in place on a terminal; a table every few seconds in a pipe."""

    def __init__(self, console: Console, board: Scoreboard, seconds: float) -> None:
        self.status: Status | None = None
        self._console, self._board = console, board
        self._live = Live(console=console, auto_refresh=False, transient=True) if console.is_interactive else None
        self._end_s = time.monotonic() + seconds
        self._due_s = 0.0

    @property
    def left_s(self) -> float:
        return self._end_s - time.monotonic()

    def __enter__(self) -> "_Screen":
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._live.stop()

    def refresh(self) -> None:
        board, now_s = self._board, time.monotonic()
        if now_s < self._due_s:
            return
        progress = f"block {board.blocks}, {board.time_s:.1f} s into the scene"
        if self._live:
            health = health_line(self.status) if self.status else Text()
            left = "" if self.left_s == math.inf else f"{max(0, self.left_s):.0f} s left; "
            footer = Text(f"{progress}; {left}Ctrl-C stops", "dim")
            self._live.update(Group(view.bearing_scale(board), "", view.comparison(board), "", health, footer))
            self._live.refresh()
            # From the end of the drawing, or a slow machine would draw after every message and never catch up.
            self._due_s = time.monotonic() + _TICK_S
        elif board.blocks:
            self._due_s = now_s + _PIPED_INTERVAL_S
            self._console.print(progress.capitalize(), view.comparison(board), "", sep="\n")
