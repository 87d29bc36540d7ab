"""Encoders that also take NumPy's numbers."""

from operator import methodcaller

import msgspec

_as_python = methodcaller("item")

to_json = msgspec.json.Encoder(enc_hook=_as_python).encode
"""It writes null for what is not finite."""
to_msgpack = msgspec.msgpack.Encoder(enc_hook=_as_python).encode
