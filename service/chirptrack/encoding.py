"""Encoders that also take NumPy's numbers and tables."""

from typing import Any

import msgspec
import numpy as np


def _as_python(value: Any) -> Any:
    return value.tobytes() if isinstance(value, np.ndarray) else value.item()


to_json = msgspec.json.Encoder(enc_hook=_as_python).encode
"""It writes null for what is not finite."""
to_msgpack = msgspec.msgpack.Encoder(enc_hook=_as_python).encode
