"""Reading the configuration again, and making ready for it while the old one still runs (docs/operations.md)."""

import logging
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.modes.base import Mode
from chirptrack.realtime.ingest.receiver import Receiver
from chirptrack.realtime.runtime.kernels import COMPILING, Compiler, missing_warm_ups
from chirptrack.realtime.runtime.pipeline import Pipeline

_log = logging.getLogger(__name__)

# Clients are connected through these.
_FIXED = "output.endpoint", "output.ros_frame", "http.", "security."
# The tracks outlive a change to these.
_LIGHT = (
    *("output.", "health.", "log.level", "array.heading_deg"),
    *(f"platform.{key}" for key in ("name", "latitude_deg", "longitude_deg", "gpsd", "heading_std_deg")),
)
_CLOSING_S = 5.0  # a terminal's SIGHUP may come this long before it has gone


class Hangup:
    """Tells the SIGHUP that asks for a reload from that of a terminal that closes, which `nohup` has us outlive."""

    def __init__(self) -> None:
        self.is_pending = False
        self._heard_s = -math.inf
        self._needs_terminal = _has_terminal() and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
        signal.signal(signal.SIGHUP, self._hear)

    @property
    def has_closed_terminal(self) -> bool:
        return self._needs_terminal and time.monotonic() < self._heard_s + _CLOSING_S and not _has_terminal()

    def _hear(self, *_: object) -> None:
        self.is_pending, self._heard_s = True, time.monotonic()


def _has_terminal() -> bool:
    with suppress(OSError):
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
        return True
    return False


def values_of(settings: Settings) -> dict[str, Any]:
    """By section.key. A file that the stages read, such as a calibration, counts as another once it is rewritten."""
    values: dict[str, Any] = {name: True for name, section in settings if section is not None}
    for name, section in settings:
        for key, value in section or ():
            if isinstance(value, Path) and name not in ("output", "security"):
                with suppress(OSError):
                    value = value, value.stat().st_mtime_ns
            values[f"{name}.{key}"] = value
    return values


class Reload:
    """One attempt, which the main loop advances. Until `take`, it has changed nothing, and `close` undoes it."""

    mode: Mode

    def __init__(
        self, read: Callable[[], Settings], old: dict[str, Any], make_pipeline: Callable[[Mode], Pipeline]
    ) -> None:
        self.is_ready = False
        self.changed: list[str] = []
        self.values = old
        self._pipeline: Pipeline | None = None
        self._undo = ExitStack()
        self._steps = self._prepare(read, old, make_pipeline)

    def advance(self) -> bool:
        """Whether it is ready, or has failed and said why."""
        try:
            next(self._steps)
        except StopIteration:
            return True
        except Exception as error:
            refuse(error)
            return True
        return False

    def take(self) -> Pipeline | None:
        """The warm pipeline, with its input still closed. None if the old one will do."""
        self._undo.pop_all()
        return self._pipeline

    def close(self) -> None:
        self._undo.close()

    def _prepare(
        self, read: Callable[[], Settings], old: dict[str, Any], make_pipeline: Callable[[Mode], Pipeline]
    ) -> Iterator[None]:
        settings = read()
        self.mode, self.values = mode_of(settings), values_of(settings)
        self.changed = [key for key in old | self.values if old.get(key) != self.values.get(key)]
        if fixed := [key for key in self.changed if key.startswith(_FIXED)]:
            raise InputError(f"only a restart can change {', '.join(fixed)}: restart, or undo that")
        if not all(key.startswith(_LIGHT) for key in self.changed):
            if {"input.endpoint", "input.bind"} & set(self.changed) and settings.input.bind:
                Receiver(settings).close()
            yield from self._compile()
            self._pipeline = self._undo.enter_context(closing(make_pipeline(self.mode)))
            self._pipeline.start()
            _log.info("warming new workers; the old settings hold until they are ready")
            while not self._pipeline.warm_up():
                yield
        self.is_ready = True

    def _compile(self) -> Iterator[None]:
        if missing := missing_warm_ups(self.mode):
            _log.warning("%s", COMPILING)
            compiler = self._undo.enter_context(closing(Compiler(missing)))
            while not compiler.is_done():
                yield
            self._undo.close()


def refuse(error: Exception) -> None:
    _log.error(
        "the configuration was not reloaded: %s",
        error,
        exc_info=not isinstance(error, InputError),
        extra={"kind": str(error)},
    )
