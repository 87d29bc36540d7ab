"""TOML, for the service and for the bridges that read its configuration."""

import re
import tomllib
from typing import Any

_MAX_KEY_PARTS = 16

# A string that is never closed matches too, or the search would start again from each quote within it.
_COMMENT_OR_STRING = re.compile(
    "|".join(
        [
            r"#[^\n]*",
            r'"""(?:[^"\\]+|\\.|"(?!""))*"{0,5}',
            r"'''(?:[^']+|'(?!''))*'{0,5}",
            r'"(?:[^"\\\n]+|\\.)*"?',
            r"'[^'\n]*'?",
        ]
    ),
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{_MAX_KEY_PARTS}}}")


def parse_toml(text: str) -> dict[str, Any]:
    """`tomllib.loads`, whose memory grows as the square of a dotted key's length. A long one is a RecursionError."""
    if _DEEP_KEY.search(_COMMENT_OR_STRING.sub("_", text)):
        raise RecursionError(f"a dotted key has more than {_MAX_KEY_PARTS} parts")
    return tomllib.loads(text)
