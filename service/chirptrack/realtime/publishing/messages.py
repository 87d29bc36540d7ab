"""Numbering and encoding of the output messages.

`chirptrack_clients.messages` defines their contents. Building those models would cost more than tracking a block, so
the service encodes plain dictionaries, and the tests hold them to the models.
"""

from typing import Any

from chirptrack.realtime.encoding import to_json
from chirptrack_clients.messages import VERSION

Encoded = tuple[bytes, bytes]
"""A message's two ZeroMQ parts: topic and JSON."""


class Topic:
    """The messages of one topic in one run."""

    def __init__(self, name: str, run_id: str) -> None:
        self.name, self._topic, self._run_id = name, name.encode(), run_id
        self.sequence = 0
        """Of the next message."""

    def encode(self, fields: dict[str, Any]) -> Encoded:
        message = {"type": self.name, "version": VERSION, "run_id": self._run_id, "sequence": self.sequence, **fields}
        payload = to_json(message)
        self.sequence += 1
        return self._topic, payload

    def skip(self) -> None:
        """Count a message that nobody would have received."""
        self.sequence += 1
