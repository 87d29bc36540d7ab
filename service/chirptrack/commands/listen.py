"""`chirptrack listen`."""

import contextlib
import json
import math
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack_clients import Message, Subscriber

_TICK_S = 0.2
# Status comes every second, so a longer silence means that the service is not there.
_SILENCE_S = 3.0


def listen(
    endpoint: Annotated[
        str, typer.Option("--endpoint", "-e", help="The service's output endpoint.")
    ] = "tcp://127.0.0.1:5556",
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Take the endpoint from the service's configuration.")
    ] = None,
    topic: Annotated[
        list[str] | None, typer.Option(help="Print only detections, tracks, status or fixes, as JSON. May be repeated.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines, even on a terminal.")] = False,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many messages.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    secret_key: Annotated[Path | None, typer.Option(help="This client's .key_secret, for an encrypted output.")] = None,
    server_key: Annotated[Path | None, typer.Option(help="The service's .key, for an encrypted output.")] = None,
) -> None:
    """Show a running service's tracks in a live table, or its messages as JSON lines when piped."""
    from chirptrack_clients import Subscriber
    from chirptrack_clients.messages import MODELS
    from chirptrack_clients.security import curve_from

    if config is not None:
        from chirptrack.config import load_settings

        endpoint = load_settings(config).output.endpoint.replace("//*:", "//127.0.0.1:")
    as_json = as_json or bool(topic) or not sys.stdout.isatty()
    try:
        subscriber = Subscriber(
            endpoint,
            [name.lower() for name in topic or MODELS],
            curve=curve_from(secret_key, server_key),
            on_notice=_warn if as_json else lambda notice: None,
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    silence = f"nothing is coming from {endpoint}: check that the service is running, and any keys"
    with subscriber, contextlib.suppress(KeyboardInterrupt):
        messages = _messages(subscriber, count or math.inf, math.inf if seconds is None else seconds)
        (_print_lines if as_json else _show_table)(subscriber, messages, silence)


def _warn(notice: object) -> None:
    from chirptrack.text import one_line

    print(f"warning: {one_line(notice)}", file=sys.stderr)


def _messages(subscriber: "Subscriber", count: float, seconds: float) -> Iterator["Message | None"]:
    """Each message, and None for each tick without one."""
    deadline_s = time.monotonic() + seconds
    while count > 0 and (left_s := deadline_s - time.monotonic()) > 0:
        message = subscriber.receive(min(_TICK_S, left_s))
        count -= message is not None
        yield message


def _print_lines(subscriber: "Subscriber", messages: Iterator["Message | None"], silence: str) -> None:
    warn_at_s = time.monotonic() + _SILENCE_S
    with contextlib.suppress(BrokenPipeError):  # as after `| head`
        for message in messages:
            if message is not None:
                warn_at_s = math.inf
                print(_plain_line(subscriber.latest_json), flush=True)
            elif time.monotonic() > warn_at_s:
                warn_at_s = math.inf
                _warn(silence)


def _plain_line(message: bytes) -> str:
    """The same JSON in one line of ASCII, since JSON allows some characters that a terminal obeys."""
    text = b" ".join(message.splitlines()).decode(errors="replace")
    return re.sub(r"[^\t -~]", lambda found: json.dumps(found[0])[1:-1], text)


def _show_table(subscriber: "Subscriber", messages: Iterator["Message | None"], silence: str) -> None:
    from rich.console import Group, RenderableType
    from rich.live import Live
    from rich.text import Text

    from chirptrack.fusion.table import fix_table
    from chirptrack.terminal import health_line, interferer_table, track_table
    from chirptrack.text import one_line
    from chirptrack_clients import Detections, Fixes, Interferer, Status, Tracks

    status: Status | None = None
    tracks: Tracks | None = None
    fixes: Fixes | None = None
    heard_s = time.monotonic()
    interferers: tuple[Interferer, ...] = ()

    def picture() -> Group:
        is_silent = time.monotonic() - heard_s > _SILENCE_S
        if fixes and not is_silent:
            return Group(fix_table(fixes.fixes) if fixes.fixes else "No fixes.")
        health = Text(one_line(silence), "red") if is_silent else health_line(status) if status else Text("connecting")
        current = tracks.tracks if tracks and not is_silent and (not status or status.run_id == tracks.run_id) else ()
        footer = f"{subscriber.lost} messages lost, {subscriber.restarts} service restarts"
        if subscriber.unreadable:
            footer += f", {subscriber.unreadable} unreadable messages"
        warnings = [Text(f"warning: {one_line(each)}", "yellow") for each in (status.warnings if status else ())]
        has_data = not is_silent and not (status and status.health == "no_data")
        jamming: list[RenderableType] = ["", interferer_table(interferers)] if interferers and has_data else []
        table = track_table(current) if current else "No tracks."
        return Group(health, *warnings, "", table, *jamming, "", Text(footer, "dim"))

    with Live(get_renderable=picture, refresh_per_second=1 / _TICK_S):
        for message in filter(None, messages):
            heard_s = time.monotonic()
            if isinstance(message, Status):
                status = message
            elif isinstance(message, Tracks):
                tracks = message
            elif isinstance(message, Detections):
                interferers = message.interferers
            else:
                fixes = message
