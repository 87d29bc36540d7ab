"""The demo `hunt`: three stations, each a real service, and `fuse`."""

import cmath
import contextlib
import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from chirptrack.config import Settings
from chirptrack.config.core import HttpSettings
from chirptrack.errors import InputError
from chirptrack.fusion.run import FusionRun
from chirptrack.fusion.table import cells
from chirptrack.maths.earth import Chart, wrapped_deg
from chirptrack.modes import mode_of
from chirptrack.offline.demo.play import wait_until_ready
from chirptrack.offline.demo.service import running_service
from chirptrack.offline.demo.shows import Show
from chirptrack.realtime.runtime.kernels import compile_kernels
from chirptrack.simulation import Scene, Simulator
from chirptrack.simulation.streaming import PacedSender
from chirptrack.sockets import free_ports
from chirptrack.terminal import plain_table
from chirptrack.text import in_hertz
from chirptrack_clients import Fix, FramePublisher, Subscriber

_CHART = Chart(48.0, 11.0)
_SNR_DB, _SNR_RANGE_M = 6.0, 2000.0
# However short the run, it lasts until each voice has a fix, unless that takes this much longer.
_PATIENCE_S = 60.0
_NEAR_M = 300.0


class _Voice(NamedTuple):
    name: str
    place_m: complex
    frequency_hz: float


class _Mast(NamedTuple):
    name: str
    place_m: complex
    heading_deg: float


MASTS = _Mast("west", -2000, 20), _Mast("east", 2000, 135), _Mast("north", 3464j, 260)
# Two share a channel, so most of the places where bearings cross hold nobody.
VOICES = (
    _Voice("walker", -300 + 300j, 446.00625e6),
    _Voice("cyclist", 1000 + 2500j, 446.00625e6),
    _Voice("base", -1100 + 1800j, 446.04375e6),
)


def scene_at(mast: _Mast, voices: Sequence[_Voice] = VOICES) -> Scene:
    twist_deg = _CHART.coordinates(mast.place_m)[2]
    targets = []
    for voice in voices:
        range_m, angle_rad = cmath.polar(voice.place_m - mast.place_m)
        doa_deg = wrapped_deg(90 - math.degrees(angle_rad) - twist_deg - mast.heading_deg)
        snr_db = _SNR_DB - 20 * math.log10(range_m / _SNR_RANGE_M)
        targets.append({"doa_deg": doa_deg, "snr_db": snr_db, "frequency_hz": voice.frequency_hz, "bandwidth_hz": 10e3})
    array = {"sensors": 5, "radius_m": 0.25, "heading_deg": mast.heading_deg}
    keys = {"sample_rate_hz": 100e3, "carrier_hz": 446.02e6, "array": array, "targets": targets}
    return Scene.model_validate(keys | {"seed": MASTS.index(mast)})


def sections_at(mast: _Mast) -> dict[str, dict[str, Any]]:
    latitude_deg, longitude_deg, _ = _CHART.coordinates(mast.place_m)
    platform = {"name": mast.name, "latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    return {"survey": {}, "platform": platform, "workers": {"count": 1}}


def miss_m(fix: Fix, voice: _Voice) -> float:
    return abs(_CHART.place(fix.latitude_deg, fix.longitude_deg)[0] - voice.place_m)


def hunt(seconds: float, speed: float | None, console: Console) -> None:
    """Run for this long, which may be infinity, or until Ctrl-C."""
    console.print(Text.assemble(("chirptrack", "bold"), ": three stations, 4 km apart, place three voices"))
    scenes = list(map(scene_at, MASTS))
    settings = Settings.model_validate(scenes[0].hardware() | sections_at(MASTS[0]))
    compile_kernels(mode_of(settings), say=console.print)  # or each service would
    with contextlib.ExitStack() as stack:
        publishers = [stack.enter_context(FramePublisher("tcp://127.0.0.1:*")) for _ in MASTS]
        services = []
        for mast, scene, publisher in zip(MASTS, scenes, publishers, strict=True):
            show = Show(mast.name, sections_at(mast))
            services.append(service := stack.enter_context(running_service(scene, show, publisher.endpoint, False)))
        for service, publisher in zip(services, publishers, strict=True):
            with Subscriber(service.output_endpoint, "status") as subscriber:
                wait_until_ready(service, subscriber, publisher, console)
        run = stack.enter_context(FusionRun([service.output_endpoint for service in services]))
        endpoint, http = f"tcp://127.0.0.1:{free_ports([0])[0]}", HttpSettings(port=0)
        messages = run.go_live([None] * len(MASTS), endpoint, http, None)
        console.print(f"3 simulators -> 3 services -> fuse, over ZeroMQ; fixes on {endpoint}")
        console.print(Text.assemble("Plan: ", (f"{run.url}/", f"bold underline link {run.url}/"), "\n"))
        pool, stop = stack.enter_context(ThreadPoolExecutor(len(MASTS))), Event()
        stack.callback(stop.set)
        senders = [
            PacedSender(Simulator(scene), each, speed or 1) for scene, each in zip(scenes, publishers, strict=True)
        ]
        sending = [pool.submit(sender.run, math.inf, stop) for sender in senders]
        fixes: Sequence[Fix] = ()
        end_s = time.monotonic() + seconds
        live = Live(get_renderable=lambda: _comparison(fixes), console=console, transient=True)
        with contextlib.suppress(KeyboardInterrupt), live if console.is_interactive else contextlib.nullcontext():
            for _ in run.publish(messages):
                for service, future in zip(services, sending, strict=True):
                    service.check()
                    if future.done():
                        future.result()
                fixes = message.fixes if (message := run.atlas.contents[0]) else ()
                if time.monotonic() > end_s and all(_fix_of(voice, fixes) for voice in VOICES):
                    break
                if time.monotonic() > end_s + _PATIENCE_S:
                    raise InputError("the demo's stations have not placed every voice: try a lower --speed")
    placed = sum(_fix_of(voice, fixes) is not None for voice in VOICES)
    console.print(_comparison(fixes), f"\n{placed} of {len(VOICES)} voices placed, by {run.fuser.book.started} fixes.")
    console.print("To place emitters with your own stations, read docs/maps.md.", style="dim")


def _fix_of(voice: _Voice, fixes: Sequence[Fix]) -> Fix | None:
    return min((fix for fix in fixes if miss_m(fix, voice) < _NEAR_M), key=lambda fix: miss_m(fix, voice), default=None)


def _comparison(fixes: Sequence[Fix]) -> Table:
    table = plain_table(["Voice", "Channel"], ["Fix", "Latitude", "Longitude", "Within (m)", "Off by (m)"])
    for voice in VOICES:
        found = [*cells(fix)[:4], f"{miss_m(fix, voice):.1f}"] if (fix := _fix_of(voice, fixes)) else ["none yet"]
        table.add_row(voice.name, in_hertz(voice.frequency_hz), *found)
    return table
