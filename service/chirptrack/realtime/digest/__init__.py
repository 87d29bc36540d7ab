"""An estimate in the forms that tracking and publishing need.

The workers make it, because there can be any number of them and there is only one main process.
"""

import math

import msgspec
import numpy as np

from chirptrack.maths.estimation.result import Estimate, Interferer, Source
from chirptrack.maths.estimation.table import SOURCE, Findings
from chirptrack.maths.radar.result import DwellEstimate, Echo
from chirptrack.realtime.encoding import to_json

# Those of `chirptrack_clients.messages.Source`, which a worker does not load, but for `radar`.
SOURCE_KEYS = (
    *("doa_deg", "doa_std_deg", "elevation_deg", "elevation_std_deg", "distance_m", "distance_std_m"),
    *("phase_coefficients", "phase_std", "frequency_hz", "chirp_rate_hz_per_s", "amplitude", "phase_rad"),
    *("snr_db", "fit_quality", "covariance", "echo_of"),
)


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


def digest_of(found: Findings | Estimate, is_radar: bool = False) -> Digest:
    """To a radar every target is a delayed copy, so none is marked as one."""
    if isinstance(found, DwellEstimate):
        return _of_dwell(found)
    from chirptrack.realtime.digest.sources import published  # Numba is slow to import, and ingest needs none of it

    found = found if isinstance(found, Findings) else Findings.of(found)
    table, sources_json = published(found.sources, found.order, is_radar)
    return Digest(len(table), sources_json, table.tobytes(), *msgspec.structs.astuple(found)[2:])


def compile_kernels() -> None:
    """Load them, or compile them if they are not cached."""
    digest_of(Findings(np.zeros(1, SOURCE), 1, 0.0, "", False, 1.0))


def _of_dwell(estimate: DwellEstimate) -> Digest:
    echoes = tuple(filter(_is_finite, estimate.sources))
    sources_json = to_json([{key: getattr(echo, key) for key in SOURCE_KEYS} for echo in echoes])
    rest = {name: getattr(estimate, name) for name in (*Findings.__struct_fields__[2:], "wavefront_fit")}
    return Digest(len(echoes), sources_json, b"", echoes=echoes, **rest)


def _is_finite(source: Source) -> bool:
    return math.isfinite(source.doa_deg + sum(source.phase_coefficients) + sum(map(sum, source.covariance)))
