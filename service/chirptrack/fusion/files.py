"""Stations' messages from files of JSON lines."""

import codecs
import heapq
import io
import json
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from chirptrack.errors import InputError
from chirptrack.fusion.fuser import INTERVAL_S, Fuser
from chirptrack.text import counted
from chirptrack_clients.messages import Tracks

_MAX_LINE_CHARACTERS = 1 << 24

Warn = Callable[[str], object]


def fuse_files(fuser: Fuser, paths: Sequence[Path], from_start: bool, warn: Warn) -> Iterator[dict[str, Any]]:
    """Each fixes message. The files are aligned by `time_ns` if all have it, and otherwise by their starts."""
    readers = [_messages(path, warn) for path in paths]
    firsts = [next(reader) for reader in readers]
    times_ns = [first.time_ns for first in firsts if first.time_ns is not None]
    start_ns = min(times_ns) if len(times_ns) == len(paths) and not from_start else None
    if times_ns and start_ns is None and not from_start:
        warn("only some of the files have times, so all are taken to start together")
    streams = [
        _timed(number, chain([first], reader), start_ns)
        for number, (first, reader) in enumerate(zip(firsts, readers, strict=True))
    ]
    spans_s: dict[int, tuple[float, float]] = {}
    now_s, due_s = -math.inf, -math.inf

    def message() -> dict[str, Any]:
        return fuser.fuse(now_s, None if start_ns is None else start_ns + round(1e9 * now_s))

    for time_s, number, tracks in heapq.merge(*streams, key=lambda each: each[:2]):
        if spans_s and time_s > now_s >= due_s:
            yield message()
            due_s = max(due_s + INTERVAL_S, now_s + INTERVAL_S / 2)
        fuser.feeds[number].take(tracks, now_s := time_s)
        spans_s[number] = spans_s.get(number, (now_s,))[0], now_s
    yield message()
    starts_s, ends_s = zip(*spans_s.values(), strict=True)
    if start_ns is not None and max(starts_s) > min(ends_s):
        warn("the files' times do not all overlap: if they began together or the emitters kept still, add --from-start")


def _timed(number: int, messages: Iterator[Tracks], start_ns: int | None) -> Iterator[tuple[float, int, Tracks]]:
    """Where a restart takes a file's clock back, it carries on from where it was."""
    last_s, shift_s = -math.inf, 0.0
    for message in messages:
        time_s = message.time_s if start_ns is None or message.time_ns is None else (message.time_ns - start_ns) / 1e9
        if start_ns is None and last_s == -math.inf:
            shift_s = -time_s
        shift_s = max(shift_s, last_s - time_s) if start_ns is None or message.time_ns is None else 0.0
        yield (last_s := max(last_s, time_s + shift_s)), number, message


def _messages(path: Path, warn: Warn) -> Iterator[Tracks]:
    """The tracks messages, of which there must be some. One with no platform has that of its detections."""
    platform, count, bad_lines, first_bad = None, 0, 0, 0
    for number, line in enumerate(_lines(path), 1):
        try:
            fields = json.loads(line) if line.strip() else {"type": None}
            if fields["type"] == "detections":
                platform = fields.get("platform")
            elif fields["type"] == "tracks":
                message = Tracks.model_validate(fields | {"platform": fields.get("platform") or platform})
                if abs(message.time_s) > 1e12 or abs(message.time_ns or 0) >= 2**63:
                    raise ValueError
                count += 1
                yield message
        except (ValueError, TypeError, KeyError, RecursionError):
            bad_lines, first_bad = bad_lines + 1, first_bad or number
    if not count:
        raise InputError(f"{path} holds no tracks message: give the JSON lines that `process` or `listen` prints")
    if bad_lines:
        warn(f"{path}: passed over {counted(bad_lines, 'line')} that held no message, from line {first_bad}")


def _lines(path: Path) -> Iterator[str]:
    """Windows PowerShell saves what a program prints as UTF-16."""
    try:
        with path.open("rb") as file:
            is_wide = file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", "replace")
            while line := text.readline(_MAX_LINE_CHARACTERS):
                yield line.lstrip("\ufeff")
    except OSError as error:
        remedy = "give a file, or an endpoint such as tcp://127.0.0.1:5556"
        raise InputError(f"cannot read {path}: {error.strerror}; {remedy}") from None
