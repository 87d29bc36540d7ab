"""The lines of a .cfg: one command each, with its fields in a fixed order."""

import math
import re

from chirptrack.errors import InputError

_MAX_USES = 4096  # of one command
_ALL_SUBFRAMES = -1


def is_cfg(text: str) -> bool:
    return bool(re.search(r"(?im)^(\w+:/>)?[^\S\n]*(profileCfg|channelCfg|dfeDataOutputMode)[^\S\n]+[^\s=]", text))


class Commands:
    def __init__(self, text: str) -> None:
        self._lines: dict[str, list[tuple[int, list[str]]]] = {}
        for number, line in enumerate(text.replace("\u2212", "-").splitlines(), 1):
            # A file that was copied from a terminal keeps its prompts.
            if words := re.split(r"%|#|//", re.sub(r"^\w+:/>", "", line))[0].split():
                if words[0].lower() == "flushcfg":
                    self._lines.clear()
                self._lines.setdefault(words[0].lower(), []).append((number, words[1:]))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._lines

    def words(self, name: str) -> list[str]:
        """The fields of a command's last use, in lower case."""
        return [word.lower() for word in self._lines[name.lower()][-1][1]] if name in self else []

    def every(self, name: str, fields: int) -> list[list[float]]:
        """Each use of a command, which must have at least so many fields."""
        uses, lines = [], self._lines.get(name.lower(), [])
        if len(lines) > _MAX_USES:
            raise InputError(f"{name} is given over {_MAX_USES:,} times: keep the lines that the radar uses")
        for number, words in lines:
            try:
                uses.append([float(int(word, 16) if word.lower().startswith("0x") else word) for word in words])
            except (ValueError, OverflowError):
                uses.append([math.nan])
            if len(words) < fields or not all(abs(value) < 1e12 for value in uses[-1]):
                raise InputError(f"line {number}: give {name} {fields} plain numbers, with decimal points and spaces")
        return uses

    def last(self, name: str, fields: int, default: list[float] | None = None) -> list[float]:
        if uses := self.every(name, fields):
            return uses[-1]
        if default is None:
            raise InputError(f"there is no {name}: give the whole file that was sent to the radar")
        return default

    def of_subframe(self, name: str, fields: int, subframe: int) -> list[float]:
        """The fields that follow the subframe's number, which older SDKs leave out. Empty if there is no such use."""
        uses = [use if len(use) > fields else [_ALL_SUBFRAMES, *use] for use in self.every(name, fields)]
        return next((use[1 : fields + 1] for use in reversed(uses) if use[0] in (_ALL_SUBFRAMES, subframe)), [])
