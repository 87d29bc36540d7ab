"""Telling which format a message is in, to name the setting when it is not the configured one."""

from collections.abc import Sequence
from typing import Literal

from chirptrack.realtime.ingest import pmt
from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import FrameError

Format = Literal["native", "gnuradio", "raw"]
NATIVE_TOPIC = b"frames"
LOOKS: dict[Format, str] = {
    "native": "chirptrack's native frames",
    "gnuradio": "GNU Radio messages with tags",
    "raw": "bare samples",
}
_MAX_KEY_BYTES = 255


def sniff(parts: Sequence[Buffer]) -> Format | None:
    """None if the message has the shape of no format."""
    if len(parts) == 3:
        return "native" if parts[0] == NATIVE_TOPIC else None
    if len(parts) != 1 and (len(parts) != 2 or len(parts[0]) > _MAX_KEY_BYTES):
        return None
    if parts[-1][:3] != pmt.MAGIC:
        return "raw"
    try:
        pmt.parse_header(parts[-1])
    except FrameError:
        return "raw"
    return "gnuradio"


def framing_error(parts: Sequence[Buffer], configured: Format, rule: str) -> FrameError:
    """For a message that breaks the configured format's `rule`."""
    found = sniff(parts)
    if found is None or found == configured or (found == "raw" and len(parts) == 2 and parts[0] == NATIVE_TOPIC):
        return FrameError("framing", f"a message of {len(parts)} part{'s' * (len(parts) != 1)} does not fit: {rule}")
    other_way = ", or turn on the sink's Pass Tags" if (configured, found) == ("gnuradio", "raw") else ""
    return FrameError(
        "framing",
        f'input.format = "{configured}", but this looks like {LOOKS[found]}: set it to "{found}"{other_way}',
    )
