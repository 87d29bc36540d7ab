"""What a file's name says of its samples."""

import re
from pathlib import Path
from typing import NamedTuple

from chirptrack.realtime.ingest import datatypes

_SUFFIX_DATATYPES = {
    **{name: name for name in datatypes.DTYPES},
    **{name.removesuffix("_le"): name for name in datatypes.DTYPES if name.endswith("_le")},
    **dict.fromkeys(("cs8", "sc8", "c8", "complex16s"), "ci8"),
    **dict.fromkeys(("cs16", "sc16", "complex32s"), "ci16_le"),
    **dict.fromkeys(("cs32", "sc32"), "ci32_le"),
    **dict.fromkeys(("cfile", "fc32"), "cf32_le"),
    "fc64": "cf64_le",
    "complex16u": "cu8",
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,10})_fc")
# SDR++ writes baseband_915000000Hz_12-00-00_01-05-2024, and the others such as SDRSharp_20240501_120000Z_915000kHz_IQ.
_BASEBAND = re.compile(r"(?:baseband|(?:SDRSharp|HDSDR|SDRuno)_\d{8}_\d{6}Z?)_(\d{1,12})(k?)Hz(?!_AF)")


class Named(NamedTuple):
    datatype: str | None = None
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None


def read_name(path: Path) -> Named:
    if match := _GQRX.search(path.name):
        return Named("cf32_le", float(match[2]) or None, float(match[1]))
    match = _BASEBAND.search(path.name)
    carrier_hz = float(match[1]) * (1000 if match[2] else 1) if match else None
    return Named(_SUFFIX_DATATYPES.get(path.suffix[1:].lower()), None, carrier_hz)


def in_numeric_order(paths: list[Path]) -> list[Path]:
    """A shell puts 10 before 2."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(20), str(path)))
