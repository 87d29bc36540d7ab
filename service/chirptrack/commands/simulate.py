"""`chirptrack simulate`."""

import contextlib
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import interrupt_at_termination, say
from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.simulation import Scene
    from chirptrack_clients import FramePublisher

_STREAM = "Streaming"
_QUIET_WAIT_S = 1.0


def simulate(
    scene: Annotated[
        str, typer.Argument(help="A scene file, or a built-in scene as `demo --help` lists them.")
    ] = "paper",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a .sigmf-meta, .wav, .npy or .iq file; do not stream.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="How much of the scene. Default: its own `seconds`.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Of the noise. Default: the scene's.")] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", help="The service's configuration, whose input to feed.", rich_help_panel=_STREAM
        ),
    ] = None,
    endpoint: Annotated[
        str | None,
        typer.Option("--endpoint", "-e", help="Default: `tcp://127.0.0.1:5555`.", rich_help_panel=_STREAM),
    ] = None,
    bind: Annotated[
        bool | None, typer.Option("--bind/--connect", help="Default: bind.", rich_help_panel=_STREAM)
    ] = None,
    socket: Annotated[str | None, typer.Option(help="pub (the default) or push.", rich_help_panel=_STREAM)] = None,
    speed: Annotated[
        float, typer.Option(help="Times real time; 0 is as fast as the receiver reads.", rich_help_panel=_STREAM)
    ] = 1.0,
    secret_key: Annotated[
        Path | None, typer.Option(help="This client's .key_secret, for an encrypted input.", rich_help_panel=_STREAM)
    ] = None,
    server_key: Annotated[Path | None, typer.Option(help="The service's .key.", rich_help_panel=_STREAM)] = None,
) -> None:
    """Stream a scene of moving targets to the service, or write it to a file."""
    from chirptrack.simulation import load_scene
    from chirptrack_clients import FramePublisher
    from chirptrack_clients.security import curve_from

    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds {seconds:g}: give a positive time")
    if not 0 <= speed <= 1e9:
        raise InputError(f"--speed {speed:g}: give a factor such as 1 or 10, or 0 for no pacing")
    loaded = load_scene(scene)
    loaded = loaded if seed is None else loaded.model_copy(update={"seed": seed})
    seconds, clock = seconds or loaded.seconds or math.inf, loaded.clock
    snapshots = max(1, clock.snapshots_in(seconds, loaded.sample_rate_hz)) if seconds < math.inf else seconds
    _warn_of_silent_targets(loaded, seconds)
    if output is not None:
        if endpoint is not None:
            raise InputError("--output writes a file and --endpoint streams: keep one")
        if snapshots == math.inf:
            raise InputError("a file needs a length: give --seconds, or set seconds in the scene")
        _write(loaded, output, int(snapshots))
        return

    usual_endpoint, usual_socket, usual_bind = _sender_for(config)
    socket = (socket or usual_socket).lower()
    if socket not in ("pub", "push"):
        raise InputError(f"--socket {socket}: use pub or push")
    try:
        publisher = FramePublisher(
            endpoint or usual_endpoint,
            socket="pub" if socket == "pub" else "push",
            bind=usual_bind if bind is None else bind,
            lossless=not speed,
            curve=curve_from(secret_key, server_key),
        )
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None
    with publisher:
        _stream(loaded, publisher, snapshots, speed)


def _sender_for(config: Path | None) -> tuple[str, str, bool]:
    """The endpoint, socket and binding that pair with a service's input."""
    from chirptrack.config.boards import load_configuration
    from chirptrack.config.frontend import InputSettings

    source = InputSettings() if config is None else load_configuration(config).input
    if source.format != "native":
        raise InputError(f'{config} has input.format = "{source.format}", but the simulator sends "native": change it')
    return source.endpoint.replace("//*:", "//127.0.0.1:"), "pub" if source.socket == "sub" else "push", not source.bind


def _warn_of_silent_targets(scene: "Scene", seconds: float) -> None:
    from chirptrack.simulation.simulator import unheard_targets

    low_hz, high_hz = (scene.carrier_hz + edge_hz for edge_hz in scene.band_hz)
    for number in unheard_targets(scene, seconds):
        say(
            f"warning: targets[{number}] seems never to lie in the band, {low_hz:.10g} to {high_hz:.10g} Hz, "
            "so it is muted: check its frequency, which is absolute, or its range"
        )


def _write(scene: "Scene", path: Path, snapshots: int) -> None:
    from rich.console import Console
    from rich.progress import Progress

    from chirptrack.simulation.files import write_scene

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task("Simulating", total=snapshots)
        write_scene(scene, path, snapshots, lambda count: progress.advance(task, count))
    say(f"wrote {snapshots} snapshots of {scene.array.build().sensors} sensors to {path}")


def _stream(scene: "Scene", publisher: "FramePublisher", snapshots: float, speed: float) -> None:
    from chirptrack.simulation import Simulator
    from chirptrack.simulation.streaming import PacedSender

    simulator = Simulator(scene)
    stream = PacedSender(simulator, publisher, speed)
    interrupt_at_termination()
    with contextlib.suppress(KeyboardInterrupt):
        if not publisher.wait_for_subscriber(_QUIET_WAIT_S):
            say(f"waiting for the service to join at {publisher.endpoint}")
            publisher.wait_for_subscriber()
        say(f"streaming at {publisher.endpoint}; Ctrl-C stops")
        stream.run(snapshots)
    sent_s = simulator.sample_index / simulator.clock.mean_rate_hz(scene.sample_rate_hz)
    say(f"sent {simulator.sample_index} snapshots, {sent_s:g} s of the scene")
    if publisher.unsent_frames:
        say(f"warning: {publisher.unsent_frames} frames found no receiver ready, and were dropped")
    if stream.slipped_s:
        say(f"warning: the simulator fell {stream.slipped_s:.1f} s behind: write a file and `chirptrack replay` it")
