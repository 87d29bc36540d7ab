"""Keeping an even spread of a stream of unknown length."""

from typing import Generic, TypeVar

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """At most `most` items: when it fills, every other one goes, and new ones are taken half as often."""

    def __init__(self, most: int) -> None:
        self.items: list[Item] = []
        self._most = most
        self._offered = 0
        self._stride = 1

    def wants_next(self) -> bool:
        """Call once for each item of the stream; if true, append it to `items`."""
        if len(self.items) >= self._most:
            self.items = self.items[::2]
            self._stride *= 2
        self._offered += 1
        return (self._offered - 1) % self._stride == 0
