"""`chirptrack fuse`."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from chirptrack.commands.frontend import interrupt_at_termination, say, writing
from chirptrack.commands.process import check_outputs
from chirptrack.errors import InputError
from chirptrack.text import counted

if TYPE_CHECKING:
    from rich.table import Table

    from chirptrack.fusion.atlas import Atlas
    from chirptrack_clients import Curve

Value = TypeVar("Value")

MAX_INPUTS = 32
ENDPOINT, HTTP = "tcp://127.0.0.1:5557", "127.0.0.1:9465"
_SAVE_S = 2.0

_log = logging.getLogger(__name__)


def fuse(
    inputs: Annotated[list[str], typer.Argument(help="Each station's output endpoint, or a file of its JSON lines.")],
    geojson: Annotated[Path | None, typer.Option(help="Keep the stations, bearings and fixes in this file.")] = None,
    plan: Annotated[Path | None, typer.Option(help="Keep a drawing of them in this .svg file.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print no fixes.")] = False,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Take the files to start together, whatever their times.")
    ] = False,
    endpoint: Annotated[
        str | None, typer.Option("--endpoint", "-e", help=f"Where to publish live fixes. Default: {ENDPOINT}.")
    ] = None,
    http: Annotated[str | None, typer.Option(help=f"Where to serve the plan and metrics. Default: {HTTP}.")] = None,
    tak: Annotated[str | None, typer.Option(help="Send live fixes to this udp://, tcp:// or tls:// address.")] = None,
    secret_key: Annotated[Path | None, typer.Option(help="This client's .key_secret, for encrypted stations.")] = None,
    server_key: Annotated[
        list[Path] | None, typer.Option(help="The stations' .key: one for all, or one for each in order.")
    ] = None,
) -> None:
    """Cross several stations' tracks into positions, and show those, or print them as JSON lines when piped."""
    from rich.live import Live

    from chirptrack.config.core import HttpSettings, LogSettings, checked_endpoint, checked_tak_address, host_and_port
    from chirptrack.fusion.files import fuse_files
    from chirptrack.fusion.run import FusionRun
    from chirptrack.outputs.lines import JsonLines
    from chirptrack.realtime.monitoring.health import is_private
    from chirptrack.realtime.runtime.logs import start_logging

    is_live = _are_endpoints(inputs)
    live_options = {"endpoint": endpoint, "http": http, "tak": tak, "secret-key": secret_key, "server-key": server_key}
    for flag, value in ({"from-start": from_start} if is_live else live_options).items():
        if value:
            raise InputError(f"--{flag} is for {'files' if is_live else 'running stations'}: leave it out")
    if plan and plan.suffix.lower() != ".svg":
        raise InputError(f"--plan {plan}: give a name that ends in .svg")
    check_outputs([geojson, plan], [] if is_live else list(map(Path, inputs)))
    start_logging(LogSettings())
    interrupt_at_termination()
    with FusionRun([_checked("input", checked_endpoint, each) for each in inputs] if is_live else inputs) as run:
        if not quiet and not sys.stdout.isatty():
            run.sinks.append(JsonLines(sys.stdout))
        if is_live:
            endpoint = _checked("--endpoint", checked_endpoint, endpoint or ENDPOINT)
            host, port = _checked("--http", host_and_port, http or HTTP)
            keys, tak = (
                _keys(secret_key, server_key or [], len(inputs)),
                tak and _checked("--tak", checked_tak_address, tak),
            )
            messages = run.go_live(keys, endpoint, HttpSettings(host=host, port=port), tak)
            _log.info("fixes on %s, plan and metrics at %s", endpoint, run.url)
            if not is_private(endpoint):
                _log.warning("--endpoint %s is open to the network without encryption", endpoint)
        else:
            messages = fuse_files(run.fuser, list(map(Path, inputs)), from_start, lambda text: _log.warning("%s", text))
        due_s = time.monotonic()
        screen = Live(get_renderable=lambda: _table(run.atlas, with_ended=not is_live))
        is_shown = not quiet and sys.stdout.isatty()
        with contextlib.suppress(*[KeyboardInterrupt] * is_live), screen if is_shown else contextlib.nullcontext():
            start_logging(LogSettings())  # again, so that its lines scroll above the table
            for _ in run.publish(messages):
                if is_live and time.monotonic() >= due_s:
                    due_s = time.monotonic() + _SAVE_S
                    try:
                        _save(run.atlas, geojson, plan)
                    except InputError as error:
                        _log.warning("%s", error)
    if not is_live and not run.was_placed:
        raise InputError("no station has both a place and a heading: set them, and make the files again")
    _save(run.atlas, geojson, plan)
    started = run.fuser.book.started
    say(f"{counted(len(inputs), 'station')}: {started:,} {'fix' if started == 1 else 'fixes'}")


def _are_endpoints(inputs: list[str]) -> bool:
    kinds = {"://" in each for each in inputs}
    if len(kinds) > 1:
        raise InputError("the inputs are both endpoints and files: give one kind")
    if len(inputs) > MAX_INPUTS:
        raise InputError(f"there are {len(inputs)} inputs: give at most {MAX_INPUTS}")
    if twice := next((each for each in inputs if inputs.count(each) > 1), None):
        raise InputError(f"{twice} is named twice: give each station once")
    return kinds.pop()


def _checked(name: str, check: Callable[[str], Value], text: str) -> Value:
    try:
        return check(text)
    except ValueError as error:
        raise InputError(f"{name} {text}: {error}") from None


def _keys(secret_key: Path | None, server_keys: list[Path], count: int) -> "list[Curve | None]":
    from chirptrack_clients.security import curve_from

    if len(server_keys) not in (0, 1, count):
        raise InputError(f"--server-key is given {len(server_keys)} times: give it once, or once for each input")
    try:
        keys = [curve_from(secret_key, key) for key in server_keys] or [curve_from(secret_key, None)]
    except ValueError as error:
        raise InputError(str(error)) from None
    return keys * (count // len(keys))


def _table(atlas: "Atlas", with_ended: bool) -> "Table":
    from chirptrack.fusion.table import fix_table

    message, ended = atlas.contents
    return fix_table([*ended * with_ended, *(message.fixes if message else ())])


def _save(atlas: "Atlas", geojson_path: Path | None, plan_path: Path | None) -> None:
    """A map that watches a file never finds half of it."""
    from chirptrack.fusion.atlas import geojson
    from chirptrack.fusion.plan import plan

    for path, render in ((geojson_path, geojson), (plan_path, plan)):
        with writing(path):
            if path and path.exists() and not path.is_file():
                path.write_bytes(render(atlas))
            elif path:
                (draft := path.resolve().with_name(f".{path.name}.new")).write_bytes(render(atlas))
                draft.replace(path.resolve())
