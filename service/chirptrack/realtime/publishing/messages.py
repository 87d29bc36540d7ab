"""Numbering and encoding of the output messages.

`chirptrack_clients.messages` defines their contents. Building those models would cost more than tracking a block, so
the service encodes plain dictionaries, and the tests hold them to the models.
"""

from typing import Any

import msgspec

from chirptrack_clients.messages import VERSION

Encoded = tuple[bytes, bytes]
"""A message's two ZeroMQ parts: topic and JSON."""

# It writes null for what is not finite. The hook is for NumPy's numbers.
_encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode


class Topic:
    """The messages of one topic in one run."""

    def __init__(self, name: str, run_id: str) -> None:
        self._name, self._topic, self._run_id = name, name.encode(), run_id
        self._sequence = 0

    def encode(self, fields: dict[str, Any]) -> Encoded:
        message = {"type": self._name, "version": VERSION, "run_id": self._run_id, "sequence": self._sequence, **fields}
        payload = _encode(message)
        self._sequence += 1
        return self._topic, payload
