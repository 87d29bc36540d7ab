"""The service's configuration file, for a bridge that needs the same facts. The service checks the rest."""

import json
import os
import re
from typing import Any, TypeVar

from chirptrack_clients.toml import parse_toml

Value = TypeVar("Value", int, float, str, bool, list)

_MAX_FILE_BYTES = 1 << 20


class ServiceConfig:
    """Raises ValueError, with one line for the user, for a file or a key that cannot be read."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            with open(path, "rb") as file:
                data = file.read(_MAX_FILE_BYTES)
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}; check the path") from None
        # What matters here is ASCII, so dropping all else reads every encoding in which an editor may have saved it.
        text = re.sub(r"\r+\n?", "\n", re.sub(rb"[\0\x1a]|^[^\t-~]+", b"", data).decode("ascii", "replace"))
        try:
            self._table = json.loads(text) if text.lstrip().startswith("{") else parse_toml(text)
        except (ValueError, RecursionError) as error:
            remedy = "give the service's configuration; `chirptrack configure` makes one from a radar's .cfg"
            raise ValueError(f"cannot read {path} ({error}): {remedy}") from None

    def get(self, name: str, kind: type[Value]) -> Value | None:
        """The value of "section.key", from the environment if that overrides it, as it does for the service."""
        section, key = name.split(".")
        table = self._table.get(section)
        value: Any = os.environ.get(f"CHIRPTRACK_{section}__{key}".upper())
        if not value and (value := table.get(key) if isinstance(table, dict) else None) is None:
            return None
        try:
            meant = json.loads(value.lower()) if isinstance(value, str) and kind is not str else value
            if type(meant) is kind or (kind in (int, float) and type(meant) in (int, float) and kind(meant) == meant):
                return kind(meant)
        except (ValueError, OverflowError):
            pass
        raise ValueError(f"{self.path}: {name} = {value!r} is unusable; `chirptrack serve --check` says why")

    def require(self, name: str, kind: type[Value]) -> Value:
        if (value := self.get(name, kind)) is None:
            raise ValueError(f"{self.path} has no {name}: add it, or make the file with `chirptrack configure`")
        return value

    def channels(self) -> int:
        """How many the service expects in its input."""
        if (stated := self.get("input.channels", int)) is not None:
            return stated
        if self.get("conditioning.channel_map", list):
            return self.require("input.channels", int)  # a map need not name the last one
        return len(self.get("array.positions_m", list) or ()) or self.require("array.sensors", int)

    def output_options(self) -> dict[str, Any]:
        """The bridge's options that meet the service's `[input]`."""
        options = {
            "endpoint": self.get("input.endpoint", str),
            "push": (self.get("input.socket", str) or "").strip().lower() == "pull",
            "connect": self.get("input.bind", bool),
        }
        if options["connect"] and isinstance(endpoint := options["endpoint"], str):
            options["endpoint"] = re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", endpoint)
        return {name: value for name, value in options.items() if value}
