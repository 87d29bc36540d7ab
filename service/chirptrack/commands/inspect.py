"""`chirptrack inspect`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName, OptionalConfig, Timeout, positive
from chirptrack.text import counted, one_line

if TYPE_CHECKING:
    from chirptrack.offline.inspection.report import Inspection

_LIVE_SECONDS = 2


def inspect(
    source: Annotated[
        list[str] | None,
        typer.Argument(
            help="A recording's file or files, or an endpoint such as tcp://host:5555; default: input.endpoint."
        ),
    ] = None,
    config: OptionalConfig = None,
    seconds: Annotated[float | None, typer.Option(help="How long to look: 2 s of a stream, or a whole file.")] = None,
    timeout: Timeout = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as one JSON object.")] = False,
    board: BoardName = None,
) -> None:
    """Say what a stream or a recording holds, and name what is wrong. Exits with 1 if anything is."""
    from chirptrack.config.settings import settings_from_table
    from chirptrack.offline.inspection.sources import inspect_recording, inspect_stream
    from chirptrack.offline.recordings.beside import locate
    from chirptrack.offline.recordings.opening import (
        open_recording,
        read_optional,
        states_array,
        with_stand_in_array,
    )

    is_recording = source and not (len(source) == 1 and "://" in source[0])
    paths, found = locate([Path(name) for name in source or []], config) if is_recording else ([], config)
    table, setup = read_optional(found, board)
    has_array = states_array(table)
    if paths:
        recording, settings = open_recording(paths, found, needs_array=False, board=board)
        report = inspect_recording(recording, settings, has_array, positive("--seconds", seconds))
    else:
        if source and isinstance(table.setdefault("input", {}), dict):
            table["input"]["endpoint"] = source[0]
        settings = settings_from_table(table if has_array else with_stand_in_array(table), config or "inspect")
        limits = positive("--seconds", seconds, _LIVE_SECONDS), positive("--timeout", timeout)
        report = inspect_stream(settings, has_array, *limits)
        report.notes += setup.remarks() if setup else []
    print(json.dumps(report.as_json()) if as_json else "\n".join(map(one_line, _lines(report))))
    if report.problems:
        raise typer.Exit(1)


def _lines(report: "Inspection") -> list[str]:
    from chirptrack.realtime.conditioning.meter import FLOOR_DBFS

    def level(dbfs: float) -> str:
        return "none" if dbfs <= FLOOR_DBFS else f"{dbfs:.1f}"

    lines = [f"source    {report.source}", f"format    {report.format}"]
    if facts := report.facts:
        lines[-1] += f", {counted(len(report.channels), 'channel')} of {facts['datatype']}"
        lines += _stream_lines(report)
        lines += ["", "channel   power dBFS   DC dBFS   clipped   coherence"]
        lines += [
            f"{channel:7} {level(power):>12} {level(dc):>9} {clipped:9.2%} {coherence:11.2f}"
            for channel, power, dc, clipped, coherence in report.channels
        ]
    findings = [*(f"problem: {each}" for each in report.problems), *(f"note: {each}" for each in report.notes)]
    return [*lines, "", *findings, *([] if report.problems else ["no problem found"])]


def _stream_lines(report: "Inspection") -> list[str]:
    from chirptrack.offline.recordings.sigmf_metadata import format_time

    facts = report.facts
    rate_hz, seen_hz, carrier_hz = facts["sample_rate_hz"], facts["arrival_rate_hz"], facts["carrier_hz"]
    rate = f"{rate_hz:,.10g} samples/s" if rate_hz else "not stated"
    duration = f", {report.duration_s:.4g} s" if report.duration_s else ""
    loss = f"{counted(facts['missing_snapshots'], 'snapshot')} in {counted(facts['breaks']['gap'], 'gap')}"
    return [
        f"rate      {rate}" + (f" (arriving at {seen_hz:,.0f})" if seen_hz else ""),
        f"carrier   {'not stated' if carrier_hz is None else f'{carrier_hz:,.12g} Hz'}",
        f"time      {'not stated' if facts['time_ns'] is None else format_time(facts['time_ns'])}",
        f"seen      {counted(facts['snapshots'], 'snapshot')}{duration}",
        f"lost      {'this format cannot show loss' if report.format == 'raw' else loss}",
        *report.mode_lines,
    ]
