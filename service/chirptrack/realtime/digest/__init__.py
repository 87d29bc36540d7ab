"""An estimate in the forms that tracking and publishing need.

The workers make it (making.py), because there can be any number of them and there is only one main process.
"""

import msgspec

from chirptrack.maths.estimation.result import Interferer
from chirptrack.maths.radar.result import Echo


class Digest(msgspec.Struct, array_like=True):
    """It holds only the sources that are finite: a fit so degenerate that it has no error bars measures nothing."""

    count: int
    sources_json: bytes
    """As in the detections message, but with no radar quantities."""
    table: bytes
    """Rows of SOURCE; none for a dwell."""
    noise_power: float
    method: str
    refined: bool
    fit_quality: float
    interferers: tuple[Interferer, ...]
    interference_db: float
    blanked_fraction: float
    cut_short: bool
    echoes: tuple[Echo, ...] = ()
    """For a dwell alone, like `wavefront_fit`."""
    wavefront_fit: float | None = None
